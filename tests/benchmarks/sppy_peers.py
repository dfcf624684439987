"""mpi-sppy's own methods, on one process, with HiGHS."""

import multiprocessing
import sys
import time
from contextlib import contextmanager, redirect_stdout

SOLVER = "appsi_highs"


@contextmanager
def silenced():
    with redirect_stdout(sys.stderr):
        yield


def farmer(count):
    with silenced():
        from mpisppy.tests.examples import farmer

    return farmer.scenario_creator, farmer.scenario_names_creator(count), {"num_scens": count}


def extensive_form(creator, names, options):
    from mpisppy.opt.ef import ExtensiveForm

    whole = ExtensiveForm({"solver": SOLVER}, names, creator, scenario_creator_kwargs=options)
    whole.solve_extensive_form()
    return whole.get_objective_value()


def l_shaped(creator, names, options):
    from mpisppy.opt.lshaped import LShapedMethod
    from pyomo.environ import SolverFactory

    # Pyomo's cut generator looks the sign of the duals up by a name that this interface lacks.
    type(SolverFactory(SOLVER)).name = "highs"
    settings = {
        "root_solver": SOLVER,
        "sp_solver": SOLVER,
        "valid_eta_lb": dict.fromkeys(names, -432_000),
        "max_iter": 100,
        "verbose": False,
    }
    LShapedMethod(settings, names, creator, scenario_creator_kwargs=options).lshaped_algorithm()


def capped(seconds, function, *arguments):
    """Its time, or None if it takes longer."""

    def run():
        with silenced():
            function(*arguments)

    began, child = time.perf_counter(), multiprocessing.get_context("fork").Process(target=run)
    child.start()
    child.join(seconds)
    elapsed, code = time.perf_counter() - began, child.exitcode
    child.kill()
    assert code in (0, None)
    return None if code is None else elapsed


def hedging_bound(creator, names, rho, seconds):
    """The Lagrangian bound at progressive hedging's last multipliers, which is not timed."""
    from mpisppy.opt.ph import PH

    options = {
        "solver_name": SOLVER,
        "PHIterLimit": 10_000,
        "defaultPHrho": rho,
        "convthresh": 1e-7,
        "time_limit": seconds,
        "linearize_proximal_terms": True,  # HiGHS has no quadratic MIP solver.
        "linearize_binary_proximal_terms": True,
        "iter0_solver_options": {},
        "iterk_solver_options": {},
        **dict.fromkeys(("verbose", "display_progress", "display_timing"), False),
    }
    with silenced():
        hedging = PH(options, names, creator)
        trivial = hedging.ph_main()[2]
        return max(trivial, hedging.post_solve_bound()), hedging._PHIter


def smps_creator(scenarios):
    """An SMPS program's scenarios as Pyomo models for mpi-sppy."""
    import pyomo.environ as pyo
    from mpisppy.utils import sputils

    def limit(value):
        return float(value) if abs(value) < 1e20 else None

    def create(name):
        number = int(name.removeprefix("scen"))
        data, model = scenarios.family.member(number), pyo.ConcreteModel()
        model.x = pyo.Var(range(len(data.cost)))
        for j, variable in model.x.items():
            is_binary = (data.lower[j], data.upper[j]) == (0, 1)
            whole = pyo.Binary if is_binary else pyo.Integers
            variable.domain = whole if data.integer[j] else pyo.Reals
            variable.bounds = limit(data.lower[j]), limit(data.upper[j])
        model.cost = pyo.Objective(expr=sum(float(c) * model.x[j] for j, c in enumerate(data.cost)))
        model.rows = pyo.ConstraintList()
        for i, row in enumerate(data.matrix.toarray()):
            body = sum(float(row[j]) * model.x[j] for j in row.nonzero()[0].tolist())
            model.rows.add((limit(data.row_lower[i]), body, limit(data.row_upper[i])))
        first = [model.x[j] for j in (scenarios.stage == 0).nonzero()[0].tolist()]
        sputils.attach_root_node(model, 0, first)
        model._mpisppy_probability = float(scenarios.probability[number])
        return model

    return create, [f"scen{number}" for number in range(len(scenarios))]

"""The example models, mpi-sppy's, and convex ones, against published values and whole solves."""

import capacity_expansion
import farmer
import highspy
import hydro_planning
import numpy as np
import pyomo.environ as pyo
import pytest
import server_location
from scipy.optimize import minimize_scalar

import lagdual as ld


def program_of(module, *count, **options):
    given = {key: getattr(module, key, None) for key in ("first_stage", "probabilities", "nodes")}
    names = module.scenario_names_creator(*count)
    return ld.stochastic.from_pyomo(module.scenario_creator, names, **given, keywords=options)


def whole_optimum(program, path):
    program.write_mps(path)
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("mip_rel_gap", 0.0)
    highs.readModel(str(path))
    highs.run()
    return highs.getObjectiveValue()


def test_the_farmer_of_birge_and_louveaux():
    result = program_of(farmer).solve()
    assert (result.status, result.bound) == ("optimal", pytest.approx(108_390))
    assert list(result.first_stage.values()) == pytest.approx([170, 80, 250])
    assert (result.vss, result.evpi) == pytest.approx((1150, 7015.56), abs=0.01)
    assert result.scenario("bad").cost == pytest.approx(48_820)
    assert result.scenario("bad").solution["bought[corn]"] == pytest.approx(48)


@pytest.mark.parametrize(
    ("module", "options", "by"),
    [
        (capacity_expansion, {}, "benders"),
        (capacity_expansion, {"unserved": 0}, "benders"),
        (server_location, {}, "benders"),
        (hydro_planning, {}, "benders"),
        (hydro_planning, {"commitment": 1}, "dual"),
    ],
)
def test_example_models(module, options, by, tmp_path):
    program = program_of(module, **options)
    result = program.solve(branch=True)
    assert (result.status, result.by) == ("optimal", by)
    assert result.objective == pytest.approx(whole_optimum(program, tmp_path / "whole.mps"), 2e-6)


def test_the_callback_hears_of_the_call_that_closes_the_gap():
    program, seen = program_of(server_location, 4, servers=3, clients=8), []
    result = program.solve(by="dual", group_size=4, callback=seen.append)
    assert result.status == "optimal"
    assert len(seen) == len(result.timeline) == result.oracle_calls


def test_groups_give_a_stronger_bound():
    program = program_of(server_location, 4, servers=3, clients=8)
    alone, whole = (program.solve(by="dual", group_size=k, max_calls=1) for k in (1, 4))
    assert alone.bound <= whole.bound == pytest.approx(program.solve().objective)


def test_models_written_for_mpi_sppy():
    examples = pytest.importorskip("mpisppy.tests.examples.farmer")
    names, options = examples.scenario_names_creator(3), {"num_scens": 3}
    result = ld.stochastic.from_pyomo(examples.scenario_creator, names, keywords=options).solve()
    assert result.objective == pytest.approx(-108_390)


def test_mpi_sppy_nodes_and_probabilities():
    tree = pytest.importorskip("mpisppy.scenario_tree")

    def scenario(name):
        model = hydro_planning.scenario_creator(name)
        model._mpisppy_probability = hydro_planning.probabilities(name)
        model._mpisppy_node_list = []
        for t, node in enumerate(hydro_planning.nodes(name), 1):
            own = [x for x in model.component_data_objects(pyo.Var) if np.ravel(x.index())[0] == t]
            model._mpisppy_node_list.append(tree.ScenarioNode(node, 1.0, t, 0, own, model))
        return model

    result = ld.stochastic.from_pyomo(scenario, hydro_planning.scenario_names_creator(3)).solve()
    assert result.objective == pytest.approx(program_of(hydro_planning, 3).solve().objective)
    assert set(result.decisions) == {"ROOT", "dry", "normal", "wet"}


DEMANDS = np.array([1.0, 2.0, 4.0, 7.0])


def curved(name, penalty, capped):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 10))
    m.cost = pyo.Objective(expr=m.x + (m.y**2 if penalty == "square" else pyo.exp(m.y)))
    m.need = pyo.Constraint(expr=m.x + m.y >= DEMANDS[name])
    if capped:
        m.cap = pyo.Constraint(expr=m.x**2 <= 9)
    return m


@pytest.mark.parametrize(
    ("penalty", "capped", "method", "weight"),
    [
        ("square", False, None, 0),
        ("square", True, "filter", 0),
        ("square", True, "proximal", 0.5),
        ("exp", False, "filter", 0.5),
    ],
)
def test_convex_scenarios(penalty, capped, method, weight):
    def objective(x):
        costs = x + {"square": np.square, "exp": np.exp}[penalty](np.maximum(DEMANDS - x, 0))
        return (1 - weight) * costs.mean() + weight * costs[2:].mean()

    options = {"penalty": penalty, "capped": capped}
    program = ld.stochastic.from_pyomo(
        curved, range(4), "x", keywords=options, solver="scip_direct"
    )
    result = program.with_cvar(weight, level=0.5).solve(method)
    truth = objective(3) if capped else minimize_scalar(objective, (1, 8), tol=1e-12).fun
    assert result.status == "optimal"
    assert result.bound - 1e-9 <= truth == pytest.approx(result.objective, 2e-6)

"""Threads, real processes and a local Dask cluster give the serial results, and survive faults."""

import importlib.machinery
import importlib.util
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import assignment
import capacity_expansion
import lot_sizing
import numpy as np
import psutil
import pyomo.environ as pyo
import pytest
import server_location
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.repn import generate_standard_repn
from scipy.optimize import LinearConstraint, milp

import lagdual as ld
from tests.stochastic_truth import check, from_arrays, optimum, random_tree


def program_of(module, count, **options):
    names = module.scenario_names_creator(count)
    return ld.stochastic.from_pyomo(
        module.scenario_creator, names, module.first_stage, keywords=options
    )


def choices(before=lambda number: None, count=8):
    """Each block picks one of four options, whose weights share six limits."""
    rng = np.random.default_rng(0)
    cost, weights = rng.uniform(1, 9, 4 * count), rng.uniform(1, 9, (6, 4 * count))

    def block(number):
        def solve(costs):  # A closure, as a notebook would have.
            before(number)
            return np.eye(4)[costs.argmin()]

        return ld.Block(slice(4 * number, 4 * number + 4), solve)

    limits = LinearConstraint(weights, ub=4.7 * count)
    return ld.Problem(cost, limits, blocks=[block(number) for number in range(count)])


def dies_once(folder, at_call=3):
    calls = []

    def before(number):
        calls.append(number)
        if number == 1 and calls.count(1) == at_call and not (folder / "died").exists():
            (folder / "died").touch()
            os.kill(os.getpid(), signal.SIGKILL)

    return before


@pytest.fixture(scope="module")
def serial():
    return choices().solve(heuristics=False).bound


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:  # noqa: SIM117
        with distributed.Client(cluster, set_as_default=False) as connected:
            yield connected


def busy_children():
    """Apart from the libraries' own trackers of resources."""
    children = psutil.Process().children(recursive=True)
    return {each.pid for each in children if "tracker" not in " ".join(each.cmdline())}


@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans(), st.sampled_from([1, 3]))
@settings(max_examples=20)
def test_scenarios_in_threads(seed, complete, binary, asynchronous, cuts):
    tree = random_tree(seed, 2, complete, (0, 1) * binary, binary, bounded=False)
    result = from_arrays(tree).solve(workers=3, asynchronous=asynchronous, cuts=cuts)
    check(result, optimum(tree), tree.sign)


@pytest.mark.parametrize("seed", range(5))
def test_branching_in_threads(seed):
    tree = random_tree(seed, integers=(0, 1), most=6)
    check(from_arrays(tree).solve(by="dual", branch=True, workers=2), optimum(tree), tree.sign)


def test_a_synchronous_run_repeats_itself(capfd):
    relaxation = ld.relax(lot_sizing.build("5x6"), "capacity")
    alone, *runs = (relaxation.solve(heuristics=False, workers=count) for count in (1, 2, 2))
    assert runs[0].bound == pytest.approx(alone.bound, 2e-6)
    assert [call.value for call in runs[0].history] == [call.value for call in runs[1].history]
    assert capfd.readouterr() == ("", "")


def test_thousands_of_small_solves_by_highs_on_two_threads(capfd, caplog, monkeypatch):
    caplog.set_level("DEBUG", "lagdual")
    monkeypatch.setattr("lagdual.solvers.simplex.Simplex.suits", staticmethod(lambda model: False))
    rng = np.random.default_rng(0)
    price, demand = rng.uniform(2, 4, (600, 1)), rng.uniform(0, 9, 600)
    program = ld.stochastic.from_arrays(
        [1], -price, [[-1], [0]], [[1], [1]], upper=np.c_[0 * demand, demand]
    )
    result = program.solve(workers=2)
    best = min(x - (price[:, 0] * np.minimum(x, demand)).mean() for x in demand)
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, 2e-6))
    assert capfd.readouterr() == ("", "")


def test_closures_in_processes_survive_a_killed_worker(serial, tmp_path):
    before = busy_children()
    result = choices(dies_once(tmp_path)).solve(heuristics=False, workers=2)
    assert (tmp_path / "died").exists()
    assert (result.status, result.bound) == ("converged", pytest.approx(serial, 2e-6))
    assert busy_children() <= before


def test_a_worker_that_always_dies_is_reported_with_the_best_result(serial, monkeypatch):
    monkeypatch.setattr("lagdual.parallel.group._MOST_DEATHS", 1)
    calls = []

    def before(number):
        calls.append(number)
        if calls.count(1) > 2:
            os._exit(1)

    with pytest.raises(ld.OracleError, match=r"the worker of block 1.* died") as caught:
        choices(before).solve(workers=2)
    assert -np.inf < caught.value.result.bound <= serial


def test_an_error_in_a_worker_names_its_block():
    with ThreadPoolExecutor(2) as threads, pytest.raises(ld.OracleError, match="block 5 raised"):
        choices(lambda number: 1 / (number - 5)).solve(executor=threads)


def test_a_time_limit_holds_in_the_middle_of_a_block():
    calls, before = [], busy_children()

    def hangs(number):
        calls.append(number)
        time.sleep(600 * (calls.count(0) > 1))

    result = choices(hangs).solve(workers=2, time_limit=3)
    assert result.status == "time_limit"
    assert busy_children() <= before


def test_a_pyomo_oracle_on_any_executor():
    model = assignment.build("3x12")

    def knapsack(row, costs):
        form = generate_standard_repn(row.body)
        weight = pyo.ComponentMap(zip(form.linear_vars, form.linear_coefs, strict=True))
        weights = [weight[each] for each in costs]
        limit = LinearConstraint([weights], ub=row.ub)
        x = milp(list(costs.values()), constraints=limit, integrality=1, bounds=(0, 1)).x
        return pyo.ComponentMap(zip(costs, x.round(), strict=True))

    own = ld.relax(model, model.assign, oracles={model.capacity: knapsack})
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        result = own.solve(heuristics=False, executor=executor)
    assert result.bound == pytest.approx(ld.relax(model, model.assign).solve().bound, 2e-6)


def test_a_slow_block_does_not_hold_up_the_rest(serial):
    calls = []

    def before(number):
        calls.append(number)
        time.sleep(0.03 * (number == 0))

    # A small bundle makes many null steps, which are what partial answers can show.
    method, options = ld.ProximalBundle(max_cuts=2), {"tol": 1e-2, "heuristics": False}
    with ThreadPoolExecutor(2) as threads:
        result = choices(before).solve(method, executor=threads, asynchronous=True, **options)
    assert (result.status, result.bound) == ("converged", pytest.approx(serial, 1e-2))
    assert result.bound <= serial + 1e-5
    assert calls.count(0) < calls.count(1)


@pytest.mark.parametrize("asynchronous", [False, True])
def test_a_sum_of_functions(asynchronous):
    centres, calls = np.random.default_rng(1).normal(size=(7, 3)), []

    def distance(number):
        slope = np.zeros(3)  # A late call writes to the array of the last answer.

        def function(x):
            calls.append(number)
            np.sign(x - centres[number], out=slope)
            time.sleep(0.02 * (asynchronous and number == 0))
            return np.abs(x - centres[number]).sum(), slope

        return function

    with ThreadPoolExecutor(2) as threads:
        options = {"executor": threads, "asynchronous": asynchronous}
        result = ld.minimize(list(map(distance, range(7))), np.full(3, 9.0), **options)
    assert result.success and result.x == pytest.approx(np.median(centres, axis=0), abs=1e-4)
    assert (calls.count(0) < calls.count(1)) == asynchronous


def test_a_model_file_goes_to_processes(tmp_path, monkeypatch):
    from typer.testing import CliRunner

    from lagdual.cli.main import app

    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "squares.py").write_text(
        "import pyomo.environ as pyo\n"
        "def demand(m, k): return m.x + m.y[k] >= 3 + k\n"
        "model = m = pyo.ConcreteModel()\n"
        "m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(range(2), bounds=(0, 4))\n"
        "m.demand = pyo.Constraint(range(2), rule=demand)\n"
        "m.cost = pyo.Objective(expr=3 * m.x + m.y[0] ** 2 + m.y[1] ** 2)\n"
    )
    words = ["relax", str(tmp_path / "squares.py"), "--constraints", "demand", "--json"]
    done = CliRunner().invoke(app, [*words, "--quiet", "--workers", "2"])
    assert json.loads(done.stdout)["bound"] == pytest.approx(9.875, 1e-5)


def test_what_a_worker_cannot_load_is_refused(monkeypatch):
    module = importlib.util.module_from_spec(importlib.machinery.ModuleSpec("only_here", None))
    monkeypatch.setitem(sys.modules, "only_here", module)
    exec("def before(number): pass", vars(module))
    with pytest.raises(ld.InputError, match=r"block \d.* cannot be sent.*only_here"):
        choices(module.before).solve(workers=2)


def test_what_cannot_be_sent_is_refused():
    lock = threading.Lock()
    with pytest.raises(ld.InputError, match=r"block 0.* cannot be sent"):
        choices(lambda number: lock.locked()).solve(workers=2)
    with pytest.raises(ld.InputError, match="workers must be"):
        choices().solve(workers=0)


@pytest.mark.parametrize("module", [capacity_expansion, server_location])
def test_scenarios_on_a_cluster(client, module):
    program = program_of(module, 8)
    result = program.solve(executor=client)
    assert (result.status, result.objective) == (
        "optimal",
        pytest.approx(program.solve().bound, 2e-6),
    )


def test_the_command_reaches_a_scheduler(client):
    from typer.testing import CliRunner

    from lagdual.cli.main import app

    model = str(Path(lot_sizing.__file__))
    words = ["relax", model, "3x5", "--constraints", "capacity", "--no-heuristics", "--json"]
    here, there = (
        json.loads(CliRunner().invoke(app, [*words, "--quiet", *more]).stdout)
        for more in ([], ["--scheduler", client.scheduler.address])
    )
    assert there["bound"] == pytest.approx(here["bound"], 2e-6)


def test_a_cluster_rebuilds_a_lost_worker_s_blocks(client, serial, tmp_path):
    result = choices(dies_once(tmp_path)).solve(heuristics=False, executor=client)
    assert (tmp_path / "died").exists()
    assert (result.status, result.bound) == ("converged", pytest.approx(serial, 2e-6))


def test_a_solver_s_failure_leaves_a_file(monkeypatch, tmp_path):
    from lagdual.files.model_file import read_model_file
    from lagdual.solvers.highs_run import SolverStatus

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr("lagdual.solvers.simplex.Simplex.suits", staticmethod(lambda model: False))
    for module in ("highs", "highs_family"):
        monkeypatch.setattr(f"lagdual.solvers.{module}.run", lambda *_, **__: SolverStatus.FAILED)
    with pytest.raises(ld.OracleError, match=r"scenario 0. The subproblem is saved as") as caught:
        ld.stochastic.from_arrays([1], [3], [[1]], [[2]], lower=5).solve()
    saved = read_model_file(Path(str(caught.value).split()[-1])).model
    assert (saved.cost[0], saved.matrix[0, 0], saved.row_lower[0]) == (3, 2, 5)


def test_a_named_solver_goes_to_its_worker():
    import cloudpickle

    from lagdual.frontends.pyomo.named_solver import PyomoSolver

    copy = cloudpickle.loads(cloudpickle.dumps(PyomoSolver("scip_direct")))
    assert copy.name == "scip_direct" and copy.proves_bounds(linear=False)

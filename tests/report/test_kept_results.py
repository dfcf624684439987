"""Any result can be pickled, saved and loaded, and a callback sees its multipliers."""

import copy
import pickle
import subprocess
import sys
import threading

import assignment
import numpy as np
import pytest

import lagdual as ld
from tests.applications import POINTS, WITH_FUNCTION, servers

EVERY = pytest.mark.parametrize("name", WITH_FUNCTION)


def public_values(result):
    names = "multipliers", "solution", "first_stage", "tour", "x"
    found = {name: getattr(result, name, None) for name in names}
    for name, values in found.items():
        if hasattr(values, "items"):
            found[name] = {getattr(key, "name", key): value for key, value in values.items()}
    return found


@EVERY
def test_a_pickled_result_is_whole(name, tmp_path):
    result = WITH_FUNCTION[name](callback=lambda progress: None)
    again = pickle.loads(pickle.dumps(result))
    assert (type(again), str(again), again.history) == (type(result), str(result), result.history)
    np.testing.assert_equal(public_values(again), public_values(result))
    again.write_report(tmp_path / "page.html")
    for each, file in (again, "again.json"), (result, "result.json"):
        each.save(tmp_path / file)
    assert ld.load_result(tmp_path / "again.json").bound == result.bound
    warm = WITH_FUNCTION[name](warm_start=pickle.loads(pickle.dumps(again)))
    assert warm.bound == pytest.approx(result.bound, 1e-5)


def test_a_pickle_needs_neither_the_users_code_nor_their_workers(tmp_path):
    lock = threading.Lock()

    def cheapest(costs):
        with lock:
            return np.eye(2)[costs.argmin()]

    from scipy.optimize import LinearConstraint

    problem = ld.Problem([1, 2], LinearConstraint([[1, 0]], ub=0.5), [ld.Block([0, 1], cheapest)])
    results = [
        problem.solve(),
        servers().solve(workers=2),
        ld.tsp.held_karp(POINTS, distance="euclidean", callback=lambda _: lock.locked()),
    ]
    (tmp_path / "results").write_bytes(pickle.dumps(results))
    code = "import pickle; a, b, c = pickle.load(open('results', 'rb')); print(a.bound, b.evpi)"
    printed = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    assert list(map(float, printed.split())) == pytest.approx([1.5, results[1].evpi], 1e-5)
    with pytest.raises(ld.LagdualError, match="pickled without the function"):
        pickle.loads(pickle.dumps(results[2])).resolve()


def test_the_models_components_find_their_values_in_a_pickled_or_saved_result(tmp_path):
    model = assignment.build("3x9")
    result = ld.relax(model, model.assign).solve()
    result.save(tmp_path / "result.json")
    for kept in pickle.loads(pickle.dumps(result)), ld.load_result(tmp_path / "result.json"):
        assert kept.multipliers[model.assign] == result.multipliers[model.assign]
        assert kept.solution[model.x[1, :]] == result.solution[model.x[1, :]]
        assert kept.primal[model.x] == result.primal[model.x]
    with pytest.raises(ld.LagdualError, match="pickled result has no model"):
        pickle.loads(pickle.dumps(result)).load()
    copy.deepcopy(result).load()
    assert model.cost() == result.objective


@EVERY
def test_a_saved_result_loads_and_starts_a_run(name, tmp_path):
    result = WITH_FUNCTION[name]()
    result.save(tmp_path / "result.json")
    saved = ld.load_result(tmp_path / "result.json")
    (tmp_path / "result.json").unlink()
    assert (saved.status, saved.bound, saved.seconds) == (
        result.status,
        result.bound,
        result.seconds,
    )
    assert str(saved).splitlines()[:2] == str(result).splitlines()[:2]
    assert WITH_FUNCTION[name](warm_start=saved).bound == pytest.approx(result.bound, 1e-5)


@pytest.mark.parametrize("name", ["relax", "tsp", "theta", "function"])
def test_a_callback_sees_the_multipliers(name):
    seen = []
    result = WITH_FUNCTION[name](callback=seen.append)
    first, last = seen[0].multipliers, seen[-1].multipliers
    if name == "function":
        assert not first.any() and last == pytest.approx(result.x, abs=1e-3)
        return
    assert list(map(str, last)) == list(map(str, result.multipliers))
    assert list(first.values()) != list(last.values())
    assert WITH_FUNCTION[name](warm_start=last, max_calls=1).bound == pytest.approx(
        result.bound, 1e-4
    )
    assert len(seen[0]) == 7 and result.timeline[0].multipliers is None


def test_a_run_is_plotted_against_calls():
    result = WITH_FUNCTION["relax"]()
    axes = result.plot(measure="calls").axes
    assert axes[1].get_xlabel() == "oracle calls"
    assert axes[0].lines[0].get_xdata()[-1] == result.oracle_calls

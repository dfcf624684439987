"""A master or a method of the user's works in every application, and cannot falsify a bound."""

import runpy
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lagdual as ld
from tests.applications import CENTRES, WITH_FUNCTION, distances

EXAMPLES = Path(__file__).parents[2] / "examples"
OWN = {
    "master": runpy.run_path(str(EXAMPLES / "own_master.py"))["mine"],
    "method": runpy.run_path(str(EXAMPLES / "own_method.py"))["r_algorithm"],
}


@cache
def usual(name):
    return WITH_FUNCTION[name]()


def random_parts(seed):
    rng = np.random.default_rng(seed)

    def wander(start):
        while True:
            yield start.x + start.distance * rng.normal(size=len(start.x)) * 10 ** rng.uniform(
                -2, 2
            )

    return ld.ProximalBundle(master=lambda problem: rng.random(len(problem.term)) ** 4), wander


@pytest.mark.parametrize("part", OWN)
@pytest.mark.parametrize("name", WITH_FUNCTION)
def test_the_examples_work_in_every_application(name, part):
    tol = 3e-3 if name in ("theta", "tsp") else 1e-4
    result = WITH_FUNCTION[name](method=OWN[part], tol=tol, max_calls=4000)
    assert result.status in ("converged", "optimal")
    assert result.bound == pytest.approx(usual(name).bound, 2 * tol, 1e-3)


@pytest.mark.parametrize("part", [0, 1], ids=OWN)
@pytest.mark.parametrize("name", WITH_FUNCTION)
def test_a_random_part_leaves_the_bound_true(name, part):
    result, truth = WITH_FUNCTION[name](method=random_parts(0)[part], max_calls=40), usual(name)
    sign = -1 if name == "theta" else 1
    assert sign * (result.bound - truth.bound) <= 3e-6 * abs(truth.bound)
    if result.status in ("converged", "optimal"):
        assert result.bound == pytest.approx(truth.bound, 1e-5)


@given(st.integers(0, 10**6), st.integers(0, 1))
def test_a_random_part_stays_within_the_constraints(seed, part):
    def function(x):
        assert x.sum() <= 20 + 1e-7 and x[0] == pytest.approx(x[1], abs=1e-7)
        return distances(x)

    rows = LinearConstraint([np.ones(12), np.eye(12)[0] - np.eye(12)[1]], [-np.inf, 0], [20, 0])
    options = {"bounds": [(0, 20)] * 12, "constraints": rows, "max_calls": 15}
    result = ld.minimize(function, 0 * CENTRES, method=random_parts(seed)[part], **options)
    assert result.bound <= CENTRES.sum() - 20 + 1e-7 <= result.fun + 2e-7


@pytest.mark.parametrize("method", [ld.BundleTrust, ld.LevelBundle])
def test_the_other_bundle_methods_take_a_master(method):
    result = ld.minimize(distances, 0 * CENTRES, method=method(master=OWN["master"].master))
    assert result.success and result.x == pytest.approx(CENTRES, abs=1e-4)


@pytest.mark.parametrize(
    ("answer", "cause"),
    [([1.0] * 9, "must have shape"), ([0.0], "no weight"), ([np.nan], "finite")],
)
def test_a_masters_bad_answer_is_named(answer, cause):
    with pytest.raises(ld.OracleError, match=cause) as caught:
        ld.minimize(distances, 0 * CENTRES, method=ld.ProximalBundle(master=lambda _: answer))
    assert caught.value.result.fun == CENTRES.sum()


def test_a_method_that_ends_or_fails_leaves_its_best_point():
    def once(start):
        yield CENTRES + 1

    def failing(start):
        yield from once(start)
        raise KeyError("lost")

    result = ld.minimize(distances, 0 * CENTRES, method=once)
    assert (result.status, result.fun, result.nfev) == ("stalled", 12, 2)
    with pytest.raises(ld.OracleError, match="your method raised KeyError") as caught:
        ld.minimize(distances, 0 * CENTRES, method=failing)
    assert caught.value.result.fun == 12


def test_the_history_shows_where_a_safeguard_overrode_the_step_rule():
    case = ld.problems.get("Maxquad")
    method = ld.ProximalBundle(
        step_rule=lambda outcome: outcome.t * (0.5 if outcome.descent else 2)
    )
    history = ld.maximize(
        lambda x: tuple(-each for each in case.fun(x)), case.x0, method=method, max_calls=30
    ).history
    assert len(history[0]) == 7 and history[1].safeguard is None
    for before, call in pairwise(history[1:]):
        factor = 0.5 if before.kind == "serious" else 2
        assert (call.safeguard, call.t) == (f"{before.kind} step", before.t)
        assert call.proposed_t == factor * before.t

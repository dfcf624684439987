"""A relaxation's dual as a plain function."""

import assignment
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from tests.truth import BOUNDED_SHAPES, lagrangian_bound, random_instance, to_pyomo


@given(st.integers(0, 10**6))
def test_it_is_the_function_that_solve_optimizes(seed):
    shapes = BOUNDED_SHAPES if seed % 3 else ["unbounded", *BOUNDED_SHAPES[:2]]
    instance = random_instance(seed, shapes)
    model = to_pyomo(instance, (-1) ** seed)[0]
    relaxation = ld.relax(model, model.link)
    result = relaxation.solve(heuristics=False, lp_start=False)
    if lagrangian_bound(instance) == -np.inf:
        assert result.status == "unbounded"
        return
    assert result.status in ("converged", "optimal")
    dual, sign = relaxation.dual(), 1 if result.sense == "min" else -1
    best, slack = np.array([result.multipliers[name] for name in dual.names]), 1e-5
    slack *= max(abs(result.bound), 1)
    assert dual(best)[0] == pytest.approx(result.bound, abs=slack)
    y = (
        np.random.default_rng(seed)
        .normal(size=len(best))
        .round()
        .clip(dual.bounds.lb, dual.bounds.ub)
    )
    value, subgradient = dual(y)
    assert sign * (value - result.bound) <= slack
    if np.isfinite(value):
        assert sign * (value + subgradient @ (best - y) - result.bound) >= -slack
    optimize = ld.maximize if dual.sense == "max" else ld.minimize
    assert optimize(dual, dual.x0, bounds=dual.bounds).fun == pytest.approx(result.bound, abs=slack)


def test_a_multiplier_of_the_wrong_sign_is_named():
    dual = ld.relax(assignment.build("3x9"), "capacity").dual()
    with pytest.raises(ld.InputError, match=r"capacity\[.\] has the wrong sign"):
        dual(np.ones(3))


def test_methods_are_compared_on_a_relaxation():
    def by_hand(case):
        y = case.x0
        for k in range(1, 20):
            y = y - case.fun(y)[1] / k

    relaxation = ld.relax(assignment.build("3x15"), "assign")
    trials = ld.compare(["proximal", "bt", by_hand], {"jobs": relaxation}).trials
    assert [(each.problem, each.calls is not None) for each in trials] == [
        ("jobs", True),
        ("jobs", True),
        ("jobs", False),
    ]
    assert trials[2].all_calls == 19

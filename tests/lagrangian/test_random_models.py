"""Random models of every block shape, against enumeration and against the model solved whole."""

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.blocks import general
from lagdual.lagrangian import blocks
from tests import truth
from tests.blocks.mixed_blocks import leave_uncompiled

seeds = st.integers(0, 10**6)
signs = st.sampled_from([1, -1])


def check_against_truth(instance, sign=1, **options):
    model, variables = truth.to_pyomo(instance, sign)
    result = ld.relax(model, model.link).solve(**options)
    expected = truth.lagrangian_bound(instance)
    if np.isinf(expected):
        assert result.status == ("infeasible" if expected > 0 else "unbounded")
        assert sign * result.bound == expected
        return result
    scale = max(abs(expected), np.abs(instance.cost).max(), 1)
    assert result.status in ("converged", "optimal")
    assert -1e-8 * scale <= expected - sign * result.bound <= 2e-6 * scale

    multipliers = sign * np.array([result.multipliers[row] for row in model.link.values()])
    assert truth.dual_value(instance, multipliers) >= sign * result.bound - 1e-6 * scale

    x = np.array([result.primal[variable] for variable in variables])
    activity, slack = instance.coupling @ x, 1e-6 * np.abs(instance.coupling).max(initial=1)
    assert (activity >= instance.low - slack).all() and (activity <= instance.high + slack).all()
    assert instance.cost @ x == pytest.approx(sign * result.bound, abs=2e-6 * scale)
    for block in result.blocks:
        assert block.weights.sum() == pytest.approx(1) and (block.weights > 0).all()
        aggregate = [result.primal[variable] for variable in block.variables]
        assert block.weights @ block.solutions + block.ray == pytest.approx(aggregate, abs=1e-9)
    if result.objective is not None:
        optimum = truth.whole_optimum(instance)
        assert sign * result.objective >= optimum - 1e-5 * scale
        if result.status == "optimal":
            assert sign * result.objective == pytest.approx(optimum, abs=1e-5 * scale)
    return result


@given(seeds, signs, st.booleans())
def test_the_bound_is_the_lp_over_the_blocks_hulls(seed, sign, lp_start):
    check_against_truth(truth.random_instance(seed), sign, lp_start=lp_start)


@given(seeds, signs, st.booleans())
@example(9390, 1, True)  # A rounding of the LP's solution ignores a variable that a row fixes.
def test_models_that_may_be_infeasible(seed, sign, lp_start):
    check_against_truth(truth.random_instance(seed, feasible=False), sign, lp_start=lp_start)


@given(seeds, signs, st.booleans(), st.booleans())
def test_models_with_unbounded_blocks(seed, sign, lp_start, feasible):
    shapes = ["unbounded", "unbounded", "knapsack", "mixed"]
    check_against_truth(truth.random_instance(seed, shapes, feasible), sign, lp_start=lp_start)


@given(seeds, signs, st.sampled_from(["bt", "level"]), st.booleans(), st.booleans())
def test_the_other_bundle_methods(seed, sign, method, lp_start, feasible):
    instance = truth.random_instance(seed, [*truth.BOUNDED_SHAPES, "unbounded"], feasible)
    check_against_truth(instance, sign, method=method, lp_start=lp_start)


@given(seeds, signs)
def test_the_subgradient_method(seed, sign):
    instance = truth.random_instance(seed, [*truth.BOUNDED_SHAPES, "unbounded"])
    model, _ = truth.to_pyomo(instance, sign)
    result = ld.relax(model, model.link).solve(
        "subgradient", max_calls=400, lp_start=False, heuristics=False
    )
    expected = truth.lagrangian_bound(instance)
    if expected == -np.inf:
        assert result.status in ("unbounded", "call_limit", "stalled")
        assert sign * result.bound == expected
    else:
        assert -1e-7 <= expected - sign * result.bound <= 0.05 * max(abs(expected), 10)
        assert max(sign * call.value for call in result.history) >= sign * result.bound - 1e-9


@given(seeds)
def test_a_start_far_outside_the_duals_domain(seed):
    instance = truth.random_instance(seed, ["unbounded", "knapsack", "lone"])
    start = 1e4 * np.random.default_rng(seed).normal(size=len(instance.low))
    check_against_truth(instance, warm_start=start)


@pytest.mark.parametrize("nodes", [512, 1])
@given(seed=seeds)
def test_the_lp_search_and_the_mip_solver(nodes, seed):
    with pytest.MonkeyPatch.context() as patch:
        leave_uncompiled(patch)
        patch.setattr(general.Simplex, "node_budget", nodes)
        check_against_truth(truth.random_instance(seed, ["integer", "mixed"]), lp_start=False)


@given(seeds, st.booleans())
def test_blocks_that_share_a_model(seed, lp_start):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(blocks, "_CHEAP_TERMS", 1)
        patch.setattr(blocks, "_COSTLY_TERMS", 1)
        check_against_truth(truth.random_instance(seed), lp_start=lp_start)


@given(seeds, signs, st.integers(1, 6), st.sampled_from([2, 3, None]))
def test_weak_duality_whatever_stops_the_run(seed, sign, calls, max_cuts):
    instance = truth.random_instance(seed)
    model, _ = truth.to_pyomo(instance, sign)
    method = ld.ProximalBundle(max_cuts=max_cuts)
    result = ld.relax(model, model.link).solve(method, max_calls=calls, lp_start=False)
    assert result.oracle_calls <= calls
    assert sign * result.bound <= truth.lagrangian_bound(instance) + 1e-7
    if result.integer_bound is not None:
        assert sign * result.integer_bound <= truth.whole_optimum(instance) + 1e-6


@given(seeds, st.sampled_from([1e-6, 1e6]), st.booleans())
def test_any_row_or_the_objective_may_be_scaled(seed, factor, lp_start):
    instance = truth.random_instance(seed)
    parts = [
        part._replace(rows=part.rows * factor, low=part.low * factor, high=part.high * factor)
        for part in instance.parts
    ]
    rows = np.append(1 / factor, np.ones(len(instance.low) - 1))
    coupling = rows[:, None] * instance.coupling, rows * instance.low, rows * instance.high
    model, _ = truth.to_pyomo(truth.Instance(parts, factor * instance.cost, *coupling))
    result = ld.relax(model, model.link).solve(lp_start=lp_start)
    assert result.status in ("converged", "optimal")
    assert result.bound / factor == pytest.approx(truth.lagrangian_bound(instance), 2e-6, 2e-5)

"""Blocks solved by the user's own functions, through `Problem` and through `relax`."""

import itertools
import math

import assignment
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, linprog

import lagdual as ld
from tests import truth


class Listed:
    """A problem whose blocks are lists of points, with its dual optimum from the LP over them."""

    def __init__(self, seed=0):
        rng = np.random.default_rng(seed)
        self.points = rng.integers(0, 4, (3, 12, 4)).astype(float)
        self.columns = rng.permutation(12).reshape(3, 4)
        self.cost = rng.uniform(1, 9, 12)
        self.matrix = rng.integers(0, 4, (3, 12))
        lifted = np.zeros((3, 12, 12))
        for lift, columns, points in zip(lifted, self.columns, self.points, strict=True):
            lift[:, columns] = points
        self.need = self.matrix @ lifted.mean(axis=1).sum(axis=0)
        lifted = lifted.reshape(36, 12).T
        convex = np.kron(np.eye(3), np.ones(12)), np.ones(3)
        self.optimum = linprog(self.cost @ lifted, -self.matrix @ lifted, -self.need, *convex).fun

    def problem(self, solver, sign=1):
        blocks = map(ld.Block, self.columns, map(solver, self.points))
        rows = LinearConstraint(self.matrix, self.need)
        return ld.Problem(sign * self.cost, rows, list(blocks), sense="min" if sign > 0 else "max")


def exact(points):
    return lambda costs: points[np.argmin(points @ costs)]


def worst_within(points, costs, error):
    values = points @ costs
    return points[np.argmax(np.where(values <= values.min() + error, values, -np.inf))]


@given(st.integers(0, 10**6), st.sampled_from([1, -1]))
def test_exact_functions_in_either_sense(seed, sign):
    listed = Listed(seed)
    result = listed.problem(exact, sign).solve()
    assert result.status in ("converged", "optimal") and result.lp_bound is None
    assert -1e-9 <= listed.optimum - sign * result.bound <= 1e-6 * listed.optimum
    assert (listed.matrix @ result.primal >= listed.need - 1e-5).all()
    assert (sign * result.multipliers >= 0).all()


@given(st.integers(0, 10**6))
def test_blocks_stopped_at_a_gap_end_inexact_with_a_true_bound(seed):
    def coarse(points):
        def solve(costs):
            error = 0.2 * abs((points @ costs).min()) + 0.1
            x = worst_within(points, costs, error)
            return ld.BlockAnswer(x, bound=costs @ x - error)

        return solve

    listed = Listed(seed)
    result = listed.problem(coarse).solve()
    assert result.status == "inexact" and -math.inf < result.bound <= listed.optimum + 1e-9
    assert result.violation <= 1e-6


@given(st.integers(0, 10**6))
def test_an_unknown_error_gives_a_nearly_optimal_primal_and_no_bound(seed):
    """Kiwiel's Theorem 5.2."""
    listed = Listed(seed)
    result = listed.problem(lambda p: lambda c: ld.BlockAnswer(worst_within(p, c, 1.0))).solve()
    assert (result.status, result.bound) == ("inexact", -math.inf) and "no bound" in str(result)
    assert result.violation <= 1e-6
    assert listed.optimum - 1e-4 <= result.primal_objective <= listed.optimum + 3 + 1e-4
    assert listed.optimum - 1e-4 <= result.estimate <= listed.optimum + 3 + 1e-4


@given(st.integers(0, 10**6))
def test_a_function_that_heeds_the_request_converges(seed):
    asked = []

    def lazy(points):
        def solve(costs, request):
            asked.append(request.accuracy)
            x = worst_within(points, costs, request.accuracy)
            return ld.BlockAnswer(x, bound=costs @ x - request.accuracy)

        return solve

    listed = Listed(seed)
    result = listed.problem(lazy).solve()
    assert result.status in ("converged", "optimal") and max(asked) > 1e-3
    assert -1e-9 <= listed.optimum - result.bound <= 1e-6 * listed.optimum


@pytest.mark.parametrize("seed", range(8))
def test_calls_that_lack_a_solution_or_a_bound(seed):
    rng = np.random.default_rng(seed)

    def flaky(points):
        def solve(costs, request):
            x, luck = exact(points)(costs), rng.random()
            return ld.BlockAnswer(
                None if luck < 0.15 else x, bound=None if luck > 0.85 else costs @ x
            )

        return solve

    listed, bounds = Listed(seed), []
    result = listed.problem(flaky).solve(callback=lambda progress: bounds.append(progress.bound))
    assert max(bounds) <= listed.optimum + 1e-9
    assert result.bound == pytest.approx(listed.optimum, rel=1e-4)


def test_bounds_from_different_calls_are_never_summed():
    turns = itertools.count()

    def in_turn(points):
        def solve(costs):
            x = exact(points)(costs)
            return ld.BlockAnswer(x) if next(turns) % 2 else x

        return solve

    result = Listed().problem(in_turn).solve()
    assert (result.status, result.bound) == ("inexact", -math.inf)


def test_a_block_with_only_ever_a_bound():
    listed = Listed()
    result = listed.problem(lambda p: lambda c: ld.BlockAnswer(bound=(p @ c).min())).solve()
    assert (result.status, result.primal) == ("inexact", None)
    assert -math.inf < result.bound <= listed.optimum


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (None, "must be an array"),
        ([1.0, 2.0], r"shape \(4,\)"),
        ([0, 0, math.nan, 0], "finite"),
        ([0, math.inf, 0, 0], "finite"),
        ("text", "must be an array"),
        (ld.BlockAnswer(bound=math.nan), "bound .* finite"),
        (ld.BlockAnswer(np.zeros(4), bound=5.0), "is above the cost"),
        (RuntimeError("licence expired"), "licence expired"),
    ],
)
def test_a_bad_answer_names_the_call_and_keeps_the_best_result(answer, cause):
    turns = itertools.count()

    def breaking(points):
        def solve(costs):
            if next(turns) < 10:
                return exact(points)(costs)
            if isinstance(answer, Exception):
                raise answer
            return answer

        return solve

    listed = Listed()
    with pytest.raises(ld.OracleError, match=cause) as caught:
        listed.problem(breaking).solve()
    assert "call 4" in str(caught.value) and "block 1" in str(caught.value)
    result = caught.value.result
    assert result.status == "failed" and result.bound <= listed.optimum
    assert math.isfinite(result.bound) != ("above" in cause)


@pytest.mark.parametrize("seed", range(5))
def test_a_function_that_maximizes_by_mistake_is_caught(seed):
    listed = Listed(seed)
    listed.need *= 2  # Otherwise its first answer is feasible, and ends the run.
    with pytest.raises(ld.OracleError, match=r"contradicts|beats the bound") as caught:
        listed.problem(lambda points: lambda costs: exact(points)(-costs)).solve()
    assert caught.value.result.bound == -math.inf


def test_a_function_may_spoil_its_argument_and_reuse_its_array():
    def careless(points):
        buffer = np.zeros(4)

        def solve(costs):
            buffer[:] = exact(points)(costs)
            costs[:] = math.nan
            return buffer

        return solve

    tidy, messy = (Listed().problem(solver).solve() for solver in (exact, careless))
    assert (messy.bound, messy.primal.tolist()) == (tidy.bound, tidy.primal.tolist())


def test_recovery_where_no_multiplier_exists():
    """Minimize -z over |z| <= 1 with z² <= 0, written with a column for z²."""

    def solve(costs):
        z = np.clip(-costs[0] / (2 * costs[1]), -1, 1) if costs[1] > 0 else 1.0
        return z, z * z

    problem = ld.Problem([-1, 0], LinearConstraint([[0, 1]], ub=0), [ld.Block([0, 1], solve)])
    result = problem.solve()
    assert result.status == "converged" and -2e-6 <= result.bound < 0
    assert abs(result.primal[0]) <= 1e-5


def test_rays_and_columns_outside_the_blocks():
    def half_line(costs):
        return ld.BlockAnswer(ray=[1.0]) if costs[0] < -1e-12 else [0.0]

    rows = LinearConstraint([[1, 1]], 3, 3)
    result = ld.Problem([-2, 1], rows, [ld.Block([0], half_line)], bounds=Bounds(0)).solve()
    assert result.bound == pytest.approx(-6) and result.primal == pytest.approx([3, 0])
    assert result.blocks[0].ray == pytest.approx([3])


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ([[0, 1], [1, 2]], "column 1 is in blocks 0 and 1"),
        ([[0, 1]], "column 2"),
        ([[0, 5]], "fit"),
    ],
)
def test_columns_must_be_a_partition(columns, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.Problem(np.ones(3), LinearConstraint(np.ones(3), 1), [ld.Block(c, abs) for c in columns])


def enumerate_block(block, costs):
    """A user's oracle for a Pyomo block of binaries."""
    best = None
    for values in itertools.product([0, 1], repeat=len(costs)):
        for variable, value in zip(costs, values, strict=True):
            variable.value = value
        total = sum(cost * variable.value for variable, cost in costs.items())
        if all(row.slack() >= 0 for row in block.rows.values()) and (not best or total < best[0]):
            best = total, pyo.ComponentMap(zip(costs, values, strict=True))
    return best[1]


@pytest.mark.parametrize("seed", range(6))
def test_own_oracles_for_some_pyomo_blocks(seed):
    instance, sign = truth.random_instance(seed, ["knapsack", "choice"]), (-1) ** seed
    model, _ = truth.to_pyomo(instance, sign)
    oracles = {model.part[k]: enumerate_block for k in model.part if k % 2 == 0}
    result = ld.relax(model, model.link, oracles=oracles).solve(lp_start=seed < 3)
    assert sign * result.bound == pytest.approx(truth.lagrangian_bound(instance), 2e-6, 1e-5)
    assert {use.oracle: use.blocks for use in result.oracles}["user function"] == len(oracles)


def test_an_own_oracle_is_checked_against_the_model():
    model = assignment.build("2x6")
    greedy = {model.capacity[1]: lambda row, costs: [1] * len(costs)}
    with pytest.raises(ld.OracleError, match=r"violates capacity\[1\]"):
        ld.relax(model, model.assign, oracles=greedy).solve()
    with pytest.raises(ld.InputError, match="tie them together"):
        ld.relax(model, [], oracles={model.capacity[i]: max for i in (1, 2)}).solve()


def test_an_answer_may_be_keyed_by_names():
    def by_names(block, costs):
        return {x.name: value for x, value in enumerate_block(block, costs).items()}

    instance = truth.random_instance(0, ["knapsack", "choice"])
    model, _ = truth.to_pyomo(instance, 1)
    result = ld.relax(model, model.link, oracles={model.part[0]: by_names}).solve()
    assert result.bound == pytest.approx(truth.lagrangian_bound(instance), 2e-6, 1e-5)

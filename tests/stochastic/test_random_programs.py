"""Seeded random programs agree with their extensive forms."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from lagdual.benders.solve import solve_two_stage
from tests.stochastic_truth import check, from_arrays, from_pyomo, optimum, random_tree

seeds, flags = st.integers(0, 10**6), st.booleans()


@pytest.mark.parametrize("method", ["proximal", "bt", "level", "filter"])
@given(seeds, flags, flags, st.sampled_from(["single", "each", 3]), st.sampled_from([(), (0,)]))
def test_every_master(method, seed, complete, bounded, cuts, integers):
    tree = random_tree(seed, complete=complete, bounded=bounded, integers=integers, most=30)
    check(from_arrays(tree).solve(method, cuts=cuts), optimum(tree), tree.sign)


@given(seeds, flags, st.integers(1, 4), st.sampled_from(["benders", "dual"]))
def test_the_bound_holds_whenever_the_run_stops(seed, complete, calls, by):
    tree = random_tree(seed, complete=complete, integers=(0, 1))
    if np.isfinite(truth := optimum(tree)):
        result = from_arrays(tree).solve(by=by, max_calls=calls, heuristics=False)
        check(result, truth, tree.sign, closes=False)
        assert result.oracle_calls <= calls


@given(seeds, flags, flags, st.sampled_from(["single", "each"]))
def test_integer_l_shaped(seed, complete, bounded, cuts):
    tree = random_tree(seed, complete=complete, bounded=bounded, integers=(0, 1), binary=True)
    result = from_arrays(tree).solve(cuts=cuts)
    check(result, optimum(tree), tree.sign)
    assert result.by == "benders"


@given(seeds, st.integers(3, 4), flags, st.sampled_from(["benders", "dual"]), st.integers(1, 3))
@settings(max_examples=20)
def test_linear_trees(seed, stages, complete, by, group_size):
    tree = random_tree(seed, stages, complete, bounded=False)
    check(from_pyomo(tree).solve(by=by, group_size=group_size), optimum(tree), tree.sign)


# 45 has a block that HiGHS calls "unbounded or infeasible", and 53 one with a padded row.
@pytest.mark.parametrize("seed", [*range(12), 45, 53])
def test_branching_on_trees_with_integers(seed):
    tree = random_tree(seed, 2 + seed % 2, seed % 3 > 0, (0, 1, 2), most=6)
    result = from_pyomo(tree).solve(by="dual", branch=True, group_size=1 + seed % 4 // 3)
    check(result, optimum(tree), tree.sign)
    if result.objective is None:
        return
    for k, path in enumerate(tree.paths):
        x = np.array([result.scenario(k).solution[f"x[{j}]"] for j in range(len(tree.stage))])
        activity = tree.matrix[k] @ x
        assert (activity >= tree.row_lower[k] - 1e-6).all()
        assert (activity <= tree.row_upper[k] + 1e-6).all()
        assert tree.sign * tree.cost[k] @ x == pytest.approx(result.scenario_costs[k], abs=1e-6)
        for j in np.flatnonzero(tree.stage < tree.stage.max()):
            shared = result.decisions[str(path[: tree.stage[j]])][f"x[{j}]"]
            assert shared == pytest.approx(x[j], abs=1e-6)


@given(seeds, st.sampled_from([0.3, 1.0]), st.integers(2, 3))
@settings(max_examples=20)
def test_cvar(seed, weight, stages):
    tree = random_tree(seed, stages)
    program = from_pyomo(tree).with_cvar(weight, level=0.8)
    result = program.solve()
    check(result, optimum(tree, (weight, 0.8)), tree.sign)
    if result.objective is not None:
        assert program.evaluate(result) == pytest.approx(result.objective, abs=1e-4)


def test_a_first_stage_with_unbounded_branches_is_not_called_infeasible():
    tree = random_tree(1, 3)
    first_stage = from_pyomo(tree).solve().first_stage
    tree.upper[:, -1], tree.cost[:, -1], tree.matrix[:, :, -1] = np.inf, -1.0, 0.0
    assert from_pyomo(tree).with_cvar(0.5).evaluate(first_stage) == -tree.sign * np.inf


@given(seeds, st.sampled_from([1e-6, 1e6]), flags)
def test_scaling_changes_neither_the_answer_nor_the_work(seed, factor, of_rows):
    tree = random_tree(seed, complete=False)
    rows = np.where(np.arange(tree.matrix.shape[1]) % 2 & of_rows, factor, 1.0)
    scaled = replace(
        tree,
        cost=tree.cost * (1 if of_rows else factor),
        matrix=tree.matrix * rows[:, None],
        row_lower=tree.row_lower * rows,
        row_upper=tree.row_upper * rows,
    )
    plain, result = from_arrays(tree).solve(), from_arrays(scaled).solve()
    assert result.status == plain.status
    assert result.bound / (1 if of_rows else factor) == pytest.approx(plain.bound, 3e-6, 3e-5)
    assert result.oracle_calls <= 2 * plain.oracle_calls + 2


@given(seeds)
@settings(max_examples=15)
def test_perfect_information_is_each_scenario_alone(seed):
    tree = random_tree(seed, integers=(0, 1), binary=True, most=5)
    result = from_arrays(tree).solve()
    if result.objective is not None:
        fields = "cost", "matrix", "row_lower", "row_upper", "lower", "upper", "paths"
        alone = [
            replace(
                tree, probability=np.ones(1), **{f: getattr(tree, f)[k : k + 1] for f in fields}
            )
            for k in range(len(tree.paths))
        ]
        foresight = tree.probability @ list(map(optimum, alone))
        assert result.evpi == pytest.approx(optimum(tree) - foresight, abs=1e-4)


def test_an_unbounded_integer_program_is_not_left_to_the_dual():
    tree = random_tree(3, integers=(0, 1))
    tree.upper[:, -1], tree.cost[:, -1], tree.matrix[:, :, -1] = np.inf, -1.0, 0.0
    assert from_arrays(tree).solve(by="dual", branch=True).status == "unbounded"


@given(seeds, flags)
def test_many_scenarios_start_from_a_sample(seed, complete):
    tree, runs = random_tree(seed, complete=complete, most=60), []
    assume(len(tree.paths) >= 10)

    def recorded(problem, run, plan):
        outcome = solve_two_stage(problem, run, plan)
        runs.append((problem.count, plan.start, outcome.cost.incumbent.x))
        return outcome

    with (
        patch.multiple("lagdual.stochastic.instance", _MANY=10, _DEAR=0, solve_two_stage=recorded),
        patch("lagdual.stochastic.stages._MOST_IN_PARTS", 0),
    ):
        check(from_arrays(tree).solve(), optimum(tree), tree.sign)
    (few, _, solution), (many, start, _) = runs
    assert few <= many // 10 and many == len(tree.paths)
    if complete or solution is not None:
        assert np.array_equal(start, solution)

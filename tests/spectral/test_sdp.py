"""General semidefinite programs against Clarabel."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.spectral import sdp
from lagdual.spectral.bundle import normal_equations
from tests import spectral_truth as truth
from tests.spectral_truth import assert_solved, pair

COST = truth.random_symmetric(np.random.default_rng(0), 6)
SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.integers(1, 9), st.integers(0, 12), st.sampled_from(["auto", "whole"]))
def test_the_multipliers_and_the_factor_certify_the_value(seed, n, count, cone):
    cost, rows, _ = truth.random_program(np.random.default_rng(seed), n, count)
    result = sdp(cost, rows, method=ld.SpectralBundle(cone=cone))
    assert_solved(result, truth.solve_whole(cost, rows), floor=2)
    primal, slack, value = result.primal @ result.primal.T, -cost, 0.0
    for (matrix, relation, rhs), y in zip(rows, result.multipliers.values(), strict=True):
        slack, value, excess = slack + y * matrix, value + y * rhs, np.vdot(matrix, primal) - rhs
        side = {"<=": 1, ">=": -1}.get(relation, 0)
        assert side * y >= 0 and (side * excess if side else abs(excess)) <= 1e-3
    assert np.linalg.eigvalsh(slack)[0] >= -1e-9
    assert value == pytest.approx(result.bound, rel=1e-9, abs=1e-9)


@given(SEEDS, st.integers(1, 6), st.sampled_from(truth.METHODS), st.booleans())
def test_a_run_cut_short_still_gives_a_bound(seed, calls, method, fixed):
    cost, rows, inside = truth.random_program(np.random.default_rng(seed), 6, 5, fixed)
    limit = 2 * inside.trace()
    result = sdp(cost, rows, sense="min", trace_bound=limit, method=method, max_calls=calls)
    value = -truth.solve_whole(-cost, [*rows, (np.eye(6), "<=", limit)])
    assert -math.inf < result.bound <= value + 1e-6 * (1 + abs(value))


@given(SEEDS, st.sampled_from([1e-6, 1e6]), st.sampled_from([1e-4, 1e4]))
def test_units_do_not_matter(seed, cost_unit, unit):
    rng = np.random.default_rng(seed)
    cost, rows, _ = truth.random_program(rng, 6, 5)
    factors = 10 ** rng.uniform(-4, 4, len(rows))
    scaled = [(k * a, sign, k * unit * b) for (a, sign, b), k in zip(rows, factors, strict=True)]
    size = cost_unit * unit
    assert_solved(sdp(cost_unit * cost, scaled), size * truth.solve_whole(cost, rows), floor=size)


@pytest.mark.parametrize("cone", ["auto", "subspace", "whole"])
def test_triangle_inequalities_tighten_a_cut_bound(cone):
    graph = nx.gnp_random_graph(28, 0.2, 4)
    triangles = [nodes for nodes in nx.enumerate_all_cliques(graph) if len(nodes) == 3]
    rows = truth.unit_diagonal(28)
    rows += [(pair(28, a, b) + pair(28, b, c) + pair(28, a, c), ">=", -2) for a, b, c in triangles]
    cost = truth.quarter_laplacian(graph)
    result = sdp(cost, rows, method=ld.SpectralBundle(cone=cone))
    assert_solved(result, truth.solve_whole(cost, rows))
    assert result.bound < ld.spectral.maxcut(graph).bound - 0.1


def test_a_bisection_whose_dual_is_not_attained():
    laplacian = truth.quarter_laplacian(nx.cycle_graph(40))
    result = sdp(laplacian, [*truth.unit_diagonal(40), (np.ones((40, 40)), "==", 0)], sense="min")
    value = 10 * np.linalg.eigvalsh(4 * laplacian)[1]
    assert result.status == "converged" and value * (1 - 2e-4) <= result.bound <= value


def test_a_trace_bound_is_asked_for_and_named():
    rows = [(np.diag(np.arange(1.0, 7)), "==", 1)]
    with pytest.raises(ld.InputError, match="--trace-bound"):
        sdp(COST, rows)
    ample, tight = sdp(COST, rows, trace_bound=2), sdp(COST, rows, trace_bound=0.2)
    assert_solved(ample, truth.solve_whole(COST, rows))
    assert_solved(tight, truth.solve_whole(COST, [*rows, (np.eye(6), "<=", 0.2)]))
    assert ["depends on the trace bound" in note for note in ample.notes] == [True]
    assert "uses all of that trace" in tight.notes[1]


@pytest.mark.parametrize(
    "rows",
    [
        [(np.eye(6), "<=", 3)],
        [(np.eye(6), ">=", 1), (-2 * np.eye(6), ">=", -6)],
        [(pair(6, i, i), "<=" if i else "==", 1) for i in range(6)],
    ],
)
@pytest.mark.parametrize("shift", [0, 9])
def test_inequalities_that_limit_the_trace(rows, shift):
    cost = COST - shift * np.eye(6)
    result = sdp(cost, rows)
    assert_solved(result, truth.solve_whole(cost, rows), floor=1)
    assert not result.notes


@pytest.mark.parametrize("loose", [1e4, 1e6])
def test_a_loose_limit_does_not_widen_the_tolerance(loose):
    box = [(pair(6, i, i), "<=", loose) for i in range(6)]
    assert_solved(sdp(COST, [(np.eye(6), "<=", 1), *box]), np.linalg.eigvalsh(COST)[-1])
    # The relaxation of a concave quadratic program is exact.
    cost = COST - 4 * np.diag([0, 1, 1, 1, 1, 1])
    value = cost[0, 0] - cost[0, 1:] @ np.linalg.solve(cost[1:, 1:], cost[0, 1:])
    assert_solved(sdp(cost, [(pair(6, 0, 0), "==", 1), *box[1:]]), value, tol=2e-4, floor=1)


def test_many_inequalities_that_share_entries(monkeypatch):
    monkeypatch.setattr(normal_equations, "_MOST_TANGLED", 0)
    cost, rows = truth.quarter_laplacian(nx.gnp_random_graph(9, 0.6, 1)), truth.unit_diagonal(9)
    for a, b, c in itertools.combinations(range(9), 3):
        rows.append((pair(9, a, b) + pair(9, b, c) + pair(9, a, c), ">=", -2))
    result = sdp(cost, rows, method=ld.SpectralBundle(cone="whole"))
    assert_solved(result, truth.solve_whole(cost, rows))


def test_a_lower_limit_on_the_trace_is_not_taken_for_an_upper_one():
    with pytest.raises(ld.InputError, match="--trace-bound"):
        sdp(COST, [(np.eye(6), ">=", 1)])


def test_small_coefficients_count_in_a_violation():
    """Measured against the row's largest coefficient, the answer 1 would pass."""
    rows = [(np.diag([1e4, 1.0, 0.0]), "==", 0.1), (np.eye(3), "==", 1)]
    assert_solved(sdp(np.diag([0.0, 1.0, 0.0]), rows, tol=1e-3), 0.1, tol=1e-3, floor=1)


@pytest.mark.parametrize("method", ["spectral", "bt", ld.SpectralBundle(cone="whole")], ids=str)
@pytest.mark.parametrize("row", [(pair(6, 0, 1), ">=", 2), (0 * COST, "==", 1)])
def test_infeasible_programs(method, row):
    result = sdp(COST, [(np.eye(6), "==", 1), row], method=method)
    assert (result.status, result.bound, result.primal) == ("infeasible", -math.inf, None)


def test_a_file_of_several_blocks_with_slack_variables(tmp_path):
    lines = ["3", "3", "2 1 -2", "2 0.5 0.25"]
    lines += ["0 1 1 2 1", "0 2 1 1 0.5", "0 3 1 1 0.25"]
    lines += ["1 1 1 1 1", "1 1 2 2 1", "1 2 1 1 1", "2 1 1 1 1", "2 3 1 1 2"]
    lines += ["3 2 1 1 1", "3 3 2 2 -1"]
    (tmp_path / "blocks").write_text("\n".join(lines))
    cost = (pair(5, 0, 1) + pair(5, 2, 2, 0.5) + pair(5, 3, 3, 0.25)).toarray()
    matrices = np.diag([1, 1, 1, 0, 0]), np.diag([1, 0, 0, 2, 0]), np.diag([0, 0, 1, 0, -1])
    rows = [(matrix, "==", rhs) for matrix, rhs in zip(matrices, [2, 0.5, 0.25], strict=True)]
    result = sdp(tmp_path / "blocks")
    assert_solved(result, truth.solve_whole(cost, rows))
    first, second, slacks = result.primal
    diagonal = np.r_[np.square(first).sum(axis=1), np.square(second).sum(), slacks]
    assert [m.diagonal() @ diagonal for m in matrices] == pytest.approx([2, 0.5, 0.25], abs=1e-3)
    assert list(result.multipliers) == [1, 2, 3]


@pytest.mark.parametrize(
    ("arguments", "options", "cause"),
    [
        ((np.triu(COST), []), {}, r"the cost is not symmetric at \(0, 1\)"),
        ((COST, [(np.eye(5), "==", 1)]), {}, "constraint 0 has order 5"),
        ((COST, [(np.eye(6), "<", 1)]), {}, "constraint 0 must be"),
        ((COST, [(np.eye(6), "==", math.inf)]), {}, "finite"),
        ((COST, [(np.eye(6), "==", -1)]), {}, "must be positive"),
        ((COST, []), {"trace_bound": 0}, "positive number"),
        ((COST, []), {"sense": "least"}, "sense"),
        (("file", []), {}, "holds its own constraints"),
    ],
)
def test_bad_input(arguments, options, cause):
    with pytest.raises(ld.InputError, match=cause):
        sdp(*arguments, **options)

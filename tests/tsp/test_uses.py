"""What people do with the bound: gaps, excluded edges, candidates, and oracles of their own."""

import itertools
import json
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import lagdual as ld
from tests import tsp_truth as truth

seeds = st.integers(0, 10**6)
POINTS = truth.random_points(np.random.default_rng(8), 60, "uniform")


@given(seeds, st.integers(4, 7), st.booleans(), st.booleans())
def test_no_shorter_tour_uses_an_excluded_edge(seed, count, directed, only_length):
    rng = np.random.default_rng(seed)
    costs = truth.random_costs(rng, count, directed)
    tours = truth.tours(costs)
    assume(tours)
    length, order = tours[rng.integers(len(tours)) // 3]
    result = ld.tsp.held_karp(costs, directed=directed, tour=length if only_length else order)
    excluded = result.excluded_edges
    for other, better in tours:
        if other < result.objective - 1e-9:
            assert not any(edge in excluded for edge in truth.edges_of(better))
    pairs = (itertools.permutations if directed else itertools.combinations)(range(count), 2)
    assert sorted([*excluded, *excluded.remaining()]) == [e for e in pairs if costs[e] < np.inf]
    assert len(excluded) == len(set(excluded))
    assert tours[0][0] - 1e-9 <= result.objective <= length + 1e-9
    assert result.status != "optimal" or result.objective == pytest.approx(tours[0][0])


def test_a_close_length_gives_its_gap_and_excludes_most_edges():
    value = truth.subtour_bound(truth.euclidean(POINTS))
    result = ld.tsp.held_karp(POINTS, tour=1.02 * value)
    assert result.gap == pytest.approx(0.02 / 1.02, abs=1e-4)
    assert len(result.excluded_edges) > 0.75 * 60 * 59 / 2


def test_a_length_that_no_tour_has_is_not_called_optimal():
    result = ld.tsp.held_karp(POINTS, tour=10)
    assert (result.status, result.objective, result.gap) == ("converged", None, None)
    assert "No tour here is as short" in result.notes[0]


def test_excluding_needs_a_tour():
    with pytest.raises(ld.LagdualError, match="needs a tour"):
        len(ld.tsp.held_karp(POINTS, max_calls=2, heuristics=False).excluded_edges)


@given(seeds, st.integers(5, 14), st.sampled_from(truth.SHAPES))
def test_alpha_is_the_price_of_holding_an_edge(seed, count, shape):
    points = truth.random_points(np.random.default_rng(seed), count, shape)
    result, costs = ld.tsp.held_karp(points, max_calls=6), truth.euclidean(points)
    at = costs, np.array(list(result.multipliers.values())), result.one_tree.graph["special"]
    least, error = truth.one_tree_value(*at), 1e-9 * (1 + costs.max())
    for city, listed in result.candidates(3).items():
        others = (other for other in range(count) if other != city)
        alphas = {other: truth.one_tree_value(*at, (city, other)) - least for other in others}
        found = [alpha for _, alpha in listed]
        assert found == pytest.approx(sorted(alphas.values())[:3], abs=error)
        assert found == pytest.approx([alphas[other] for other, _ in listed], abs=error)


def test_a_re_solve_is_quicker_and_leaves_its_parent_alone():
    parent = ld.tsp.held_karp(np.random.default_rng(0).random((300, 2)), heuristics=False)
    before, warm, cold = parent.candidates(), 0, 0
    for *edge, _ in sorted(parent.primal.edges(data="weight"), key=lambda e: abs(e[2] - 0.5))[:6]:
        child = parent.resolve(forbid=[edge])
        afresh = parent.resolve(forbid=[edge], warm_start=None)
        assert child.bound == pytest.approx(afresh.bound, rel=1e-4)
        warm, cold = warm + child.oracle_calls, cold + afresh.oracle_calls
    assert warm < 0.8 * cold and parent.candidates() == before


def test_the_saved_result_holds_a_proof(tmp_path):
    result = ld.tsp.held_karp(POINTS, tour=range(60), forbid=[(3, 2)])
    result.save(tmp_path / "saved.json")
    saved = json.loads((tmp_path / "saved.json").read_text(encoding="utf-8"))
    assert (saved["version"], saved["forbidden"], len(saved["one_tree"])) == (1, [[2, 3]], 60)
    costs, penalties = truth.euclidean(POINTS), np.array(list(saved["multipliers"].values()))
    costs[2, 3] = costs[3, 2] = np.inf
    assert saved["bound"] <= truth.one_tree_value(costs, penalties, saved["special"])
    assert sum(x for *_, x in saved["aggregate"]) == pytest.approx(60)


@pytest.mark.parametrize(
    ("options", "status"),
    [
        ({"time_limit": 1e-9}, "time_limit"),
        ({"max_calls": 3}, "call_limit"),
        ({"callback": lambda progress: progress.oracle_calls == 4}, "interrupted"),
    ],
)
def test_a_stopped_run_has_a_bound(options, status):
    result = ld.tsp.held_karp(POINTS, **options)
    assert result.status == status
    assert 0.7 < result.bound / truth.subtour_bound(truth.euclidean(POINTS)) < 1


class TestOwnOracle:
    @pytest.mark.parametrize("directed", [False, True])
    def test_networkx_finds_the_same_bound(self, directed):
        costs = np.random.default_rng(3).uniform(-5, 50, (14, 14))
        costs = costs if directed else costs + costs.T
        options = {"directed": directed, "force": [(0, 5)], "forbid": [(1, 2)]}
        result = ld.tsp.held_karp(costs, oracle=ld.tsp.networkx_one_tree, tol=1e-6, **options)
        assert result.bound == pytest.approx(truth.subtour_bound(costs, **options), rel=1e-6)

    def test_poor_trees_cannot_raise_the_bound(self):
        def ignores_costs(graph, penalties, special):
            return truth.edges_of(list(graph))

        result = ld.tsp.held_karp(POINTS[:20], oracle=ignores_costs, max_calls=100)
        assert result.status not in ("converged", "optimal")
        assert -math.inf < result.bound < truth.subtour_bound(truth.euclidean(POINTS[:20]))

    @pytest.mark.parametrize(
        ("spoil", "cause"),
        [
            (lambda tree: tree[1:], "has 20 edges, not 19"),
            (lambda tree: [tree[1], *tree[1:]], "no 1-tree"),
            (lambda tree: [("x", "y"), *tree[1:]], "pairs of the graph's nodes"),
            (lambda tree: 1 / 0, "division by zero"),
        ],
    )
    def test_a_failure_keeps_the_bound_so_far(self, spoil, cause):
        calls = itertools.count()

        def oracle(*arguments):
            tree = ld.tsp.networkx_one_tree(*arguments)
            return tree if next(calls) < 2 else spoil(tree)

        with pytest.raises(ld.OracleError, match=f"call 3.*{cause}") as caught:
            ld.tsp.held_karp(POINTS[:20], oracle=oracle)
        assert caught.value.result.status == "failed" and caught.value.result.bound > 0

    def test_ctrl_c(self):
        calls = itertools.count()

        def oracle(*arguments):
            if next(calls) == 3:
                raise KeyboardInterrupt
            return nx.Graph(ld.tsp.networkx_one_tree(*arguments))

        result = ld.tsp.held_karp(POINTS[:20], oracle=oracle)
        assert result.status == "interrupted" and result.bound > 0


@given(seeds, st.sampled_from([1e6, 1e9, 1e12]), st.booleans())
def test_a_huge_cost_for_missing_roads_does_not_widen_the_tolerance(seed, huge, directed):
    rng, roads = np.random.default_rng(seed), np.full((7, 7), np.inf)
    for order in (tour := rng.permutation(7)), rng.permutation(7):
        roads[order, np.roll(order, -1)] = rng.integers(1, 100, 7) + 0.5
    roads = roads if directed else np.minimum(roads, roads.T)
    result = ld.tsp.held_karp(np.minimum(roads, huge), directed=directed, tour=tour.tolist())
    assert result.bound == pytest.approx(truth.subtour_bound(roads, directed), rel=1e-4)
    assert result.gap == pytest.approx(1 - result.bound / result.objective, abs=1e-12)


def test_the_length_of_a_forbidden_tour_is_not_called_optimal():
    graph = nx.petersen_graph()
    graph.add_edge(0, 2)
    tour = next(cycle for cycle in nx.simple_cycles(graph) if len(cycle) == 10)
    result = ld.tsp.held_karp(graph, tour=tour).resolve(forbid=[(0, 2)])
    assert (result.status, result.tour, result.integer_bound) == ("converged", None, 10)

"""The bound and the recovered solution, against the subtour LP solved by HiGHS."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

import lagdual as ld
from tests import tsp_truth as truth

seeds = st.integers(0, 10**6)
TOL = 1e-6


def check(result, costs, directed=False, **restrictions):
    """Everything that a finished run on cities 0, 1, ... promises."""
    value = truth.subtour_bound(costs, directed, **restrictions)
    if value == math.inf:
        assert (result.status, result.bound) == ("infeasible", math.inf)
        return
    size = max(abs(value), np.abs(costs[costs < np.inf]).max(), 1.0)
    assert result.status in ("converged", "optimal")
    assert result.bound <= value + 1e-9 * size
    if result.status == "optimal":
        length = sum(costs[edge] for edge in truth.edges_of(result.tour))
        assert sorted(result.tour) == list(range(len(costs)))
        assert length == pytest.approx(result.objective)
        whole = result.integer_bound is not None
        assert length <= (result.integer_bound if whole else result.bound + 1e-8 * size)
    assert result.bound >= value - 2 * TOL * size

    solution = list(result.primal.edges(data="weight"))
    assert all(abs(degree - 2) <= 2 * TOL for _, degree in result.primal.degree(weight="weight"))
    assert truth.minimum_cut(result.primal, solution)[0] >= 2 - 2 * TOL * len(costs)
    cost = sum(costs[u, v] * x for u, v, x in solution)
    assert cost == pytest.approx(result.primal_objective, abs=1e-9 * size)
    assert cost == pytest.approx(value, abs=2 * TOL * size)
    for edge in restrictions.get("force", ()):
        assert result.primal.edges[edge]["weight"] == pytest.approx(1)
    assert not any(result.primal.has_edge(*edge) for edge in restrictions.get("forbid", ()))


@given(seeds, st.integers(3, 40), st.sampled_from(truth.SHAPES))
def test_points(seed, count, shape):
    points = truth.random_points(np.random.default_rng(seed), count, shape)
    check(ld.tsp.held_karp(points, tol=TOL), truth.euclidean(points))


@given(seeds, st.integers(3, 25), st.booleans())
def test_matrices(seed, count, directed):
    costs = truth.random_costs(np.random.default_rng(seed), count, directed)
    check(ld.tsp.held_karp(costs, directed=directed, tol=TOL), costs, directed)


@given(seeds, st.integers(4, 20), st.booleans())
def test_forced_and_forbidden_edges_from_the_last_result(seed, count, directed):
    rng = np.random.default_rng(seed)
    costs = truth.random_costs(rng, count, directed)
    result = ld.tsp.held_karp(costs, directed=directed, tol=TOL)
    restrictions = {"force": [], "forbid": []}
    for kind in rng.choice(list(restrictions), 4):
        edge = tuple(rng.choice(count, 2, replace=False).tolist())
        if kind == "forbid" and result.primal is not None:
            edge = list(result.primal.edges)[rng.integers(count)]
        restrictions[kind].append(edge)
        result = result.resolve(**{kind: [edge]})
        check(result, costs, directed, **restrictions)


@given(seeds, st.integers(2, 7), st.sampled_from(["matrix", "graph"]), st.integers(0, 2))
def test_cities_with_equal_costs_to_all_others(seed, kinds, form, restricted):
    """The costs are no metric, so a tour may enter a group of them several times."""
    rng = np.random.default_rng(seed)
    between = truth.random_costs(rng, kinds)
    np.fill_diagonal(between, rng.choice([0, 0, 2, np.inf], kinds))
    kind = np.arange(kinds).repeat(rng.integers(2, 6, kinds))
    costs = between[np.ix_(kind, kind)]
    np.fill_diagonal(costs, np.inf)
    pairs = np.argwhere(np.triu(costs < np.inf))
    cities = costs
    if form == "graph":
        cities = nx.empty_graph(len(costs))
        cities.add_weighted_edges_from((u, v, costs[u, v]) for u, v in pairs.tolist())
    chosen = [tuple(pair) for pair in rng.permutation(pairs)[:restricted].tolist()]
    restrictions = {"force": chosen[:1], "forbid": chosen[1:]}
    check(ld.tsp.held_karp(cities, tol=TOL, **restrictions), costs, **restrictions)


@given(seeds, st.integers(4, 60), st.sampled_from(truth.SHAPES), st.integers(1, 25))
def test_weak_duality_wherever_a_run_starts_and_stops(seed, count, shape, calls):
    rng = np.random.default_rng(seed)
    points = truth.random_points(rng, count, shape)
    start = dict(enumerate(rng.normal(size=count) * 10.0 ** rng.integers(-1, 4)))
    result = ld.tsp.held_karp(points, max_calls=calls, warm_start=start)
    penalties = np.array(list(result.multipliers.values()))
    special = result.one_tree.graph["special"]
    value = truth.one_tree_value(truth.euclidean(points), penalties, special)
    assert result.oracle_calls <= calls and -math.inf < result.bound <= value
    tree = result.one_tree.edges(data="weight")
    penalized = sum(cost + penalties[u] + penalties[v] for u, v, cost in tree)
    assert penalized - 2 * penalties.sum() == pytest.approx(value, rel=1e-9, abs=1e-8)


@given(seeds, st.integers(4, 7), st.booleans())
def test_no_tour_is_below_the_rounded_bound(seed, count, directed):
    costs = np.round(truth.random_costs(np.random.default_rng(seed), count, directed))
    result, tours = ld.tsp.held_karp(costs, directed=directed), truth.tours(costs)
    assert not tours or result.integer_bound <= tours[0][0]
    assert result.status != "optimal" or result.objective == tours[0][0]


@pytest.mark.parametrize("dimensions", [1, 3, 7])
@pytest.mark.parametrize(
    ("name", "scipy_name"),
    [("euclidean", "euclidean"), ("manhattan", "cityblock"), ("maximum", "chebyshev")],
)
def test_any_number_of_coordinates(name, scipy_name, dimensions):
    points = np.random.default_rng(dimensions).normal(size=(35, dimensions))
    check(ld.tsp.held_karp(points, distance=name, tol=TOL), cdist(points, points, scipy_name))


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0), (1e12, 0), (1, 1e4), (1, -1e4)])
def test_units_and_a_constant_on_every_edge(scale, shift):
    costs = truth.euclidean(truth.random_points(np.random.default_rng(5), 40, "uniform"))
    result = ld.tsp.held_karp(scale * costs + shift, tol=TOL)
    assert result.oracle_calls < 400
    assert result.bound == pytest.approx(scale * truth.subtour_bound(costs) + 40 * shift, rel=TOL)


def test_three_paths_between_two_triangles():
    """The classic gap: halves on the triangles cost 3, and any tour 4."""
    graph = nx.Graph()
    graph.add_edges_from(["ab", "bc", "ca", "AB", "BC", "CA"], weight=1)
    graph.add_edges_from(["aA", "bB", "cC"], weight=0)
    result = ld.tsp.held_karp(graph, tol=TOL)
    assert (result.status, result.integer_bound) == ("converged", 3)
    for u, v, x in result.primal.edges(data="weight"):
        assert x == pytest.approx(1 if u.lower() == v.lower() else 0.5, abs=1e-5)


class TestHardCases:
    def test_cities_on_a_circle_are_optimal(self):
        angles = np.random.default_rng(0).permutation(200) * 2 * np.pi / 200
        result = ld.tsp.held_karp(np.c_[np.cos(angles), np.sin(angles)])
        assert (result.status, result.gap) == ("optimal", pytest.approx(0, abs=1e-9))
        assert result.objective == pytest.approx(400 * math.sin(math.pi / 200))

    @pytest.mark.parametrize("count", [3, 4, 300])
    def test_all_cities_in_one_place(self, count):
        result = ld.tsp.held_karp(np.ones((count, 2)))
        assert result.status in ("converged", "optimal") and -1e-9 <= result.bound <= 0

    def test_many_cities_in_each_of_a_few_places(self):
        places = np.random.default_rng(6).random((20, 2))
        result = ld.tsp.held_karp(places.repeat(50, axis=0), tol=TOL, heuristics=False)
        assert result.oracle_calls < 500 and result.violation <= TOL
        value = truth.subtour_bound(truth.euclidean(places))
        assert result.bound == pytest.approx(value, rel=2 * TOL)

    def test_a_long_line(self):
        places = np.random.default_rng(1).random(300)
        result = ld.tsp.held_karp(np.c_[places, places])
        assert result.bound == pytest.approx(2 * math.sqrt(2) * np.ptp(places), rel=1e-4)

    @pytest.mark.parametrize(("shift", "height"), [(0, 1), (0.5, math.sqrt(3) / 2)])
    def test_square_and_hexagonal_lattices(self, shift, height):
        """Countless trees tie, and a tour of unit edges exists."""
        x, y = np.mgrid[:20, :20].reshape(2, -1)
        result = ld.tsp.held_karp(np.c_[x + shift * (y % 2), height * y], max_calls=2500)
        assert result.status in ("converged", "optimal") and result.violation <= 1e-4
        assert 400 * (1 - 1e-4) <= result.bound <= 400 + 1e-9

    def test_three_cities(self):
        result = ld.tsp.held_karp([(0, 0), (3, 0), (0, 4)])
        assert (result.status, result.objective, result.tour) == ("optimal", 12, [0, 1, 2])

    def test_clusters_larger_than_the_candidate_lists(self):
        rng = np.random.default_rng(2)
        points = rng.random((48, 2)) + 1e5 * rng.random((4, 2)).repeat(12, axis=0)
        check(ld.tsp.held_karp(points, tol=TOL), truth.euclidean(points))

    def test_every_near_edge_forbidden(self):
        points = truth.random_points(np.random.default_rng(3), 30, "uniform")
        costs = truth.euclidean(points)
        forbid = [(u, v) for u in range(30) for v in np.argsort(costs[u])[1:10].tolist()]
        check(ld.tsp.held_karp(points, forbid=forbid, tol=TOL), costs, forbid=forbid)

    def test_a_tour_that_is_least_only_among_the_candidates(self):
        """Penalties of 100 hide the edges among the upper cities from the nearest neighbours."""
        rng = np.random.default_rng(4)
        costs = np.triu(rng.integers(5, 9, (24, 24)), 1).astype(float)
        costs[np.arange(23), np.arange(1, 24)] = costs[0, 23] = 1
        costs[12, 20] = costs[13, 21] = -3
        lift = np.where(np.arange(24) >= 12, 100.0, 0.0)
        costs = costs + costs.T + lift + lift[:, None]
        result = ld.tsp.held_karp(costs, warm_start=dict(enumerate(-lift)), tol=TOL)
        check(result, costs)
        assert result.bound < 24 + 2 * lift.sum() - 1

    @pytest.mark.parametrize(
        ("graph", "cause"),
        [
            (nx.disjoint_union(nx.complete_graph(4), nx.complete_graph(5)), "no path from"),
            (nx.lollipop_graph(5, 1), "city 5 has fewer than two edges"),
            (nx.empty_graph(4), "fewer than two edges"),
            (nx.barbell_graph(4, 0), "no tour"),
            (nx.windmill_graph(2, 4), "no tour"),
            (nx.complete_bipartite_graph(4, 5), "penalties prove"),
            (nx.DiGraph([(0, 1), (1, 2), (0, 2)]), "city 0 has no way in"),
        ],
    )
    def test_graphs_with_no_tour(self, graph, cause):
        result = ld.tsp.held_karp(graph)
        assert (result.status, result.bound, result.primal) == ("infeasible", math.inf, None)
        assert cause in result.message and "infeasible" in str(result)

    def test_petersen_has_no_tour_but_a_bound(self):
        result = ld.tsp.held_karp(nx.petersen_graph())
        assert (result.status, result.integer_bound, result.tour) == ("converged", 10, None)

    @pytest.mark.parametrize(
        ("restrictions", "cause"),
        [
            ({"force": [(0, 1)], "forbid": [(1, 0)]}, "both forced and forbidden"),
            ({"force": [(0, 1), (0, 2), (0, 3)]}, "meet at city 0"),
            ({"force": [(0, 1), (1, 2), (2, 0)]}, "short cycle"),
        ],
    )
    def test_restrictions_with_no_tour(self, restrictions, cause):
        result = ld.tsp.held_karp(np.arange(12).reshape(6, 2) ** 2, **restrictions)
        assert result.status == "infeasible" and cause in result.message

    def test_a_whole_tour_forced(self):
        points, order = np.random.default_rng(0).random((6, 2)), [0, 2, 4, 1, 5, 3]
        result = ld.tsp.held_karp(points, force=truth.edges_of(order))
        assert (result.status, result.tour) == ("optimal", order)


@given(seeds, st.integers(3, 30), st.sampled_from(truth.SHAPES), st.sampled_from(["bt", "level"]))
def test_the_other_bundle_methods(seed, count, shape, method):
    points = truth.random_points(np.random.default_rng(seed), count, shape)
    check(ld.tsp.held_karp(points, tol=TOL, method=method), truth.euclidean(points))


@pytest.mark.parametrize("seed", range(3))
def test_the_subgradient_method(seed):
    points = np.random.default_rng(seed).random((40, 2))
    result = ld.tsp.held_karp(points, method="subgradient", max_calls=1000)
    value = truth.subtour_bound(truth.euclidean(points), False)
    assert value * (1 - 1e-3) <= result.bound <= value * (1 + 1e-9) and result.violation <= 0.1
    assert len(result.history) == result.oracle_calls

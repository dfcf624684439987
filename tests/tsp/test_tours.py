"""Tours, open routes and branch-and-cut, against dynamic programming and a MIP solved whole."""

import itertools
import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from tests.tsp_truth import (
    SHAPES,
    edges_of,
    euclidean,
    optimum_by_mip,
    random_costs,
    random_points,
    shortest_route,
    subtour_bound,
)

seeds = st.integers(0, 10**9)


def random_task(seed):
    """Costs, the cities as `held_karp` gets them, and its options."""
    rng = np.random.default_rng(seed)
    count, directed = int(rng.integers(3, 11)), bool(rng.random() < 0.4)
    options = {"directed": directed}
    cities = costs = random_costs(rng, count, directed)
    if not directed and rng.random() < 0.5:
        cities = random_points(rng, count, rng.choice(SHAPES))
        costs, options = euclidean(cities), {"distance": "euclidean"}
    for name in ("start", "end"):
        options[name] = int(rng.integers(count)) if rng.random() < 0.4 else None
    for name in ("force", "forbid"):
        pairs = (rng.choice(count, 2, replace=False) for _ in range(rng.choice([0, 0, 1, 3])))
        options[name] = [tuple(pair.tolist()) for pair in pairs]
    return costs, cities, options


def assert_is_route(result, costs, directed=False, start=None, end=None, force=(), forbid=(), **_):
    tour = result.tour
    edges = edges_of(tour)[: None if start == end else -1]
    assert sorted(tour) == list(range(len(costs)))
    assert start in (None, tour[0]) and end in (None, start, tour[-1])
    assert result.objective == pytest.approx(sum(costs[edge] for edge in edges), abs=1e-9)
    used = set(edges) if directed else {*edges, *(edge[::-1] for edge in edges)}
    assert used >= set(force) and used.isdisjoint(forbid)


@given(seeds, st.booleans())
def test_branching_agrees_with_dynamic_programming(seed, heuristics):
    costs, cities, options = random_task(seed)
    best = shortest_route(costs, **options)
    result = ld.tsp.held_karp(cities, branch=True, heuristics=heuristics, **options)
    if best == math.inf:
        assert (result.status, result.tour, result.bound) == ("infeasible", None, math.inf)
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(best, rel=2e-9, abs=1e-8)
    assert best - 1e-8 * (1 + abs(best)) <= result.bound <= best + 1e-14 * abs(best)
    assert_is_route(result, costs, **options)


@given(seeds)
def test_the_search_alone_finds_the_best_of_few_cities(seed):
    costs, cities, options = random_task(seed)
    best, result = shortest_route(costs, **options), ld.tsp.held_karp(cities, **options)
    assert result.bound <= best + 1e-14 * abs(best)
    if best == math.inf:
        assert result.tour is None
        return
    assert_is_route(result, costs, **options)
    assert result.objective == pytest.approx(best, rel=1e-4, abs=1e-4)


def hard_costs(seed, count=40):
    """Points on a few lines, whose subtour LP is far from a tour. Odd seeds get one-way delays."""
    rng = np.random.default_rng(seed)
    points = np.c_[rng.uniform(0, 100, count), 9.0 * rng.integers(0, 3, count)]
    costs = euclidean(points) + seed % 2 * rng.uniform(0, 1, (count, count))
    return costs if seed % 3 else np.round(10 * costs)


@pytest.mark.parametrize("seed", range(6))
def test_a_tree_agrees_with_a_mip(seed):
    costs, directed = hard_costs(seed), bool(seed % 2)
    best, bounds = optimum_by_mip(costs), []
    result = ld.tsp.held_karp(
        costs, directed=directed, branch=True, heuristics=seed > 2, callback=bounds.append
    )
    assert (result.status, result.objective) == ("optimal", pytest.approx(best, rel=1e-8))
    assert max(each.bound for each in bounds) <= best + 1e-9
    assert_is_route(result, costs, directed)


@pytest.mark.parametrize("scale, shift", [(1e-9, 0), (1e9, 0), (1, 1e9), (1, -1e6)])
def test_the_units_of_the_costs_do_not_matter(scale, shift):
    costs = hard_costs(0)
    result = ld.tsp.held_karp(costs * scale + shift, branch=True)
    assert result.status == "optimal"
    excess = sum(costs[edge] for edge in edges_of(result.tour)) - optimum_by_mip(costs)
    assert excess * scale <= 1e-9 * abs(result.objective)


@pytest.mark.parametrize("huge", [1e9, 1e30])
def test_a_huge_cost_may_stand_for_no_road(huge):
    costs = hard_costs(0, 20)
    best = optimum_by_mip(np.where(costs > 400, np.inf, costs))
    result = ld.tsp.held_karp(np.where(costs > 400, huge, costs), branch=True)
    assert (result.status, result.objective) == ("optimal", best)


def test_only_branching_shows_that_petersens_graph_has_no_tour():
    plain = ld.tsp.held_karp(nx.petersen_graph())
    assert plain.tour is None and "found no tour" in plain.notes[-1]
    assert ld.tsp.held_karp(nx.petersen_graph(), branch=True).status == "infeasible"


def test_a_knight_has_a_closed_tour():
    board = nx.Graph()
    for a, b in itertools.combinations(itertools.product(range(8), repeat=2), 2):
        if abs((a[0] - b[0]) * (a[1] - b[1])) == 2:
            board.add_edge(a, b)
    result = ld.tsp.held_karp(board)
    assert result.status == "optimal" and nx.is_path(board, result.tour + result.tour[:1])


@pytest.fixture(scope="module")
def tetrahedron():
    """Hougardy and Zhong's points on the edges of a tetrahedron, which need a tree."""
    corners = np.array([[0, 0], [1000, 0], [500, 866], [500, 289]])
    parts = np.linspace(0, 1, 7)[1:-1, None]
    lines = [a + parts * (b - a) for a, b in itertools.combinations(corners, 2)]
    points = np.vstack([corners, *lines])
    return points, ld.tsp.held_karp(points, distance="EUC_2D", branch=True)


@pytest.mark.parametrize(
    "limit, status",
    [
        ({"node_limit": 0}, "node_limit"),
        ({"node_limit": 1}, "node_limit"),
        ({"max_calls": 3}, "call_limit"),
        ({"time_limit": 0}, "time_limit"),
        ({"callback": lambda progress: True}, "interrupted"),
        ({"callback": lambda progress: progress.nodes is not None}, "interrupted"),
    ],
)
def test_any_limit_leaves_a_true_bound_and_a_tour(tetrahedron, limit, status):
    points, best = tetrahedron
    result = ld.tsp.held_karp(points, distance="EUC_2D", branch=True, **limit)
    assert result.status == status
    assert result.bound <= best.objective <= result.objective < 1.1 * best.objective


def test_a_tree_resumes_from_its_checkpoint(tetrahedron, tmp_path):
    points, best = tetrahedron
    options = {"distance": "EUC_2D", "branch": True, "checkpoint": tmp_path / "run"}
    first = ld.tsp.held_karp(points, node_limit=2, **options)
    second = ld.tsp.held_karp(points, node_limit=2, **options)
    assert first.status == "node_limit" and second.bound >= first.bound
    last = ld.tsp.held_karp(points, **options)
    assert (last.status, last.objective, last.bound) == ("optimal", best.objective, best.objective)


def test_a_loose_tolerance_ends_the_tree_sooner(tetrahedron):
    points, best = tetrahedron
    result = ld.tsp.held_karp(points, distance="EUC_2D", branch=True, tol=0.05)
    assert result.status == "optimal" and 0 < result.gap <= 0.05
    assert result.bound <= best.objective


@pytest.mark.parametrize("factor", [0.5, 1 - 1e-13, 1, 2])
def test_a_mere_length_does_not_mislead_the_tree(tetrahedron, factor):
    points, best = tetrahedron
    result = ld.tsp.held_karp(points, distance="EUC_2D", branch=True, tour=factor * best.objective)
    assert (result.status, result.objective) == ("optimal", best.objective) and result.tour
    assert bool(result.notes) == (factor == 0.5)


def test_a_checkpoint_keeps_its_tour_beside_a_shorter_length(tetrahedron, tmp_path):
    points, best = tetrahedron
    options = {"heuristics": True, "checkpoint": tmp_path / "run.npz"}
    assert ld.tsp.held_karp(points, distance="EUC_2D", tour=best.objective - 1, **options).tour
    assert "best tour.ends" in np.load(tmp_path / "run.npz")


def test_an_interrupt_at_any_call_is_heard():
    points = np.random.default_rng(2).random((15, 2))
    for call in range(1, ld.tsp.held_karp(points, heuristics=False).oracle_calls):
        result = ld.tsp.held_karp(
            points, branch=True, callback=lambda p, k=call: p.oracle_calls == k
        )
        assert result.oracle_calls == call and result.tour


@pytest.mark.parametrize("seed", range(8))
def test_half_of_the_costs_may_be_huge(seed):
    rng = np.random.default_rng(seed)
    costs = np.triu(np.where(rng.random((8, 8)) < 0.5, 1e30, rng.integers(1, 99, (8, 8))), 1)
    result = ld.tsp.held_karp(costs + costs.T, branch=True)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(shortest_route(costs + costs.T))


def test_resolve_may_switch_off_what_had_options():
    first = ld.tsp.held_karp(POINTS[:30], branch=True, node_limit=5, effort=2)
    assert first.resolve(branch=False, heuristics=False).bound <= first.objective


POINTS = np.random.default_rng(1).random((120, 2))


def test_a_given_tour_is_kept_unless_a_search_is_asked_for():
    given = ld.tsp.held_karp(POINTS, tour=range(120))
    assert given.tour == list(range(120)) and given.gap > 0.5
    for asked in ({"heuristics": True}, {"effort": 0.5}):
        assert ld.tsp.held_karp(POINTS, tour=range(120), **asked).gap < 0.02


def test_the_bound_alone():
    result = ld.tsp.held_karp(POINTS, heuristics=False)
    assert (result.status, result.tour) == ("converged", None)
    assert result.bound == pytest.approx(ld.tsp.held_karp(POINTS).bound, rel=1e-4)


def test_a_warm_start_brings_its_tour(tmp_path):
    first = ld.tsp.held_karp(POINTS)
    first.save(tmp_path / "first.json")
    for source in (first, tmp_path / "first.json"):
        again = ld.tsp.held_karp(POINTS, warm_start=source, effort=1e-9, max_calls=1)
        assert again.objective <= first.objective


def test_resolve_finds_a_tour_without_a_forbidden_edge():
    first = ld.tsp.held_karp(POINTS, start=7)
    second = first.resolve(forbid=[edge := tuple(first.tour[3:5])])
    assert_is_route(second, euclidean(POINTS), start=7, forbid=[edge])


@pytest.mark.parametrize("ends", [{"start": 3}, {"end": 3}, {"start": 3, "end": 5}])
@pytest.mark.parametrize("directed", [False, True])
def test_a_route_shows_only_the_users_cities(ends, directed):
    costs = euclidean(POINTS[:12])
    result = ld.tsp.held_karp(costs, directed=directed, **ends)
    assert set(result.primal) == set(result.candidates()) == set(range(12))
    assert len(result.multipliers) == 12 * (1 + directed)
    assert result.primal.size("weight") == pytest.approx(11, abs=1e-2)
    again = ld.tsp.held_karp(costs, directed=directed, tour=result.tour, **ends)
    assert (again.tour, again.objective) == (result.tour, result.objective)
    with pytest.raises(ld.InputError, match="against the given start or end"):
        ld.tsp.held_karp(costs, directed=directed, tour=range(12), **ends)


def test_a_route_of_two_cities():
    assert ld.tsp.held_karp({"a": (0, 0), "b": (3, 4)}, end="a").tour == ["b", "a"]


@pytest.mark.parametrize(
    "options, message",
    [
        ({"start": "Oslo"}, "start names 'Oslo'"),
        ({"end": [1]}, "end names"),
        ({"effort": 0}, "effort must be a positive number"),
        ({"effort": 2, "heuristics": False}, "switched off"),
        ({"node_limit": 5}, "node_limit needs branching"),
        ({"branch": "yes"}, "branch must be True or False"),
        ({"coordinates": POINTS[:5]}, "no coordinates for city 5"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(ld.InputError, match=message):
        ld.tsp.held_karp(POINTS, **options)


@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph])
@pytest.mark.parametrize("count", [2, 3, 9])
def test_networkx_takes_our_method(kind, count):
    costs = euclidean(POINTS[:count]) + (kind is nx.DiGraph) * 0.01 * np.tri(count, k=-1)
    graph = nx.from_numpy_array(costs, create_using=kind, edge_attr="km")
    solve = nx.approximation.traveling_salesman_problem
    cycle = solve(graph, weight="km", method=ld.tsp.networkx_tour, branch=True)
    assert cycle[0] == cycle[-1] and set(cycle) == set(graph)
    assert nx.path_weight(graph, cycle, "km") == pytest.approx(shortest_route(costs, True))


@pytest.mark.parametrize("shape", ["uniform", "grid", "twins"])
def test_an_lp_may_end_the_ascent(monkeypatch, shape):
    monkeypatch.setattr("lagdual.tsp.solve._LP_NODES", 0)
    monkeypatch.setattr("lagdual.tsp.solve._PAUSE_CALLS", 10)
    points = random_points(np.random.default_rng(2), 60, shape)
    result, truth = ld.tsp.held_karp(points, heuristics=False), subtour_bound(euclidean(points))
    assert truth * (1 - 1e-4) <= result.bound <= truth + 1e-9 and result.violation < 1e-4
    assert result.primal_objective == pytest.approx(truth, rel=1e-4)
    assert nx.stoer_wagner(result.primal)[0] > 2 - 1e-3

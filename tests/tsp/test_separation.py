"""The inequalities of branch-and-cut: each holds for every tour, and minimum cuts are minimum."""

import itertools

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from lagdual.tsp.branch_and_cut.adjacency import Adjacency
from lagdual.tsp.branch_and_cut.inequalities import as_rows
from lagdual.tsp.branch_and_cut.min_cuts import cut_tree
from lagdual.tsp.branch_and_cut.separation import Support, combs, subtours
from lagdual.tsp.branch_and_cut.tightening import tightened
from tests.tsp_truth import minimum_cut, shortest_route

seeds = st.integers(0, 10**9)


def half_integral_point(rng, paths=6):
    """Two triangles of halves, joined by three paths of ones; or two such on the same nodes."""
    nodes = rng.permutation(6 + paths).tolist()
    x = {}
    for corners in (nodes[:3], nodes[3:6]):
        x |= dict.fromkeys(map(frozenset, itertools.combinations(corners, 2)), 0.5)
    for k, inner in enumerate(np.split(nodes[6:], np.sort(rng.integers(0, paths + 1, 2)))):
        x |= dict.fromkeys(map(frozenset, itertools.pairwise([nodes[k], *inner, nodes[3 + k]])), 1)
    return Support(
        np.array([list(e) for e in x]), np.array(list(x.values())), np.arange(len(nodes))
    )


@given(seeds)
def test_violated_combs_are_found_and_hold_for_every_tour(seed):
    rng = np.random.default_rng(seed)
    support, other = half_integral_point(rng, 4), half_integral_point(rng, 4)
    found = list(itertools.chain.from_iterable(combs(support, rng)))
    assert found
    pairs = np.array(list(itertools.combinations(range(support.count), 2)))
    for point, own in (support, found[:2]), (other, list(tightened(found, other))[:2]):
        rows, limits = as_rows(own, point.graph)
        assert (rows @ point.x > limits).all()
        rows, limits = as_rows(own, Adjacency.of(pairs, support.count))
        for row, limit in zip(rows.toarray(), limits, strict=True):
            costs = np.zeros((support.count,) * 2)
            costs[*pairs.T] = costs[*pairs.T[::-1]] = -row
            assert -shortest_route(costs) <= limit


def random_graph(seed):
    rng = np.random.default_rng(seed)
    graph = nx.gnm_random_graph(count := int(rng.integers(3, 14)), rng.integers(1, 4) * count, seed)
    ends = np.array(graph.edges)
    return rng, Support(ends, rng.integers(0, 5, len(ends)) / 4, np.arange(count))


@given(seeds)
def test_a_subtour_is_found_if_there_is_one(seed):
    rng, support = random_graph(seed)
    least = minimum_cut(range(support.count), zip(*support.ends.T, support.x, strict=True))[0]
    assert bool(list(subtours(support, rng))) == (least < 2)


@given(seeds)
def test_the_cut_tree_holds_each_small_minimum_cut(seed):
    rng, support = random_graph(seed)
    limit, graph = rng.choice([1, 2, np.inf]), nx.empty_graph(support.count)
    graph.add_weighted_edges_from(zip(*support.ends.T, support.x, strict=True), "capacity")
    tree = cut_tree(support.ends, support.graph, support.x, limit)
    sides = [tree.side(node) for node in range(1, support.count)]
    sizes = [nx.cut_size(graph, np.flatnonzero(side), weight="capacity") for side in sides]
    for u, v in rng.permutation(list(itertools.combinations(graph, 2)))[:10].tolist():
        least = min(size for size, side in zip(sizes, sides, strict=True) if side[u] != side[v])
        assert min(least, limit) == pytest.approx(min(nx.minimum_cut_value(graph, u, v), limit))

"""The compiled 1-tree oracles and the factorization, against dense computations."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.tsp.one_tree.candidates import Restrictions
from lagdual.tsp.one_tree.cholesky import InverseFactor, Squares
from lagdual.tsp.one_tree.distances import DISTANCES
from lagdual.tsp.one_tree.graphs import PointGraph, RowGraph
from lagdual.tsp.one_tree.pricing import Pricer
from lagdual.tsp.one_tree.trees import OneTrees, first_candidates
from tests import tsp_truth as truth

seeds = st.integers(0, 10**6)
FREE = Restrictions(*np.zeros((2, 0), np.int64))


def matrix_of(graph):
    first, second = np.indices((graph.cities, graph.cities)).reshape(2, -1)
    return graph.cost(first, second).reshape(graph.cities, -1)


def points_for(rng, count, distance):
    points = rng.uniform(-1, 1, (count, DISTANCES[distance][2] or rng.integers(1, 6)))
    if distance in ("GEO", "haversine") or distance.startswith("XRAY"):
        points *= rng.choice([0.05, 89.0])
        points[:, 0 if distance.startswith("XRAY") else 1] *= 2
        return points
    return points * rng.choice([3.0, 1000.0])


def proof(graph, penalties, special, accuracy):
    pricer = Pricer(graph, FREE)
    trees = OneTrees(pricer, FREE, first_candidates(pricer)[1], special, np.zeros(graph.cities))
    return trees.prove(trees.least(penalties), penalties, accuracy).bound


@pytest.mark.parametrize("distance", [name for name in DISTANCES if name.isupper()])
def test_tsplib_distances(distance):
    rng = np.random.default_rng(0)
    points = np.vstack([points_for(rng, 10, distance).round(k) for k in (0, 1, 2, 2)])
    graph = PointGraph(points, distance)
    points = points[graph.order]
    expected = [[truth.tsplib_distance(distance, a, b) for b in points] for a in points]
    assert matrix_of(graph).tolist() == expected
    assert graph.integral and graph.costliest >= np.max(expected)


@pytest.mark.parametrize("distance", DISTANCES)
@given(seed=seeds, count=st.integers(3, 90))
def test_each_search_proves_the_least_tree_of_the_whole_graph(distance, seed, count):
    rng = np.random.default_rng(seed)
    points = PointGraph(points_for(rng, count, distance), distance)
    costs, special = matrix_of(points), int(rng.integers(count))
    penalties = rng.normal(size=count) * costs.mean() * rng.choice([0, 0.01, 0.3, 3])
    value, error = truth.one_tree_value(costs, penalties, special), 1e-8 * (costs.max() + 1)
    np.fill_diagonal(costs, np.inf)
    first, second = np.triu_indices(count, 1)
    sparse = RowGraph.sparse(count, first, second, costs[first, second])
    for graph in (points, RowGraph.dense(costs), sparse):
        assert value - error <= proof(graph, penalties, special, 0.0) <= value
        assert proof(graph, penalties, special, np.inf) <= value


@given(seeds, st.integers(3, 30))
def test_the_networkx_tree_is_least(seed, count):
    rng = np.random.default_rng(seed)
    costs, penalties = 1 + truth.euclidean(rng.random((count, 2))), rng.normal(size=count)
    graph = nx.from_numpy_array(costs - np.eye(count))
    tree = ld.tsp.networkx_one_tree(graph, dict(enumerate(penalties)), 1)
    value = sum(costs[u, v] + penalties[u] + penalties[v] for u, v in tree) - 2 * penalties.sum()
    assert value == pytest.approx(truth.one_tree_value(costs, penalties, 1))


def random_squares(rng, variables, count):
    """One square for each variable, so that their sum is definite, and `count` that couple."""
    own = np.arange(variables).repeat(3).reshape(-1, 3)
    variable = np.vstack([own, rng.integers(0, variables, (count, 3))]).astype(np.uint32)
    coefficient = np.vstack([np.tile([1.0, 0, 0], (variables, 1)), rng.normal(size=(count, 3))])
    return Squares(variable, coefficient, rng.uniform(0.01, 1, len(variable)))


@given(seeds, st.integers(2, 40), st.integers(0, 80))
def test_the_factor_inverts_its_matrix(seed, variables, count):
    squares = random_squares(np.random.default_rng(seed), variables, count)
    rows = np.zeros((len(squares.weight), variables))
    np.add.at(rows, (np.arange(len(rows))[:, None], squares.variable), squares.coefficient)
    expected = np.linalg.inv(rows.T * squares.weight @ rows)[:-1, :-1]
    factor, identity = InverseFactor(squares, variables, variables - 1), np.eye(variables - 1)
    images = factor.rmatmat(identity)
    assert images.T @ images == pytest.approx(expected, abs=1e-8)
    assert factor.matvec(factor.rmatvec(identity[0])) == pytest.approx(expected[0], abs=1e-8)


def test_a_factor_that_would_fill_in_is_cut_short_and_stays_an_operator():
    rng = np.random.default_rng(0)
    factor = InverseFactor(random_squares(rng, 2000, 6000), 2000, 2000)
    y, z = rng.normal(size=(2, 2000))
    assert len(factor._values) <= 41 * 2000
    assert y @ factor.matvec(z) == pytest.approx(z @ factor.rmatvec(y))

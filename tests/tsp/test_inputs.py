"""Each kind of input gives the same bound, under its own labels, or a clear error."""

import math
import subprocess
import sys

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp

import lagdual as ld
from tests import tsp_truth as truth

POINTS = truth.random_points(np.random.default_rng(11), 25, "uniform")
COSTS = truth.euclidean(POINTS)
BOUND = pytest.approx(truth.subtour_bound(COSTS), rel=1e-4)


def graph_of(costs, kind=nx.Graph, weight="weight"):
    graph = kind()
    graph.add_edges_from((u, v, {weight: cost}) for (u, v), cost in np.ndenumerate(costs))
    return graph


@pytest.mark.parametrize(
    "cities",
    [
        POINTS.tolist(),
        np.asfortranarray(POINTS.astype(np.float32)),
        COSTS,
        COSTS + np.diag(np.full(25, np.nan)),
        sp.csr_array(COSTS),
        sp.triu(COSTS),
        graph_of(COSTS),
        graph_of(COSTS, nx.DiGraph),
        graph_of(COSTS + 5 * np.tri(25), nx.MultiGraph),
    ],
)
def test_kinds(cities):
    assert ld.tsp.held_karp(cities).bound == BOUND


def test_the_input_is_left_as_it_was():
    costs = COSTS.copy()
    ld.tsp.held_karp(costs, forbid=[(0, 1)])
    assert (costs == COSTS).all()


@pytest.mark.parametrize("name", [str, lambda k: (k // 5, k % 5), lambda k: k if k % 2 else f"{k}"])
@pytest.mark.parametrize("kind", ["graph", "dict"])
def test_results_keep_the_labels(name, kind, tmp_path):
    labels = [name(k) for k in range(25)]
    graph = nx.relabel_nodes(graph_of(COSTS, weight="km"), dict(enumerate(labels)))
    cities = graph if kind == "graph" else dict(zip(labels, POINTS, strict=True))
    result = ld.tsp.held_karp(cities, weight="km", tour=labels)
    assert result.bound == BOUND
    for keyed in (result.multipliers, result.one_tree, result.primal, result.candidates()):
        assert list(keyed) == labels
    for u, v, cost in result.one_tree.edges(data="weight"):
        assert cost == pytest.approx(graph[u][v]["km"])
    result.save(tmp_path / "saved.json")
    again = ld.tsp.held_karp(cities, weight="km", warm_start=tmp_path / "saved.json", max_calls=1)
    assert again.bound == pytest.approx(result.bound, rel=1e-9)


def test_stored_zeros_are_edges():
    ring = sp.coo_array((np.zeros(5), (range(5), [1, 2, 3, 4, 0])))
    assert ld.tsp.held_karp(ring, directed=True).objective == 0


def test_a_square_array_is_points_if_a_distance_is_named():
    assert ld.tsp.held_karp(np.eye(3), distance="manhattan").objective == 6


def test_haversine():
    around_the_equator = [(0, longitude) for longitude in range(-180, 180, 30)]
    result = ld.tsp.held_karp(around_the_equator, distance="haversine")
    assert result.objective == pytest.approx(2 * math.pi * 6371.0088)


def test_two_cities_have_a_directed_tour():
    result = ld.tsp.held_karp([[0, 2], [5, 0]], directed=True)
    assert (result.status, result.objective, result.tour) == ("optimal", 7, [0, 1])


@pytest.mark.parametrize(
    ("cities", "options", "cause"),
    [
        ([(0, 0)], {}, "at least 3 cities, not 1"),
        (nx.complete_graph(2), {}, "at least 3 cities, not 2"),
        ([], {}, "cities must be"),
        ([(0, 0), (1,), (2, 2)], {}, "cities must be"),
        (COSTS + np.tri(25), {}, "not symmetric: from 0 to 1"),
        (sp.csr_array(COSTS + np.tri(25)), {}, "not symmetric"),
        (np.where(COSTS[3, 4] == COSTS, np.nan, COSTS), {}, "from 3 to 4 is nan"),
        (np.where(COSTS[3, 4] == COSTS, -np.inf, COSTS), {}, "from 3 to 4 is -inf"),
        ({"a": (0, 0), "b": (1, np.nan), "c": (2, 2)}, {}, "city 'b' has the coordinate nan"),
        (graph_of(COSTS, weight="km"), {}, "has no 'weight', only 'km'"),
        (POINTS, {"distance": "EUC_3D"}, "needs 3 coordinates"),
        (POINTS, {"distance": "crow"}, "must be one of"),
        (POINTS, {"directed": True}, "directed is for matrices"),
        (POINTS, {"force": [(0, 25)]}, "force names 25"),
        (POINTS, {"force": (0, 1)}, "pairs of cities"),
        (POINTS, {"forbid": [(2, 2)]}, "loop"),
        (POINTS, {"tour": range(24)}, "misses city 24"),
        (POINTS, {"tour": [*range(25), 3]}, "city 3 more than once"),
        (POINTS, {"tour": math.nan}, "finite"),
        (nx.cycle_graph(4), {"tour": [0, 2, 1, 3]}, "not an edge"),
        (POINTS, {"warm_start": {"x": 1.0}}, "no multiplier for any city"),
        (POINTS, {"oracle": "fast"}, "must be a function"),
        (POINTS, {"tol": -1}, "tol"),
    ],
)
def test_errors(cities, options, cause):
    with pytest.raises(ld.InputError, match=cause):
        ld.tsp.held_karp(cities, **options)


def test_points_need_neither_networkx_nor_pyomo():
    code = (
        "import sys, lagdual; assert 'numba' not in sys.modules;"
        "lagdual.tsp.held_karp([(0, 0), (1, 0), (0, 1), (2, 2)]);"
        "assert not {'networkx', 'pyomo'} & set(sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_data_frame_is_read_by_its_labels():
    names = [f"city {k}" for k in range(len(POINTS))]
    matrix = pd.DataFrame(COSTS, names, names)
    assert ld.tsp.held_karp(matrix[names[::-1]]).bound == BOUND
    points = pd.DataFrame({"id": range(25), "X": POINTS[:, 0], "Y": POINTS[:, 1]}, names)
    result = ld.tsp.held_karp(points)
    assert result.bound == BOUND and list(result.multipliers) == names
    with pytest.raises(ld.InputError, match="cannot tell which of id, a, b"):
        ld.tsp.held_karp(points.set_axis(["id", "a", "b"], axis=1))


def test_a_masked_cost_is_no_edge():
    ring = np.ma.masked_equal([[0, 1, -1, 1], [1, 0, 1, -1], [-1, 1, 0, 1], [1, -1, 1, 0]], -1)
    assert ld.tsp.held_karp(ring).objective == 4

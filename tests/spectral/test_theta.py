"""Lovász's theta against closed forms, the program solved whole, and stable sets."""

import math

import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.spectral import lovasz_theta
from tests import spectral_truth as truth
from tests.spectral_truth import assert_solved


@pytest.mark.parametrize(
    ("graph", "value"),
    [
        (nx.empty_graph(1), 1),
        (nx.empty_graph(9), 9),
        (nx.empty_graph(400), 400),
        (nx.complete_graph(2), 1),
        (nx.complete_graph(40), 1),
        (nx.cycle_graph(5), math.sqrt(5)),
        (nx.Graph(nx.paley_graph(29)), math.sqrt(29)),
        (nx.grid_2d_graph(7, 7), 25),
        (nx.disjoint_union(nx.cycle_graph(5), nx.petersen_graph()), 4 + math.sqrt(5)),
        (nx.strong_product(nx.cycle_graph(5), nx.cycle_graph(5)), 5),
    ],
    ids=str,
)
def test_closed_forms(graph, value):
    result = lovasz_theta(graph)
    assert_solved(result, value)
    assert result.integer_bound == math.floor(value)


@given(st.integers(0, 10**6), st.integers(1, 12), st.sampled_from([1e-6, 1.0, 1e6]))
def test_weighted_theta_is_that_of_the_whole_program(seed, n, scale):
    rng = np.random.default_rng(seed)
    graph, weights = nx.gnp_random_graph(n, rng.random(), seed), rng.integers(0, 5, n)
    weights[0] = 1
    result = lovasz_theta(graph, node_weights=scale * weights)
    assert_solved(result, scale * truth.theta_whole(graph, weights))


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from(truth.METHODS))
def test_a_run_cut_short_still_bounds_theta(seed, calls, method):
    graph = nx.gnp_random_graph(11, 0.4, seed)
    result = lovasz_theta(graph, method=method, max_calls=calls)
    assert result.oracle_calls <= calls
    assert truth.theta_whole(graph) - 1e-7 <= result.bound <= 11 + 1e-9


@pytest.mark.parametrize("cone", ["auto", "subspace", "whole"])
def test_the_multipliers_and_the_factor_certify_the_value(cone):
    graph = nx.relabel_nodes(nx.gnp_random_graph(30, 0.2, 1), lambda k: ("node", k))
    result = lovasz_theta(graph, method=ld.SpectralBundle(cone=cone), max_calls=150)
    place, matrix = {node: k for k, node in enumerate(result.labels)}, np.ones((30, 30))
    primal = result.primal @ result.primal.T
    for (u, v), multiplier in result.multipliers.items():
        assert graph.has_edge(u, v) and abs(primal[place[u], place[v]]) < 1e-4
        matrix[place[u], place[v]] = matrix[place[v], place[u]] = 1 - multiplier
    assert result.bound * (1 - 1e-4) <= np.linalg.eigvalsh(matrix)[-1] <= result.bound
    assert primal.trace() == pytest.approx(1)
    assert primal.sum() == pytest.approx(result.primal_objective)
    assert result.primal_objective == pytest.approx(result.bound, rel=1e-4)


def test_a_dense_graph_gets_steps_over_the_whole_cone():
    graph = nx.gnp_random_graph(70, 0.5, 3)
    result = lovasz_theta(graph, tol=1e-6, max_calls=60)
    assert result.status == "converged" and result.primal.shape[1] > 25


def test_the_complement_bounds_the_heaviest_clique():
    graph = nx.gnp_random_graph(14, 0.6, 2)
    nx.set_node_attributes(graph, {node: 1 + node % 4 for node in graph}, "size")
    result = lovasz_theta(graph, complement=True, node_weights="size")
    assert_solved(result, truth.theta_whole(nx.complement(graph), 1 + np.arange(14) % 4))
    assert result.integer_bound >= nx.max_weight_clique(graph, "size")[1]


def test_weights_by_label_and_a_warm_start_from_a_file(tmp_path):
    edges, weights = (
        ["ab", "bc", "cd", "de", "ea"],
        dict(zip("edcba", [5, 4, 3, 2, 1.5], strict=True)),
    )
    first = lovasz_theta([tuple(edge) for edge in edges], node_weights=weights)
    assert_solved(first, truth.theta_whole(nx.cycle_graph(5), [1.5, 2, 3, 4, 5]))
    assert first.integer_bound is None
    first.save(tmp_path / "saved.json")
    options = {"node_weights": weights, "warm_start": tmp_path / "saved.json", "max_calls": 1}
    for listed in edges, [edge[::-1] for edge in reversed(edges)]:
        again = lovasz_theta([tuple(edge) for edge in listed], **options)
        assert again.bound == pytest.approx(first.bound, rel=1e-6)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"node_weights": [1, 2]}, "shape"),
        ({"node_weights": [1, -2, 1]}, "node 1 has the negative weight -2"),
        ({"node_weights": {0: 1, 2: 1}}, "node 1 has no weight"),
        ({"node_weights": [1, math.nan, 1]}, "finite"),
        ({"tolerance": 1}, "no option 'tolerance'"),
        ({"warm_start": {"other": 1}}, "no multiplier for any row"),
    ],
)
def test_bad_options(options, cause):
    with pytest.raises(ld.InputError, match=cause):
        lovasz_theta(nx.path_graph(3), **options)

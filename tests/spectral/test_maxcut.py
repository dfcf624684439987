"""The max-cut bound and its cut, against the program solved whole and against brute force."""

import json
import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.spectral import maxcut
from lagdual.spectral.eigen import proof
from tests import spectral_truth as truth
from tests.spectral_truth import assert_solved


def random_graph(seed, n, density=0.5):
    rng, graph = np.random.default_rng(seed), nx.gnp_random_graph(n, density, seed)
    choices = [[1], [-1, 1], [0, 1, 2, 70], rng.standard_normal(9)][seed % 4]
    nx.set_edge_attributes(graph, {edge: rng.choice(choices) for edge in graph.edges}, "weight")
    return graph


def relaxed_value(graph):
    return truth.solve_whole(truth.quarter_laplacian(graph), truth.unit_diagonal(len(graph)))


@given(st.integers(0, 10**6), st.integers(1, 11), st.booleans())
def test_the_bound_and_the_cut_enclose_the_heaviest_cut(seed, n, primal_start):
    graph = random_graph(seed, n)
    result = maxcut(graph, primal_start=primal_start)
    assert_solved(result, relaxed_value(graph), floor=1)
    left, right = result.cut
    assert left | right == set(graph) and not left & right
    assert result.objective == pytest.approx(nx.cut_size(graph, left, weight="weight"))
    best = truth.heaviest_cut(graph)
    assert result.objective - 1e-9 <= best <= result.bound
    assert result.status != "optimal" or result.objective == pytest.approx(best)


@given(st.integers(0, 10**6), st.integers(1, 6), st.sampled_from(truth.METHODS))
def test_a_run_cut_short_still_bounds_the_relaxation(seed, calls, method):
    graph = random_graph(seed, 10)
    result = maxcut(graph, method=method, max_calls=calls, primal_start=False)
    assert relaxed_value(graph) - 1e-6 <= result.bound < math.inf


@pytest.mark.parametrize("method", ["spectral", "proximal", "bt"])
def test_each_method_converges_alone(method):
    graph = random_graph(1, 20)
    assert_solved(maxcut(graph, method=method, primal_start=False), relaxed_value(graph))


@pytest.mark.parametrize("primal_start", [True, False])
def test_a_large_graph_is_certified_by_its_multipliers_and_factor(primal_start):
    graph = nx.barabasi_albert_graph(400, 3, 0)
    result, costs = maxcut(graph, primal_start=primal_start), truth.quarter_laplacian(graph)
    multipliers, factor = np.array([result.multipliers[node] for node in graph]), result.primal
    assert np.linalg.eigvalsh(np.diag(multipliers) - costs)[0] >= -1e-12
    assert multipliers.sum() == pytest.approx(result.bound, rel=1e-12)
    assert np.square(factor).sum(axis=1) == pytest.approx(np.ones(400), abs=1e-4)
    assert_solved(result, np.vdot(factor, costs @ factor))
    assert result.objective >= 0.878 * result.bound
    assert result.gap == pytest.approx(result.integer_bound / result.objective - 1)


@pytest.mark.parametrize("primal_start", [True, False])
def test_a_warm_start_keeps_its_digits(primal_start):
    graph = random_graph(1, 300, 0.02)
    first = maxcut(graph, tol=1e-8)
    options = {"warm_start": first, "max_calls": 1, "primal_start": primal_start}
    assert maxcut(graph, tol=1e-6, **options).bound == pytest.approx(first.bound, rel=3e-7)


def test_an_odd_cycle_and_a_bipartite_graph():
    assert_solved(maxcut(nx.cycle_graph(301)), 301 * (1 + math.cos(math.pi / 301)) / 2)
    result = maxcut(nx.grid_2d_graph(20, 30))
    assert (result.status, result.objective, result.gap) == ("optimal", 1150, 0)


def test_a_proof_out_of_reach_gives_a_weaker_bound_and_says_so(monkeypatch):
    graph = nx.barabasi_albert_graph(600, 8, 0)
    value = maxcut(graph).primal_objective
    monkeypatch.setattr(proof, "MOST_DENSE_ROWS", 10)
    result = maxcut(graph)
    assert result.status == "inexact" and "weaker" in result.notes[0]
    assert value <= result.bound <= graph.size() * (1 + 1e-9)
    assert result.estimate == pytest.approx(value, rel=2e-4)


@pytest.mark.parametrize(
    ("stop", "status"),
    [({"time_limit": 0}, "time_limit"), ({"callback": lambda progress: True}, "interrupted")],
)
def test_an_early_stop_keeps_a_bound_and_a_cut(stop, status):
    graph = random_graph(1, 300, 0.03)
    result = maxcut(graph, primal_start=False, **stop)
    assert result.status == status
    assert result.objective <= maxcut(graph).primal_objective <= result.bound < math.inf


TRIPLES = [(0, 1, 2.0), (1, 2, 3.0), (0, 2, -1.0), (2, 3, 0.5), (1, 3, 4.0)]
GRAPH = nx.Graph([(u, v, {"weight": weight}) for u, v, weight in TRIPLES])
MATRIX = nx.to_numpy_array(GRAPH)


@pytest.mark.parametrize(
    "source",
    [
        TRIPLES,
        iter(TRIPLES),
        TRIPLES + [(v, u, weight) for u, v, weight in TRIPLES],
        {(u, v): weight for u, v, weight in TRIPLES},
        GRAPH.edges,
        GRAPH.edges(data=True),
        nx.MultiGraph([(u, v, {"weight": weight / 2}) for u, v, weight in 2 * TRIPLES]),
        MATRIX,
        MATRIX.tolist(),
        MATRIX + np.eye(4),
        sp.csr_matrix(MATRIX),
        sp.coo_array(np.tril(MATRIX)),
        pd.DataFrame(MATRIX),
        nx.to_pandas_edgelist(GRAPH),
    ],
    ids=lambda source: type(source).__name__,
)
def test_each_kind_of_input(source):
    assert_solved(maxcut(source), relaxed_value(GRAPH))


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        (nx.Graph(), "no nodes"),
        (nx.DiGraph([(0, 1)]), "undirected"),
        (np.array([[0, 1], [2, 0]]), r"not symmetric at \(0, 1\)"),
        (np.array([[0, 1], [1, 2], [2, 0]]), "list of tuples"),
        (np.array([[0, np.inf], [np.inf, 0]]), r"entry \(0, 1\) is inf"),
        ([(0, 1, "heavy")], r"edge \(0, 1\) must be a finite number"),
        ([(0, 1, 1e200)], "scale them"),
        ([(0, 1), 2], "an edge must be"),
        ([([0], 1)], "hashable"),
        ([[0, 1], [1, 2]], "edges or a matrix"),
        (7, "the graph must be"),
    ],
)
def test_bad_graphs(source, cause):
    with pytest.raises(ld.InputError, match=cause):
        maxcut(source)


def test_the_choice_of_weights_and_of_heuristics():
    plain = maxcut(GRAPH, weight=None, heuristics=False)
    assert_solved(plain, relaxed_value(nx.Graph(GRAPH.edges)))
    assert plain.cut is plain.objective is plain.gap is None
    with pytest.raises(ld.InputError, match="no edge has the attribute 'cost'"):
        maxcut(GRAPH, weight="cost")


def test_a_saved_result_is_whole(tmp_path):
    graph = nx.les_miserables_graph()
    result = maxcut(graph)
    result.save(tmp_path / "saved.json")
    saved = json.loads((tmp_path / "saved.json").read_text())
    assert (saved["version"], saved["multipliers"]) == (1, result.multipliers)
    assert saved["labels"] == list(graph) and saved["factors"] == [result.primal.tolist()]
    assert tuple(map(set, saved["cut"])) == result.cut == maxcut(graph).cut
    again = maxcut(graph, warm_start=tmp_path / "saved.json", primal_start=False, max_calls=1)
    assert again.bound == pytest.approx(result.bound, rel=1e-4)

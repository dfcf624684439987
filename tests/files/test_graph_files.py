"""Graphs and semidefinite programs as people save them."""

import bz2
import gzip
import lzma

import networkx as nx
import numpy as np
import pytest
import scipy.io

import lagdual as ld
from lagdual.files.sdpa import read_sdpa
from lagdual.files.text import Text
from lagdual.spectral.graphs import load_graph

GRAPH = nx.relabel_nodes(nx.gnp_random_graph(19, 0.4, 1), lambda node: node + 1)
nx.set_edge_attributes(GRAPH, {(u, v): (u * v) % 7 - 2.5 for u, v in GRAPH.edges}, "weight")
TRIPLES = list(GRAPH.edges(data="weight"))
COUNTS = f"19 {len(TRIPLES)}"


def listing(pattern, *head, tail=()):
    return "\n".join([*head, *(pattern.format(*triple) for triple in TRIPLES), *tail])


def edges_in(path):
    graph = load_graph(path, "weight")
    triples = zip(graph.first, graph.second, graph.weight, strict=True)
    return {frozenset((graph.labels[u], graph.labels[v])): weight for u, v, weight in triples}


def expected(weighted, label=int):
    return {frozenset((label(u), label(v))): w if weighted else 1 for u, v, w in TRIPLES}


TEXTS = {
    "gset": (listing("{} {} {}", COUNTS + " "), True),
    "gset with tabs": (listing("{}\t{}\t{:e}", COUNTS, tail=["", ""]), True),
    "counts": (listing("{} {}", COUNTS), False),
    "plain": (listing("{} {}", "# a graph"), False),
    "csv": (listing("{},{},{}", "Source,Target,Weight"), True),
    "titled csv": (listing("{},{},{}", "A report,,", "", "from,to,weight"), True),
    "indexed csv": (listing("7;{2};{0};{1}", ";weight;from;to").replace(".", ","), True),
    "dimacs": (listing("e {} {}", "c a graph", f"p edge {COUNTS}", tail=["END"]), False),
    "both ways": (listing("e {0} {1}\ne {1} {0}", f"p col {COUNTS}", "e 1 1", "n 2 5"), False),
    "weighted dimacs": (listing("e {} {} {}", f"p edge {COUNTS}"), True),
    "tuples": (listing("({}, {}, {})"), True),
    "json": (listing("  [{}, {}],", "[", tail=["]"]), False),
    "networkx": ("\n".join(nx.generate_edgelist(GRAPH)), True),
}
SAVINGS = {
    "plain": str.encode,
    "windows": lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
}


@pytest.mark.parametrize("name", TEXTS)
def test_text_formats(tmp_path, name):
    text, weighted = TEXTS[name]
    for save in SAVINGS.values():
        (tmp_path / "graph").write_bytes(save(text))
        assert edges_in(tmp_path / "graph") == expected(weighted)


def test_names_and_matrix_market(tmp_path):
    (tmp_path / "names").write_text(listing('"Zoë, {}","Zoë, {}",{}'), "utf-8")
    assert edges_in(tmp_path / "names") == expected(True, "Zoë, {}".format)
    scipy.io.mmwrite(tmp_path / "graph.mtx", nx.to_scipy_sparse_array(GRAPH))
    assert edges_in(tmp_path / "graph.mtx") == expected(True)


def test_accents_and_an_unknown_header(tmp_path):
    (tmp_path / "graph").write_text("person,friend\nZo\xeb,Al\nZoe\u0308,Bo\n", "utf-8")
    result = ld.spectral.maxcut(tmp_path / "graph")
    assert (
        result.labels[2:] == ["Zoë", "Al", "Bo"] and "Line 1 is read as an edge" in result.notes[0]
    )


@pytest.mark.parametrize(
    ("text", "remark"),
    [
        ("0,1\n1,2\n2,3\n3,1\n", "Line 1 is read as an edge"),
        ("4 3\n3 2\n2 1\n1 4\n", "Line 1 is read as the numbers"),
        ("source,target,year\na,b,1999\n", "'year' is read as the weights"),
        ("# Nodes: 3 Edges: 1\n0\t1\n", "in no edge are left out: 1"),
    ],
)
def test_a_doubtful_reading_is_pointed_out(tmp_path, text, remark):
    (tmp_path / "graph").write_text(text)
    assert remark in load_graph(tmp_path / "graph", "weight").notes[0]


@pytest.mark.parametrize("text", ["0 1 {'cap': 3, 'weight': 5}", "from,to,weight,Cap\n0,1,5,3"])
def test_weights_by_name(tmp_path, text):
    (tmp_path / "graph").write_text(text)
    weights = [load_graph(tmp_path / "graph", name).weight[0] for name in ("weight", "cap", None)]
    assert weights == [5, 3, 1]
    with pytest.raises(ld.InputError, match="named 'typo'"):
        load_graph(tmp_path / "graph", "typo")


def binary():
    preamble, lower = f"c a graph\np edge {COUNTS}\n", np.tril(nx.to_numpy_array(GRAPH) != 0)
    rows = (np.packbits(row[: k + 1]).tobytes() for k, row in enumerate(lower))
    return f"{len(preamble)}\n{preamble}".encode() + b"".join(rows)


def test_binary_dimacs(tmp_path):
    for data in binary(), gzip.compress(binary()):
        (tmp_path / "graph").write_bytes(data)
        assert edges_in(tmp_path / "graph") == expected(False)
    (tmp_path / "graph").write_bytes(binary()[:-2])
    with pytest.raises(ld.InputError, match="bytes of edges"):
        edges_in(tmp_path / "graph")


@pytest.mark.parametrize("text", ["5 1\n1 2 1", "5 1\n0 1 1", "p edge 5 1\ne 1 2"])
def test_isolated_nodes_count(tmp_path, text):
    (tmp_path / "graph").write_text(text)
    assert ld.spectral.lovasz_theta(tmp_path / "graph").integer_bound == 4


def test_node_weights_are_used_only_on_request(tmp_path):
    (tmp_path / "graph").write_text("p edge 3 1\nn 1 5\nn 2 7\ne 1 2\n")
    plain = ld.spectral.lovasz_theta(tmp_path / "graph")
    assert plain.integer_bound == 2 and "node weights are ignored" in plain.notes[0]
    assert ld.spectral.lovasz_theta(tmp_path / "graph", node_weights=True).integer_bound == 8


LONG = "p edge 9 99\n" + "e 1 2\n" * 40


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("# nothing", "only comments"),
        ("3 2\n1 2 1\n", "line 1: this line declares 2 edges, but the file has 1"),
        ("3 2\n1 2 1\n2 4 1\n", "line 3: expected a node from 1 to 3"),
        ("a b 1\nb c\n", "line 2: expected two nodes and a weight"),
        ("target,weight\nb,1\n", "line 1: the columns must be"),
        ("1 2 1\n2 3 nan\n", "line 2: expected a weight"),
        (LONG, "line 1: .* cut short"),
        (LONG + "e 1 10\n", "line 42: expected a node from 1 to 9"),
        (LONG + "\ne 1\n", "line 43: expected 'e NODE NODE'"),
        (LONG + "e 1 2 5\n", "line 41: some edges have a weight"),
        ("e 1 2\n" * 20 + "p edge 2 1", "line 1: expected the line 'p edge"),
        ("e 1 2\ne 2 3\n", "line 1: expected the line 'p edge"),
        ("(0, 0) (0, 1)\n", "line 1: "),
        ("(0 1) 2\n", "line 1: .* cut in two"),
        ("<graphml>\n</graphml>", "line 1: .* DIMACS, Gset"),
        ("p cnf 3 2\n1 -2 0\n", "not an undirected graph"),
    ],
)
def test_faulty_graphs(tmp_path, text, cause):
    (tmp_path / "graph").write_text(text)
    with pytest.raises(ld.InputError, match=f"graph[:,] .*{cause}"):
        edges_in(tmp_path / "graph")


HEAD = "2\n2\n2 -1\n1.5 2\n"
BODY = "0 1 1 2 -3\n1 1 1 1 1\n2 2 1 1 0.5\n"


@pytest.mark.parametrize(
    "text",
    [
        HEAD + BODY,
        '"a remark\n* another\n2 = mDIM\n2 = nBLOCK\n(2, -1) = bLOCKsTRUCT\n{+1.5, 2.0}\n' + BODY,
        "2 constraints\n2\n2\n-1\n1.5\n2\n\n" + BODY.replace("0.5", "5D-1").replace(" ", "\t"),
        HEAD + BODY.replace("1 2 -3", "2 1 -3"),
        HEAD + BODY + "0 1 2 1 -3",
    ],
)
def test_sdpa_files(tmp_path, text):
    for save in SAVINGS.values():
        (tmp_path / "program").write_bytes(save(text))
        sizes, rhs, entries = read_sdpa(Text(tmp_path / "program"))
        assert (list(sizes), list(rhs)) == ([2, -1], [1.5, 2])
        assert list(zip(*entries, strict=True)) == [(-1, 0, 1, -3), (0, 0, 0, 1), (1, 2, 2, 0.5)]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("2\n2\n2 -1\n1.5", "ends within the right-hand sides"),
        ("2.5\n", "line 1: expected the number of constraints"),
        (HEAD, "ends before"),
        (HEAD + BODY + "1 1 2", "line 8: expected a matrix, a block"),
        (HEAD + "0 1 1 1 nan", "line 5: expected a matrix, a block"),
        (HEAD + "3 1 1 1 1", "line 5: the matrices are numbered 0 to 2"),
        (HEAD + "1 1 1 3 1", "line 5: this entry lies outside its block"),
        (HEAD + BODY + "1 1 1 1 2", "line 8: an earlier line has set this entry"),
    ],
)
def test_faulty_sdpa_files(tmp_path, text, cause):
    (tmp_path / "program").write_text(text)
    with pytest.raises(ld.InputError, match=f"program[:,] .*{cause}"):
        ld.spectral.sdp(tmp_path / "program")

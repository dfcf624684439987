"""Reads a graph from a file, a networkx graph, an adjacency matrix or a list of edges."""

import os
import sys
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.core.memory import require_memory
from lagdual.files import dimacs
from lagdual.files.edge_list import read_edge_list
from lagdual.files.graph_data import END_COLUMNS, GraphData, simple_graph
from lagdual.files.kinds import GRAPH
from lagdual.files.text import Text
from lagdual.files.unpacking import read_unpacked
from lagdual.spectral.matrices import check_range, square_matrix

# Limits on a complement's edges: in all, and at nodes that are isolated in the graph itself.
_MOST_COMPLEMENT_EDGES, _MOST_ISOLATED_EDGES = 20_000_000, 2_000_000
_BYTES_AN_EDGE = 270  # The memory that solving for theta takes.


def load_graph(source: Any, weight: Hashable) -> GraphData:
    """Read and check a graph. With `weight` None, every edge has weight 1."""
    where = ""
    if isinstance(source, str | os.PathLike):
        graph, where = _from_file(Path(source), weight), f"{source}: "
    elif _is_networkx(source):
        graph = _from_networkx(source, weight)
    elif (edges := _table_edges(source, weight)) is not None:
        graph = _from_edges([], edges, parallel=False)
    elif sp.issparse(source) or hasattr(source, "__array__") or _is_nested_square(source):
        graph = _from_matrix(source)
    elif isinstance(source, Iterable) and not isinstance(source, bytes):
        graph = _from_edges([], _listed_edges(source, weight), parallel=False)
    else:
        kinds = "a file, a networkx graph, an adjacency matrix or a list of edges"
        raise InputError(f"the graph must be {kinds}, not {source!r:.60}")
    if not len(graph.labels):
        raise InputError(f"{where}the graph has no nodes")
    if weight is None and not _is_networkx(source):
        graph = replace(graph, weight=np.ones(len(graph.first)))
    check_range(f"{where}the edges' weights", graph.weight)
    return graph


def node_weights(source: Any, graph: GraphData, weights: Any) -> Floats:
    """The nodes' weights, from an attribute's name, a mapping, a sequence or the graph (True)."""
    labels = graph.labels
    if weights is None or weights is False:
        return np.ones(len(labels))
    if _is_networkx(source) and (weights is True or isinstance(weights, str)):
        name = "weight" if weights is True else weights
        weights = {node: data[name] for node, data in source.nodes(data=True) if name in data}
    elif weights is True or isinstance(weights, str):
        if graph.node_weights is None:
            where = f"{source}: " if isinstance(source, str | os.PathLike) else ""
            raise InputError(f"{where}the graph has no node weights")
        weights = graph.node_weights
    if hasattr(weights, "keys"):
        for label in (label for label in labels if label not in weights):
            raise InputError(f"the node {label!r} has no weight")
        weights = [weights[label] for label in labels]
    values = checked_vector("the nodes' weights", weights, len(labels), InputError)
    check_range("the nodes' weights", values)
    for node in np.flatnonzero(values < 0)[:1]:
        raise InputError(f"the node {labels[node]!r} has the negative weight {values[node]:g}")
    return values


def complement_of(graph: GraphData) -> GraphData:
    nodes = len(graph.labels)
    edges = nodes * (nodes - 1) // 2 - len(graph.first)
    if edges > _MOST_COMPLEMENT_EDGES:
        raise InputError(f"the complement has {edges:,} edges, and the limit is 20 million")
    joined = len(np.union1d(graph.first, graph.second))
    if (nodes * (nodes - 1) - joined * (joined - 1)) // 2 > _MOST_ISOLATED_EDGES:
        raise InputError(
            f"{nodes - joined:,} nodes have no edge, and would give the complement more than the "
            "limit of 2 million. They are in no clique with others, so leave them out"
        )
    what = f"theta of a complement with {edges:,} edges"
    require_memory(_BYTES_AN_EDGE * edges, what, "bound each node's neighbourhood instead")
    absent = np.triu(np.ones((nodes, nodes), bool), 1)
    absent[graph.first, graph.second] = False
    first, second = absent.nonzero()
    return replace(graph, first=first, second=second, weight=np.ones(edges))


def _is_networkx(source: Any) -> bool:
    networkx = sys.modules.get("networkx")
    return networkx is not None and isinstance(source, networkx.Graph)


def _is_nested_square(source: Any) -> bool:
    is_square = isinstance(source, list) and all(
        isinstance(row, list) and len(row) == len(source) for row in source or [None]
    )
    if is_square and len(source) in (2, 3) and any(row[k] != 0 for k, row in enumerate(source)):
        raise InputError("these lists could be edges or a matrix: give tuples, or an array")
    return is_square


def _from_file(path: Path, weight: Hashable) -> GraphData:
    data = read_unpacked(path)
    if (graph := dimacs.read_binary(path, data)) is None:
        text = Text(path, data)
        text.refuse_other_kinds("a graph", GRAPH)
        if not dimacs.is_dimacs(text):
            return read_edge_list(text, weight)
        graph = dimacs.read_text(text)
    if weight not in ("weight", None):
        raise InputError(f"{path}: a DIMACS file has no attribute {weight!r}")
    return graph


def _table_edges(source: Any, weight: Hashable) -> list[tuple[Any, ...]] | None:
    """The rows of a `DataFrame` with columns such as source and target."""
    columns = {str(name).lower(): name for name in getattr(source, "columns", ())}
    ends = next((pair for pair in END_COLUMNS if set(pair) <= set(columns)), None)
    if ends is None:
        return None
    names = [columns[end] for end in ends]
    if weight is not None and str(weight).lower() in columns:
        names.append(columns[str(weight).lower()])
    elif weight not in ("weight", None):
        raise InputError(f"the table has no column {weight!r}")
    return list(zip(*(list(source[name]) for name in names), strict=True))


def _from_networkx(graph: Any, weight: Hashable) -> GraphData:
    if graph.is_directed():
        raise InputError("the graph must be undirected: use graph.to_undirected()")
    if weight is None:
        return _from_edges(list(graph), list(graph.edges()), parallel=True)
    edges = list(graph.edges(data=weight))
    missing = sum(value is None for *_, value in edges)
    if edges and missing == len(edges) and weight != "weight":
        raise InputError(f"no edge has the attribute {weight!r}")
    edges = [(u, v, 1 if value is None else value) for u, v, value in edges]
    plain = _from_edges(list(graph), edges, parallel=True)
    note = f"Edges that have no {weight!r} count 1: {missing:,}."
    return replace(plain, notes=(*plain.notes, note)) if 0 < missing < len(edges) else plain


def _listed_edges(source: Iterable[Any], weight: Hashable) -> list[tuple[Any, ...]]:
    """Edges as (u, v) or (u, v, weight), from tuples, networkx's views or a mapping of pairs."""
    edges = []
    for edge in source:
        if not (isinstance(edge, tuple | list) and len(edge) in (2, 3)):
            raise InputError(f"an edge must be (u, v) or (u, v, weight), not {edge!r:.60}")
        value: Sequence[Any] = (source[edge],) if isinstance(source, Mapping) else edge[2:]
        if value and isinstance(value[0], Mapping):
            value = (value[0][weight],) if weight in value[0] else ()
        edges.append((*edge[:2], *value))
    return edges


def _from_edges(nodes: list[Hashable], edges: list[Any], parallel: bool) -> GraphData:
    position = {label: index for index, label in enumerate(nodes)}
    try:
        ends = [position.setdefault(end, len(position)) for edge in edges for end in edge[:2]]
    except TypeError as error:
        raise InputError(f"a node must be hashable: {error}") from None
    weight = _weights_of(edges) if any(len(edge) == 3 for edge in edges) else None
    return simple_graph(list(position), np.array(ends, np.int64), weight, parallel=parallel)


def _weights_of(edges: list[Any]) -> Floats:
    given = [edge[2] if len(edge) == 3 else 1 for edge in edges]
    weights = np.array([w if type(w) in (int, float) else _real(w) for w in given], float)
    for k in np.flatnonzero(~np.isfinite(weights))[:1]:
        what = f"the weight of the edge {edges[k][:2]!r}"
        raise InputError(f"{what} must be a finite number, not {given[k]!r:.40}")
    return weights


def _real(value: Any) -> float:
    is_real = hasattr(value, "__float__") and np.ndim(value) == 0 and not np.iscomplexobj(value)
    return float(value) if is_real else np.nan


def _from_matrix(source: Any) -> GraphData:
    """The entries that are not zero are the edges. One triangle is enough."""
    shape: Sequence[int] = getattr(source, "shape", ())
    if len(shape) == 2 and shape[1] in (2, 3) and shape[0] != shape[1]:
        raise InputError(
            f"an array is read as an adjacency matrix, but this one has shape {shape}: "
            "give edges as a list of tuples"
        )
    entries = square_matrix("the adjacency matrix", source)
    matrix = sp.csr_array(entries, dtype=np.float64, copy=True)
    upper, lower = sp.triu(matrix, 1, "csr"), sp.triu(matrix.T, 1, "csr")
    if upper.count_nonzero() and lower.count_nonzero():
        for i, j in zip(*(abs(upper - lower) > 1e-9 * abs(upper)).nonzero(), strict=True):
            raise InputError(f"the adjacency matrix is not symmetric at ({i}, {j})")
        edges = (upper + lower) / 2
    else:
        edges = upper + lower
    edges = sp.coo_array(edges + sp.diags_array(matrix.diagonal()))
    labels = list(source.index) if hasattr(source, "columns") else range(matrix.shape[0])
    return simple_graph(labels, np.c_[edges.row, edges.col], edges.data)

"""Graphs with one edge on each line: plain lists, tables, Gset and Matrix Market files."""

import math
import re
import unicodedata
from collections.abc import Hashable
from dataclasses import replace

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.files.edge_rows import EdgeRows, Row, as_integer
from lagdual.files.graph_data import MOST_NODES, GraphData, simple_graph
from lagdual.files.table import ambiguous_comma
from lagdual.files.text import Text, as_number

_GSET = re.compile(
    r" *(\d{1,9}) +(\d{1,9})((?: *\n *\d{1,9} +\d{1,9} +-?\d{1,20}(?:\.\d+)?)++)\s*", re.ASCII
)
_DECLARED = re.compile(r"^# *Nodes: *(\d{1,12})(?:\s+Edges: *(\d{1,12}))?", re.M)
_FORMATS = "A graph is read from a DIMACS, Gset or Matrix Market file, or a list of edges"


def read_edge_list(text: Text, weight: Hashable = "weight") -> GraphData:
    """Read a graph. `weight` names a column or attribute; the default accepts any usual name."""
    if weight in ("weight", None) and (graph := _plain_gset(text.content)) is not None:
        return graph
    table = EdgeRows(text, weight)
    rows = table.rows
    if text.content.lstrip().lower().startswith("%%matrixmarket"):
        graph = _from_matrix_market(table)
    elif _has_counts(rows):
        graph = _numbered(table)
        if len(rows) > 1 and len(rows[1].cells) == 2:
            table.notes.append(
                f"Line {rows[0].line} is read as the numbers of nodes and edges. If it is an "
                "edge, put the header 'source target' above it."
            )
    elif _has_unmet_counts(rows):
        raise text.error(
            "if this line counts the nodes and edges, the file is cut short. If it is an edge, put "
            "the header 'source target' above it",
            rows[0].line,
        )
    else:
        table.drop_header()
        graph = _labelled(table)
    if weight not in ("weight", None) and not table.found_weight:
        raise text.error(f"no column or attribute is named {weight!r}")
    declared = _DECLARED.search(text.content[:2000])
    if declared and len(table.rows) < int(declared[2] or 0) != 2 * len(table.rows):
        raise text.cut_short(f"after {len(table.rows):,} of its {int(declared[2]):,} edges")
    if declared and int(declared[1]) > len(graph.labels):
        missing = int(declared[1]) - len(graph.labels)
        table.notes.append(f"Declared nodes that are in no edge are left out: {missing:,}.")
    return replace(graph, notes=(*table.notes, *graph.notes))


def _plain_gset(content: str) -> GraphData | None:
    """Read a regular Gset file, ten times faster than the general reader. None for any other."""
    found = _GSET.fullmatch(content)
    if found is None:
        return None
    nodes, table = int(found[1]), np.fromstring(found[3], sep=" ").reshape(-1, 3)
    ends = table[:, :2].astype(np.int64) - 1
    if len(table) != int(found[2]) or not 0 <= ends.min() <= ends.max() < nodes <= MOST_NODES:
        return None
    return simple_graph(range(1, nodes + 1), ends, table[:, 2])


def _labelled(table: EdgeRows) -> GraphData:
    text, rows = table.text, table.rows
    weight = _weights(table, rows)
    names = [unicodedata.normalize("NFC", name) for row in rows for name in row.cells[:2]]
    labels: list[Hashable] = list(names)
    numbers = {name: as_integer(name) for name in names}
    for name in numbers:
        if any(name.count(left) != name.count(right) for left, right in ("()", "[]", "{}")):
            message = f"the node {name!r:.40} seems to be cut in two. Put its name in quotes"
            raise text.error(message, rows[names.index(name) // 2].line)
    distinct: list[Hashable] = list(numbers)
    if None not in numbers.values():
        labels = [numbers[name] for name in names]
        distinct = list(np.unique(labels).tolist())  # type: ignore[arg-type]
    position = {label: index for index, label in enumerate(distinct)}
    return simple_graph(distinct, np.array([position[label] for label in labels]), weight)


def _has_counts(rows: list[Row]) -> bool:
    """Whether the first row is Gset's "nodes edges". In an unweighted list the counts must fit."""
    if (counts := _counts(rows[0])) is None:
        return False
    if len(rows) > 1 and len(rows[1].cells) == 3:
        return True
    return counts[1] == len(rows) - 1 and _are_within(counts[0], rows[1:])


def _has_unmet_counts(rows: list[Row]) -> bool:
    """Whether the first row looks like "nodes edges" of a file that has been cut short."""
    nodes, edges = _counts(rows[0]) or (0, 0)
    is_plausible = max(nodes + 1, len(rows) - 1) < edges <= nodes * (nodes - 1) // 2
    return is_plausible and _are_within(nodes, rows[1:])


def _counts(row: Row) -> tuple[int, int] | None:
    nodes, edges = map(as_integer, row.cells) if len(row.cells) == 2 else (None, None)
    return None if nodes is None or edges is None else (nodes, edges)


def _are_within(nodes: int, rows: list[Row]) -> bool:
    ends = {as_integer(cell) for row in rows for cell in row.cells[:2]}
    known = [end for end in ends if end is not None]
    return nodes > 0 and len(known) == len(ends) and max(known, default=0) - (0 not in ends) < nodes


def _numbered(table: EdgeRows) -> GraphData:
    """Read the edges under a row of counts. Nodes are 1 to n, or 0 to n − 1 if 0 occurs."""
    text, (header, *rows) = table.text, table.rows
    nodes, edges = as_integer(header.cells[0]), as_integer(header.cells[-1])
    if nodes is None or edges is None or not 0 <= nodes <= MOST_NODES:
        raise text.error(f"expected up to {MOST_NODES:,} nodes, and the edges' count", header.line)
    weight = _weights(table, rows)
    if edges != len(rows):
        message = f"this line declares {edges:,} edges, but the file has {len(rows):,}"
        raise text.error(message, header.line)
    ends = [as_integer(cell) for row in rows for cell in row.cells[:2]]
    labels = range(nodes) if 0 in ends and nodes not in ends else range(1, nodes + 1)
    for index, end in enumerate(ends):
        if end is None or end not in labels:
            line, cells = rows[index // 2]
            expected = f"expected a node from {labels.start} to {labels.stop - 1}"
            raise text.error(f"{expected}, not {cells[index % 2]!r:.40}", line)
    return simple_graph(labels, np.array(ends, np.int64) - labels.start, weight)


def _from_matrix_market(table: EdgeRows) -> GraphData:
    text, (line, size) = table.text, table.rows[0]
    if len(size) != 3 or size[0] != size[1]:
        raise text.error("expected the size of a square matrix in coordinate form", line)
    if re.match(r"\s*.*skew-symmetric", text.content, re.IGNORECASE):
        raise text.error("a skew-symmetric matrix is not an undirected graph", 1)
    return _numbered(table)


def _weights(table: EdgeRows, rows: list[Row]) -> Floats | None:
    """The third column, if there is one. Every row must be like the first."""
    text = table.text

    def refusal(expected: str, line: int) -> Exception:
        found = text.content.split("\n", line)[line - 1].strip()
        hint = f". {_FORMATS}" if line <= rows[:3][-1].line else ""
        return text.error(f"expected {expected}, not {found!r:.60}{hint}", line)

    width = min(len(rows[0].cells), 3) if rows else 2
    for line, cells in rows:
        if len(cells) != max(width, 2) or not all(cells):
            raise refusal("two nodes" + (" and a weight" if width == 3 else ""), line)
    if width < 3:
        return None
    if (comma := ambiguous_comma([cells[2] for _, cells in rows], table.separator)) is not None:
        raise text.error(comma[1], rows[comma[0]].line)
    weights = []
    for line, (_, _, cell) in rows:
        weight = as_number(cell.replace(",", "."))
        if weight is None or not math.isfinite(weight):
            raise refusal("a weight, as in 1250.5, after two nodes", line)
        weights.append(weight)
    return np.array(weights)

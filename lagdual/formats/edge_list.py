"""Graphs with one edge on each line: plain lists, tables, Gset and Matrix Market files."""

import ast
import math
import re
import unicodedata
from collections.abc import Hashable
from dataclasses import replace
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.formats.graph_data import MOST_NODES, GraphData, simple_graph
from lagdual.formats.table import split_cells
from lagdual.formats.text import Text, as_number

_SEPARATORS = "\t;,| "
_ENDS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("tail", "head"),
    ("start", "end"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("node 1", "node 2"),
    ("origin", "destination"),
)
_TITLE_ROWS = 6
_WEIGHTS = ("weight", "w", "value", "cost")
# networkx writes an edge's attributes after its nodes.
_ATTRIBUTES = re.compile(r"[ \t,;]+(\{.*\})\s*$")
_INTEGER = re.compile(r"[-+]?\d{1,15}(\.0*)?|\d\.\d+e\+0\d", re.ASCII)
_GSET = re.compile(
    r" *(\d{1,9}) +(\d{1,9})((?: *\n *\d{1,9} +\d{1,9} +-?\d{1,20}(?:\.\d+)?)++)\s*", re.ASCII
)
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_edge_list(text: Text) -> GraphData:
    if (graph := _plain_gset(text.content)) is not None:
        return graph
    rows = _rows(text)
    if text.content.lstrip().lower().startswith("%%matrixmarket"):
        return _from_matrix_market(text, rows)
    if _has_counts(rows):
        graph = _numbered(text, rows[0], rows[1:])
        if len(rows) > 1 and len(rows[1].cells) == 2:
            note = f"Line {rows[0].line} is read as the numbers of nodes and edges."
            return replace(graph, notes=(note, *graph.notes))
        return graph
    first, rows = rows[0], _without_header(text, rows)
    weight = _weights(text, rows)
    names = [unicodedata.normalize("NFC", name) for row in rows for name in row.cells[:2]]
    labels: list[Hashable] = list(names)
    numbers = {name: _integer(name) for name in set(names)}
    distinct: list[Hashable] = list(dict.fromkeys(names))
    if None not in numbers.values():
        labels = [numbers[name] for name in names]
        distinct = list(np.unique(labels).tolist())  # type: ignore[arg-type]
    position = {label: index for index, label in enumerate(distinct)}
    graph = simple_graph(distinct, np.array([position[label] for label in labels]), weight)
    is_apart = len(rows) > 2 and rows[0] is first and set(names[:2]).isdisjoint(names[2:])
    if is_apart and None in numbers.values():
        note = f"Line {first.line} is read as an edge. If it is a header, make it source,target."
        return replace(graph, notes=(note, *graph.notes))
    return graph


def _plain_gset(content: str) -> GraphData | None:
    """The usual form, ten times faster. Any other, and any fault, is left to the general reader."""
    found = _GSET.fullmatch(content)
    if found is None:
        return None
    nodes, table = int(found[1]), np.fromstring(found[3], sep=" ").reshape(-1, 3)
    ends = table[:, :2].astype(np.int64) - 1
    if len(table) != int(found[2]) or not 0 <= ends.min() <= ends.max() < nodes <= MOST_NODES:
        return None
    return simple_graph(range(1, nodes + 1), ends, table[:, 2])


def _rows(text: Text) -> list[_Row]:
    lines = [(number, line.strip()) for number, line in enumerate(text.content.split("\n"), 1)]
    lines = [
        (number, _plain(text, number, line))
        for number, line in lines
        if line.strip(_SEPARATORS) and not line.startswith(("#", "%", "//", "sep="))
    ]
    if not lines:
        raise text.error("there are only comments")
    sample = [line for _, line in lines[-25:]]
    separator = max(
        _SEPARATORS, key=lambda each: sum(len(split_cells(s, each)) > 1 for s in sample)
    )
    if separator == "\t" and not any(re.search(r"[^\W\deE]", line) for line in sample):
        separator = " "  # Numbers are often set apart by both.
    rows = [_Row(number, split_cells(line, separator)) for number, line in lines]
    for _, cells in rows:
        while cells and not cells[-1]:
            cells.pop()
        if separator == " " and len(cells) > 2:
            cells[2:] = takewhile(lambda cell: not cell.startswith("#"), cells[2:])
    return rows


def _plain(text: Text, number: int, line: str) -> str:
    """With the weight in place of the attributes."""
    found = _ATTRIBUTES.search(line) if line.endswith("}") else None
    if found is None:
        return line
    try:
        weight = ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", found[1])).get("weight", 1)
    except (ValueError, SyntaxError, AttributeError, TypeError, MemoryError, RecursionError):
        raise text.error(f"cannot read the attributes {found[1]!r:.60}", number) from None
    return f"{line[: found.start(1)]}{weight}"


def _integer(word: str) -> int | None:
    if not _INTEGER.fullmatch(word) or not (value := float(word)).is_integer():
        return None
    return int(value)


def _has_counts(rows: list[_Row]) -> bool:
    """Whether the first row is Gset's "nodes edges". Without weights, both must fit the rest."""
    counts = [_integer(cell) for cell in rows[0].cells]
    if len(counts) != 2 or counts[0] is None or counts[1] is None:
        return False
    if len(rows) > 1 and len(rows[1].cells) == 3:
        return True
    if counts[1] != len(rows) - 1 or counts[0] < 1:
        return False
    ends = {_integer(cell) for row in rows[1:] for cell in row.cells[:2]}
    known = [end for end in ends if end is not None]
    return len(known) == len(ends) and max(known, default=0) - (0 not in ends) < counts[0]


def _numbered(text: Text, header: _Row, rows: list[_Row]) -> GraphData:
    """The nodes are 1 to n, or 0 to n − 1 if there is a node 0."""
    nodes, edges = _integer(header.cells[0]), _integer(header.cells[-1])
    if nodes is None or edges is None or not 0 <= nodes <= MOST_NODES:
        raise text.error(f"expected up to {MOST_NODES:,} nodes, and the edges' count", header.line)
    weight = _weights(text, rows)
    if edges != len(rows):
        message = f"this line declares {edges:,} edges, but the file has {len(rows):,}"
        raise text.error(message, header.line)
    ends = [_integer(cell) for row in rows for cell in row.cells[:2]]
    labels = range(nodes) if 0 in ends and nodes not in ends else range(1, nodes + 1)
    for index, end in enumerate(ends):
        if end is None or end not in labels:
            line, cells = rows[index // 2]
            expected = f"expected a node from {labels.start} to {labels.stop - 1}"
            raise text.error(f"{expected}, not {cells[index % 2]!r:.40}", line)
    return simple_graph(labels, np.array(ends, np.int64) - labels.start, weight)


def _from_matrix_market(text: Text, rows: list[_Row]) -> GraphData:
    line, size = rows[0]
    if len(size) != 3 or size[0] != size[1]:
        raise text.error("expected the size of a square matrix in coordinate form", line)
    return _numbered(text, rows[0], rows[1:])


def _without_header(text: Text, rows: list[_Row]) -> list[_Row]:
    """The rows' nodes and weights, found by their columns' names if there are any."""
    # A title may stand above a header that we know.
    top = next((k for k, row in enumerate(rows[:_TITLE_ROWS]) if _named_ends(row)), 0)
    if any(len(row.cells) == len(rows[top].cells) and all(row.cells) for row in rows[:top]):
        top = 0  # Those are edges, and a node happens to bear a column's name.
    names, body = [cell.lower() for cell in rows[top].cells], rows[top + 1 :]
    if (ends := _named_ends(rows[top])) is None:
        if names[1:] == ["weight"]:
            raise text.error("the columns must be two nodes and a weight", rows[0].line)
        numbered = body and all(_integer(c) is not None for row in body for c in row.cells[:2])
        titled = len(names) >= 2 and not any(re.match(r"[-+.]?\d", name) for name in names)
        weighted = len(names) == 3 and body and re.match(r"[-+.]?\d", body[0].cells[-1])
        if not (titled and (numbered or weighted)):
            return rows
        if len(names) > 3 or not names[0]:
            ends = (names[1], names[2]) if not names[0] and len(names) > 2 else (names[0], names[1])
        else:
            return body
    columns = [names.index(name) for name in ends]
    others = [index for index, name in enumerate(names) if name and index not in columns]
    named = [names.index(name) for name in _WEIGHTS if name in names]
    lone = (
        len(others) == 1 and body and re.match(r"[-+.]?\d", "".join(body[0].cells[others[0] :][:1]))
    )
    columns += named[:1] or (others if lone and names[others[0]] not in ("id", "index") else [])
    for line, cells in body:
        if not max(columns) < len(cells) <= len(names):
            raise text.error(f"there are {len(cells)} columns, not {len(names)}", line)
    return [_Row(line, [cells[index] for index in columns]) for line, cells in body]


def _named_ends(row: _Row) -> tuple[str, str] | None:
    names = {cell.lower() for cell in row.cells}
    return next((pair for pair in _ENDS if set(pair) <= names), None)


def _weights(text: Text, rows: list[_Row]) -> Floats | None:
    """The third column, if there is one. Every row must be like the first."""
    width = min(len(rows[0].cells), 3) if rows else 2
    for line, cells in rows:
        if len(cells) != max(width, 2) or not all(cells):
            expected = "two nodes" + (" and a weight" if width == 3 else "")
            raise text.error(f"expected {expected}, not {' '.join(cells)!r:.60}", line)
    if width < 3:
        return None
    weights = []
    for line, (_, _, cell) in rows:
        weight = None if _GROUPED.fullmatch(cell) else as_number(cell.replace(",", "."))
        if weight is None or not math.isfinite(weight):
            raise text.error(f"expected a weight, as in 1250.5, not {cell!r:.40}", line)
        weights.append(weight)
    return np.array(weights)

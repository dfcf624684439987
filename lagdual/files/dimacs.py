"""Graphs in the formats of the second DIMACS challenge, text and binary."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.files.graph_data import MOST_NODES, GraphData, simple_graph
from lagdual.files.text import Text, as_number

_PROBLEM = re.compile(r"^[ \t]*p[ \t]+[a-z]\S*[ \t]+\S+[ \t]+\S+", re.M | re.I)
_EDGE = re.compile(r"^[ \t]*e[ \t]+\d+[ \t]+\d+\s*$", re.M | re.I)
_PLAIN_RUN = re.compile(r"^((?:e +\d{1,9} +\d{1,9} *\n){16,}+)", re.M | re.ASCII)
_LENGTH = re.compile(rb"(\d{1,9}) *\r?\n")
# Geometric graphs carry their generator's dimension, coordinates and parameters.
_IGNORED = ("d", "v", "x", "end")


def is_dimacs(text: Text) -> bool:
    """Whether the text has a DIMACS problem line, or lacks it but starts with `e` lines."""
    if _PROBLEM.search(text.content):
        return True
    lines = text.content[:4000].split("\n")[:20]
    data = [line for line in lines if line.split()[:1] not in ([], ["c"])]
    return bool(data) and all(map(_EDGE.match, data))


def read_text(text: Text) -> GraphData:
    lines = _Lines(text)
    ends = np.concatenate([*lines.runs, np.array(lines.ends, np.int64)]).reshape(-1, 2)
    weight = np.array(lines.weights)
    if 0 < len(weight) < len(ends):
        raise text.error("some edges have a weight, but this one has none", lines.unweighted)
    graph = simple_graph(range(1, lines.nodes + 1), ends, weight if len(weight) else None)
    notes, listed, distinct = graph.notes, len(ends), len(graph.first)
    # Some files count each edge from both of its ends.
    if lines.edges not in (listed, distinct, 2 * listed, 2 * distinct, listed / 2):
        count = f"declares {lines.edges:,} edges, but the file has {listed:,}"
        if listed < lines.edges:
            raise text.error(f"this line {count}. Is it cut short?", lines.problem)
        notes += (f"Line {lines.problem} {count}.",)
    elif listed and lines.edges == 2 * listed:
        notes += (f"Line {lines.problem} declares twice as many edges as the file has.",)
    return replace(graph, node_weights=lines.node_weights(), notes=notes)


def read_binary(path: Path, data: bytes) -> GraphData | None:
    """Read the binary format, or return None if the data is not in it.

    It has the preamble's length, the preamble, and the adjacency matrix's lower triangle by rows,
    high bit first.
    """
    size = _LENGTH.match(data)
    if size is None:
        return None
    body = size.end() + int(size[1])
    if not _PROBLEM.search(data[size.end() : body].decode("latin-1")):
        return None
    preamble = Text(path, b"\n" + data[size.end() : body])
    lines, bits = _Lines(preamble), np.frombuffer(data[body:], np.uint8)
    eights, rest = divmod(lines.nodes, 8)
    needed = (4 * eights + rest) * (eights + 1)
    if len(bits) < needed or data[body + needed :].strip():
        message = f"{lines.nodes:,} nodes need {needed:,} bytes of edges, but there are"
        raise preamble.error(f"{message} {len(bits):,}", lines.problem)
    start = np.concatenate([[0], np.cumsum(np.arange(lines.nodes) // 8 + 1)])
    byte, bit = np.divmod(np.flatnonzero(np.unpackbits(bits[:needed])), 8)
    row = np.searchsorted(start, byte, "right") - 1
    column = 8 * (byte - start[row]) + bit
    if (column > row).any():
        raise preamble.error("the edges are damaged: one lies above the diagonal")
    graph = simple_graph(range(1, lines.nodes + 1), np.c_[column, row], None)
    return replace(graph, node_weights=lines.node_weights())


class _Lines:
    """Parses DIMACS lines. `problem` and `unweighted` are line numbers, for messages."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.problem = self.unweighted = self.nodes = self.edges = 0
        self.ends: list[int] = []
        self.weights: list[float] = []
        self.weight_of_node: dict[int, float] = {}
        self.runs: list[Ints] = []
        """The edges' ends from long runs of plain `e` lines, which NumPy parses in one call."""
        self.line = 0
        for index, part in enumerate(_PLAIN_RUN.split(text.content)):
            if not (index % 2 and self._read_run(part)):
                self._read_lines(part)
        if not self.problem:
            raise text.error("there is no line 'p edge NODES EDGES'")

    def node_weights(self) -> Floats | None:
        if not self.weight_of_node:
            return None
        weights = np.ones(self.nodes)
        weights[list(self.weight_of_node)] = list(self.weight_of_node.values())
        return weights

    def _read_run(self, run: str) -> bool:
        ends = np.fromstring(run.replace("e", " "), np.int64, sep=" ") - 1
        if ends.min() < 0 or ends.max() >= self.nodes:
            return False
        self.runs.append(ends)
        self.line = self.unweighted = self.line + len(ends) // 2
        return True

    def _read_lines(self, part: str) -> None:
        for content in part.removesuffix("\n").split("\n") if part else ():
            self.line += 1
            if words := content.split():
                self._read(words[0].lower(), words[1:])

    def _read(self, kind: str, words: list[str]) -> None:
        if kind == "e" and self.problem and len(words) in (2, 3):
            self.ends += self._node(words[0]), self._node(words[1])
            if len(words) == 3:
                self.weights.append(self._number(words[2]))
            else:
                self.unweighted = self.line
        elif kind[0] in "c#%" or kind in _IGNORED:
            pass
        elif kind == "p" and not self.problem:
            self._read_problem(words)
        elif not self.problem:
            raise self.text.error("expected the line 'p edge NODES EDGES' first", self.line)
        elif kind == "n" and len(words) == 2:
            self.weight_of_node[self._node(words[0])] = self._number(words[1])
        else:
            found = " ".join([kind, *words])
            raise self.text.error(f"expected 'e NODE NODE', not {found!r:.60}", self.line)

    def _read_problem(self, words: list[str]) -> None:
        counts = words[1:3]
        if len(counts) < 2 or not all(word.isdecimal() and len(word) < 40 for word in counts):
            raise self.text.error("expected 'p edge NODES EDGES'", self.line)
        if words[0].lower() in ("cnf", "wcnf", "sp", "max", "min", "asn"):
            raise self.text.error(f"a {words[0]!r} problem is not an undirected graph", self.line)
        self.problem, self.nodes, self.edges = self.line, int(counts[0]), int(counts[1])
        if self.nodes > MOST_NODES:
            raise self.text.error(f"the limit is {MOST_NODES:,} nodes", self.line)

    def _node(self, word: str) -> int:
        if word.isdecimal() and len(word) < 16 and 1 <= (node := int(word)) <= self.nodes:
            return node - 1
        message = f"expected a node from 1 to {self.nodes}, not {word!r:.40}"
        raise self.text.error(message, self.line)

    def _number(self, word: str) -> float:
        number = as_number(word)
        if number is None or not np.isfinite(number):
            raise self.text.error(f"expected a weight, not {word!r:.40}", self.line)
        return number

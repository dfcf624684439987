"""Compiling a block of bounded integers into a decision diagram.

The variables are decided one after another. A state holds the partial sums of the rows that are
open, and equal states are merged, so that each solution of the block is a path in a small acyclic
graph. Pricing is then a shortest path, for any costs. See D. Bergman, A. A. Cire, W.-J. van Hoeve
and J. Hooker, "Decision diagrams for optimization", and for the suppression of zeros S. Minato,
"Zero-suppressed BDDs for set manipulation in combinatorial problems".
"""

import hashlib
import heapq
import itertools
from collections.abc import Callable, Iterator
from copy import deepcopy
from functools import lru_cache
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.blocks import diagram_kernels as kernels
from lagdual.blocks.diagram_kernels import DEAD, Graph, Levels
from lagdual.core.arrays import Floats, Ints, segment_of, starts_from_counts
from lagdual.core.budget import charge
from lagdual.model.block_models import BlockModels
from lagdual.model.linear import ROUNDING, LinearModel

# Each order of the variables is tried with the first limit on operations, and then with the second.
_OPERATIONS = 25_000_000, 150_000_000
_OPERATION_WORK, _ORDER_WORK = 2e-9, 1.5e-3
# The memory of one compilation: the numbers in a level's states, and the arcs before reduction.
_MOST_STATE_ENTRIES, _MOST_RAW_ARCS = 2_000_000, 8_000_000
# Pricing on a larger diagram takes about as long as the MIP solver does on an easy block.
_MOST_ARCS = 2_000_000
_SMALL_OPERATIONS, _MOST_SMALL_ARCS = 5_000_000, 50_000
# With so few points, any order of the variables will do.
TINY_BITS = 12
# In bulk, so many blocks are compiled in one call, each with at most so many arcs.
_BULK, _BULK_ARCS, _DIAGRAM_WORK = 2000, 20_000, 1e-5
# The arcs of all a model's diagrams, at 12 bytes each.
_MOST_TOTAL_ARCS = 20_000_000
# The spectral order needs a dense eigenproblem of the rows or the columns, whichever are fewer.
_MOST_EIGEN_ORDER = 1500
# After so many failures in a row, blocks of that size are left to the MIP solver untried.
_MOST_FAILURES = 2


class Diagram(NamedTuple):
    """A block's solutions, as the paths from the graph's last node. With no node, it has none."""

    graph: Graph
    columns: Ints
    """By level. -1 stands for a variable that is not the block's own, and so has no cost."""

    @property
    def is_empty(self) -> bool:
        return not len(self.graph.level)

    def restricted(self, lower: Floats, upper: Floats, columns: Ints) -> Diagram:
        """The paths within new bounds, for a block with other `columns`. All three are by level."""
        graph, forced = self.graph, np.r_[0, np.cumsum((lower > 0) | (upper < 0))]
        out, node_of = _room(len(graph.level), len(graph.child)), np.empty_like(graph.level)
        root = kernels.restrict(graph, lower, upper, forced, node_of, out)
        charge(_OPERATION_WORK * 5 * len(graph.child) + 5e-5)
        return Diagram(_trimmed(out, root), columns)


DiagramSource = Callable[[LinearModel, Ints], Diagram | None]
"""Given a node's model and a block's columns in it: the block's diagram, if it has one."""


class DiagramCompiler:
    """Compiles the blocks of one model. Those that differ only in their costs share a diagram."""

    def __init__(self) -> None:
        self._known: dict[bytes, Diagram | None] = {}
        self._arcs = 0
        self._failed_sizes: list[int] = []

    def of_block(self, models: BlockModels, block: int) -> Diagram | None:
        """The diagram of a block of bounded integers. None if it would be too large."""
        if (key := hashlib.sha256(models.key(block)).digest()) not in self._known:
            self._known[key] = self._compiled(models[block])
        known, columns = self._known[key], models.columns(block)
        return known and known._replace(columns=columns[known.columns])

    def in_bulk(self, models: BlockModels, blocks: Ints, widths: Ints) -> dict[int, Diagram]:
        """The diagrams of those of many blocks that are quickly compiled in their own order."""
        found: dict[int, Diagram] = {}
        for first in range(0, len(blocks), _BULK):
            own, start = blocks[first:][:_BULK], starts_from_counts(widths[first:][:_BULK])
            model, columns = models.joined(own)
            prepared = _levels(model, np.arange(len(columns)))
            if prepared is None or self._arcs > _MOST_TOTAL_ARCS:
                continue
            states, table = (
                np.empty((2, _BULK_ARCS, prepared[1])),
                np.empty(4 * _BULK_ARCS, np.int32),
            )
            child, width = np.empty(_BULK_ARCS, np.int32), np.zeros(widths.max() + 1, np.int64)
            work = states, table, child, width, np.empty((2, _BULK_ARCS), np.int32)
            out, places = _room(*[_BULK * _BULK_ARCS // 20] * 2), np.full((len(own), 3), -1)
            made = kernels.compile_each(prepared[0], start, work, 30 * _BULK_ARCS, out, places)
            charge(_OPERATION_WORK * made + _DIAGRAM_WORK * len(own))
            ends = zip(own.tolist(), pairwise(start.tolist()), places.tolist(), strict=True)
            for block, (low, high), (node, arc, count) in ends:
                if count >= 0:
                    first_arc = out.first_arc[node : node + count + 1]
                    arcs = slice(arc, arc + int(first_arc[-1]))
                    parts = (
                        out.level[node : node + count],
                        first_arc,
                        out.child[arcs],
                        out.value[arcs],
                    )
                    found[block] = Diagram(Graph(*parts), columns[low:high])
                    self._arcs += arcs.stop - arc
        return found

    def _compiled(self, block: LinearModel) -> Diagram | None:
        size, failed = len(block.cost), self._failed_sizes
        if sum(0.8 * each <= size for each in failed) >= _MOST_FAILURES:
            return None
        diagram = None
        if self._arcs < _MOST_TOTAL_ARCS:
            diagram = _first_that_fits(block, _OPERATIONS, _MOST_ARCS)
        if diagram is None:
            failed.append(size)
        else:
            self._arcs += len(diagram.graph.child)
            failed[:] = [each for each in failed if 0.8 * each > size]
        return diagram


def small_diagram(block: LinearModel) -> Diagram | None:
    """A block's diagram, if it is small enough for a search that passes over it many times."""
    if not len(block.cost):
        terminal = _room(1, 0)
        terminal.level[:], terminal.first_arc[:] = 0, 0
        return Diagram(terminal, np.arange(0))
    return _first_that_fits(block, (_SMALL_OPERATIONS,), _MOST_SMALL_ARCS)


def _first_that_fits(block: LinearModel, limits: tuple[int, ...], arcs: int) -> Diagram | None:
    ranges = block.upper - block.lower
    if ranges.sum() > _MOST_RAW_ARCS / 100:
        return None
    is_tiny = np.log2(ranges + 1).sum() <= TINY_BITS
    orders = [np.arange(len(ranges))] if is_tiny else _orders(block.matrix)
    for operations, order in itertools.product(limits, orders):
        graph = _compile(block, order, operations)
        if graph is not None and len(graph.child) <= arcs:
            return Diagram(graph, order)
    return None


def _orders(matrix: sp.csr_array) -> list[Ints]:
    """They depend only on the pattern of the matrix, which many blocks share."""
    charge(_ORDER_WORK + 2e-10 * min(*matrix.shape, _MOST_EIGEN_ORDER) ** 3)
    pattern = (each.astype(np.int32).tobytes() for each in (matrix.indices, matrix.indptr))
    return _orders_of_pattern(*pattern, matrix.shape)


@lru_cache(maxsize=32)
def _orders_of_pattern(columns: bytes, starts: bytes, shape: tuple[int, int]) -> list[Ints]:
    pattern = [np.frombuffer(each, np.int32).copy() for each in (columns, starts)]
    return list(_spectral_orders(sp.csr_array((np.ones(len(pattern[0])), *pattern), shape)))


def _spectral_orders(matrix: sp.csr_array) -> Iterator[Ints]:
    """Orders of the columns in which few rows are open at a time.

    The first sorts by the Fiedler vector of the graph in which a row of k variables joins them with
    the weight 1/k². The second sorts the rows so, and the columns by their first row: that suits
    variables which each span an interval of time.
    """
    import scipy.linalg

    if not 2 < min(matrix.shape) <= _MOST_EIGEN_ORDER:
        yield np.arange(matrix.shape[1])
        return
    pattern, lengths = (matrix != 0).astype(float), np.diff(matrix.indptr)
    root_degree = np.sqrt((1 / lengths) @ pattern)
    scaled = sp.diags_array(1 / lengths) @ pattern @ sp.diags_array(1 / root_degree)
    by_rows = scaled.shape[0] < scaled.shape[1]
    gram = (scaled @ scaled.T if by_rows else scaled.T @ scaled).toarray()
    vector = scipy.linalg.eigh(gram)[1][:, -2]
    fiedler = (scaled.T @ vector if by_rows else vector) / root_degree
    fiedler = (fiedler / fiedler[np.abs(fiedler).argmax()]).round(9)
    spectral = np.argsort(-fiedler, kind="stable")
    place, columns = np.argsort(spectral), pattern.tocsc()
    row_place = np.argsort(np.argsort(pattern @ place / lengths, kind="stable"))
    by_first_row = np.lexsort(
        (place, np.minimum.reduceat(row_place[columns.indices], columns.indptr[:-1]))
    )
    # With many columns to a row, each lies in many rows, and the first of them is what matters.
    is_wide = matrix.shape[1] > 5 * matrix.shape[0]
    yield from (by_first_row, spectral) if is_wide else (spectral, by_first_row)


def _compile(block: LinearModel, order: Ints, operations: int) -> Graph | None:
    if (prepared := _levels(block, order)) is None:
        return None
    levels, slots = prepared
    most_states = min(_MOST_STATE_ENTRIES // slots, 200_000)
    states, table = np.empty((2, most_states, slots)), np.empty(4 * most_states + 4, np.int32)
    child, width = np.empty(_MOST_RAW_ARCS, np.int32), np.zeros(len(order) + 1, np.int64)
    made = kernels.expand(levels, states, table, child, width, operations)
    charge(_OPERATION_WORK * abs(made) + _ORDER_WORK / 2)
    if made < 0:
        return None
    out = _room(int(width.sum()) + 1, int(width[:-1] @ levels.values))
    node_of = np.empty((2, int(width.max())), np.int32)
    return _trimmed(out, kernels.reduce(levels, child, width, table, node_of, out))


def _levels(block: LinearModel, order: Ints) -> tuple[Levels, int] | None:
    """The block's entries by level, and the most open rows. None if its sums are too large."""
    matrix = sp.csr_array(block.matrix[:, order]).sorted_indices()
    lower, upper, level = block.lower[order], block.upper[order], matrix.indices
    row, ends = segment_of(matrix.indptr), matrix.indptr[1:] - 1
    terms = matrix.data * [lower[level], upper[level]]
    reach = np.bincount(row, np.abs(terms).max(axis=0))
    if reach.sum() > 1e12:
        return None
    # The least and the most that the later variables can add to each entry's row.
    totals = np.cumsum([terms.min(axis=0), terms.max(axis=0)], axis=1)
    rest, is_exact = totals[:, ends[row]] - totals, np.bincount(row, matrix.data % 1 != 0) == 0
    least_rest, most_rest = np.where(is_exact[row], rest.round(), rest)
    slack = block.integer_row_tolerance + ROUNDING * reach * ~is_exact
    low, high = block.row_lower - slack, block.row_upper + slack
    low, high = np.where(is_exact, [np.ceil(low), np.floor(high)], [low, high])[:, row]
    # With decimal data those sums are rounded. They only prune and merge states, so a margin keeps
    # them safe. At a row's last entry they are exactly zero.
    is_last = np.arange(len(row)) == ends[row]
    margin = 4 * ROUNDING * reach.sum() * ~(is_last | is_exact[row])
    safe_from, safe_to = low - least_rest + margin, high - most_rest - margin
    safe_sum = np.where(is_last, 0.0, np.where(np.isfinite(low), safe_from, safe_to))
    slot, slots = _slots(level[matrix.indptr[:-1]], level[ends])
    by_level = np.argsort(level, kind="stable")
    by_entry: list[Any] = [
        slot[row],
        matrix.data,
        low - most_rest - margin,
        high - least_rest + margin,
    ]
    by_entry += [safe_from, safe_to, np.where(np.isfinite(safe_sum), safe_sum, 0.0)]
    first_entry = np.searchsorted(level[by_level], np.arange(len(order) + 1))
    values = (upper - lower + 1).astype(np.int64)
    return Levels(lower, values, first_entry, *(each[by_level] for each in by_entry)), slots


def _slots(opens: Ints, closes: Ints) -> tuple[Ints, int]:
    """Each row's place in a state. Rows that are not open at the same time share one."""
    slot, count, held = np.empty(len(opens), np.int64), 0, list[tuple[int, int]]()
    for row in np.argsort(opens, kind="stable").tolist():
        if held and held[0][0] < opens[row]:
            slot[row] = heapq.heappop(held)[1]
        else:
            slot[row], count = count, count + 1
        heapq.heappush(held, (int(closes[row]), int(slot[row])))
    return slot, count


def _room(nodes: int, arcs: int) -> Graph:
    level, first_arc, child = (np.empty(size, np.int32) for size in (nodes, nodes + 1, arcs))
    return Graph(level, first_arc, child, np.empty(arcs))


def _trimmed(graph: Graph, root: int) -> Graph:
    """The root is the last node that was made, unless it is dead."""
    arcs = 0 if root == DEAD else graph.first_arc[root + 1]
    kept = graph.level[: root + 1], graph.first_arc[: root + 2], graph.child[:arcs]
    return Graph(*deepcopy(kept), graph.value[:arcs].copy())

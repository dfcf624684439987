"""Blocks that choose items with no conflict among them: stable sets, and knapsacks with conflicts.

A binary may switch the whole block off. Branching keeps this shape: a pair that is kept apart is
one more conflict, and a pair that is kept together becomes one item.
"""

import math
import time
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.blocks import conflict_kernels as kernels
from lagdual.blocks.restricted import Decisions, Priced, Question, as_rows
from lagdual.core.arrays import Floats, Ints, segment_of, sums_by
from lagdual.core.budget import charge
from lagdual.model.linear import ROUNDING, LinearModel
from lagdual.model.propagation import tighten

CONFLICT_NAMES = "stable set", "knapsack with conflicts"
_MOST_ITEMS, _MOST_CELLS, _MOST_SOLUTIONS = 2000, 2_000_000, 100
_QUICK_OPERATIONS, _PROGRAM_OPERATIONS = 1_000_000, 200_000_000
_CALL_WORK, _OPERATION_WORK = 2e-4, 1.5e-9


class _Packing(NamedTuple):
    """The items that the decisions leave, if the block is switched on."""

    base: Floats
    """What every solution has."""
    amounts: sp.csr_array
    """By item: what it adds to the variables."""
    weight: Floats
    conflicts: sp.csr_array
    capacity: float


class ConflictBlock:
    """A `Pricer`, and a `DynamicProgram`."""

    obeys_bounds = True

    def __init__(
        self, root: Decisions, switch: int, weight: Floats, capacity: float, conflicts: sp.coo_array
    ) -> None:
        """`root` has the bounds while the `switch` is on. That is -1 if there is none."""
        self.root, self.switch, self.weight, self.capacity = root, switch, weight, capacity
        self.conflicts = conflicts
        self.name = CONFLICT_NAMES[capacity < math.inf]
        items, cells, self._cells_per_unit = int(_pieces(root.upper).sum()) + 1, 0, 0.0
        if capacity < math.inf:
            is_whole = (weight % 1 == 0).all() and capacity * items <= _MOST_CELLS
            self._cells_per_unit = 1.0 if is_whole else _MOST_CELLS / 8 / items / capacity
            cells = int(capacity * self._cells_per_unit + 1e-9) + 1
        self._work = kernels.workspace(items, cells)
        self._last: tuple[Decisions, _Packing | None] | None = None

    @cached_property
    def _elimination(self) -> Ints:
        """Each variable's place, if the one with the fewest conflicts left always goes next.

        In that order the cover by cliques is exact for a chordal graph, and tight for a sparse one.
        """
        graph = sp.csr_array(self.conflicts + self.conflicts.T)
        degree, place = np.diff(graph.indptr) * 1.0, np.zeros(graph.shape[0], np.int64)
        for turn in range(len(place)):
            place[variable := int(degree.argmin())], degree[variable] = turn, np.inf
            degree[graph.indices[slice(*graph.indptr[variable : variable + 2])]] -= 1
        return place

    def solve(self, cost: Floats, x: Floats, is_warm: bool, accuracy: float) -> float:
        own = Decisions(0 * self.root.lower, self.root.upper)
        decisions = own if self._last is None else self._last[0]
        priced = self._best(Question(cost, decisions, -math.inf), _PROGRAM_OPERATIONS)
        x[:] = priced.solutions[[0]].toarray()[0]
        return (
            priced.bound if cost @ x - priced.bound <= accuracy + 1e-9 * abs(cost) @ x else np.nan
        )

    def price(self, question: Question) -> Priced:
        left = min(max(question.deadline - time.perf_counter(), 0.1), 1e6) / _OPERATION_WORK
        return self._best(question, int(left) if question.is_exact else _QUICK_OPERATIONS)

    def _best(self, question: Question, limit: int) -> Priced:
        cost, decisions = question.cost, question.decisions
        if self._last is None or self._last[0] is not decisions:
            self._last = decisions, self._packing(decisions)
        bound, solutions = math.inf, np.zeros((0, len(cost)))
        if (packing := self._last[1]) is not None:
            fixed = float(cost @ packing.base)
            most, chosen = self._search(packing, cost, fixed - question.wanted, limit)
            bound = fixed - most - 1e3 * ROUNDING * (abs(fixed) + most)
            solutions = packing.base + (packing.amounts.T @ chosen.T).T
        if self.switch >= 0 and not decisions.lower.any():
            is_best = not len(solutions) or cost @ solutions[0] >= 0
            solutions = np.insert(solutions, 0 if is_best else len(solutions), 0.0, axis=0)
            bound = min(bound, 0.0)
        return Priced(bound, as_rows(solutions, len(cost)))

    def _search(
        self, packing: _Packing, cost: Floats, wanted: float, limit: int
    ) -> tuple[float, Floats]:
        """A bound on the profit, and by solution the items chosen."""
        profit, graph, work = -(packing.amounts @ cost), packing.conflicts, self._work
        useful = np.flatnonzero(profit > 0)
        if self.capacity < math.inf:  # Past the items with conflicts, the table's bound is exact.
            key = -profit[useful] / (packing.weight[useful] + 1e-300)
            order = useful[np.lexsort((key, np.diff(graph.indptr)[useful] == 0))]
        else:
            first = packing.amounts.indices[packing.amounts.indptr[useful]]
            order = useful[np.argsort(self._elimination[first], kind="stable")]
        rank, weight = np.full(len(profit), -1), packing.weight[order]
        rank[order] = np.arange(len(order))
        conflicts = np.zeros((len(order), work.free.shape[1]), np.uint64)
        lists = graph.indptr.astype(np.int64), graph.indices.astype(np.int64)
        kernels.fill_conflicts(*lists, order, rank, conflicts)
        size = (weight * self._cells_per_unit).astype(np.int64)
        items = kernels.Items(
            profit[order], weight, size, conflicts, packing.capacity, self._cells_per_unit
        )
        answers = np.zeros((_MOST_SOLUTIONS, len(order)), bool)
        most = kernels.solve(items, work, float(wanted), limit, answers)
        charge(_CALL_WORK + _OPERATION_WORK * (work.operations[0] + 2 * graph.nnz))
        count = max(int(answers.any(axis=1).sum()), 1)
        chosen = np.zeros((count, len(profit)))
        chosen[:, order] = answers[:count]
        return most, chosen

    def _packing(self, decisions: Decisions) -> _Packing | None:
        """None if the block cannot be switched on."""
        charge(3 * _CALL_WORK)
        lower = np.maximum(decisions.lower, self.root.lower)
        upper, width = np.minimum(decisions.upper, self.root.upper), len(lower)
        label = np.arange(width)
        for first, second in decisions.together:
            label[label == label[second]] = label[first]
        ends = np.c_[self.conflicts.coords, np.array(decisions.apart, int).reshape(-1, 2).T]
        one, other = label[np.c_[ends, ends[::-1]]]
        if decisions.together:
            lower = np.maximum(lower, sums_by(label, lower > 0, width)[label] > 0)
            upper = np.where(sums_by(label, upper == 0, width)[label] > 0, 0.0, upper)
        is_barred = sums_by(one, (one == other) | (lower[other] > 0), width) > 0
        upper = np.where(is_barred[label], 0.0, upper)
        capacity = self.capacity - float(self.weight @ lower)
        if (lower > upper).any() or capacity < 0:
            return None
        # A general integer becomes items of 1, 2, 4, ... units, and one for the rest.
        span = upper - lower
        pieces = _pieces(span)
        variable = np.repeat(np.arange(width), pieces)
        piece = np.arange(len(variable)) - (np.cumsum(pieces) - pieces)[variable]
        units = np.minimum(2.0**piece, span[variable] - 2.0**piece + 1)
        keys, item = np.unique(label[variable] * 64 + piece, return_inverse=True)
        amounts = sp.csr_array((units, (item, variable)), (len(keys), width))
        is_kept = (span[one] > 0) & (span[other] > 0)
        edges = np.searchsorted(keys, 64 * np.array([one[is_kept], other[is_kept]]))
        conflicts = sp.csr_array((np.ones(edges.shape[1]), tuple(edges)), (len(keys),) * 2)
        return _Packing(lower, amounts, amounts @ self.weight, conflicts, capacity)


def _pieces(span: Floats) -> Ints:
    return np.ceil(np.log2(span + 1)).astype(np.int64)


def recognize_conflicts(block: LinearModel) -> ConflictBlock | None:
    """Each row must be a clique of binaries, apart from one capacity, once any switch is on."""
    is_plain = block.integer & (block.lower == 0) & np.isfinite(block.upper)
    if not is_plain.all() or _pieces(block.upper).sum() > _MOST_ITEMS:
        return None
    row, column, entry = block.entry_row, block.matrix.indices, block.matrix.data
    opens = np.isfinite(np.where(entry < 0, block.row_upper[row], block.row_lower[row]))
    switches, lower, upper = np.unique(column[opens]), block.lower.copy(), block.upper.copy()
    if len(switches) > 1 or (upper[switches] != 1).any() or block.broken_rows(lower).any():
        return None
    upper[switches] = 0
    if len(switches) and tighten(block, lower, upper).upper.any():
        return None
    lower[switches] = upper[switches] = 1
    _, upper, live, impossible = tighten(block, lower, upper)
    if impossible.any() or block.broken_rows(lower).any():
        return None
    shift = block.matrix @ lower
    room = np.minimum(block.row_upper - shift, shift - block.row_lower)[live]
    is_item = (upper > lower)[None].astype(float)
    rows = sp.csr_array(block.absolute_matrix[live].multiply(is_item))
    rows.eliminate_zeros()
    room += block.integer_row_tolerance[live] + ROUNDING * room
    is_clique = _are_cliques(rows, room, upper)
    if np.count_nonzero(~is_clique) > 1:
        return None
    weight, capacity = np.zeros(len(lower)), math.inf
    for place in np.flatnonzero(~is_clique).tolist():
        weight, capacity = rows[[place]].toarray()[0], float(room[place])
        capacity = float(math.floor(capacity)) if (weight % 1 == 0).all() else capacity
    cliques = rows[is_clique]
    conflicts = sp.coo_array(sp.triu(cliques.T @ cliques, 1))
    charge(10 * _CALL_WORK + 20 * _OPERATION_WORK * (conflicts.nnz + block.matrix.nnz))
    switch = int(switches[0]) if len(switches) else -1
    return ConflictBlock(Decisions(lower, upper), switch, weight, capacity, conflicts)


def _are_cliques(rows: sp.csr_array, room: Floats, upper: Floats) -> np.ndarray:
    """By row: whether any one of its binaries fits, and no two do."""
    row, count = segment_of(rows.indptr), len(room)
    fits_alone = (rows.data <= room[row]) & (upper[rows.indices] == 1)
    ascending = np.append(rows.data[np.lexsort((rows.data, row))], [np.inf] * 2)
    two = ascending[rows.indptr[:-1]] + ascending[rows.indptr[:-1] + 1]
    is_short = np.diff(rows.indptr) < 2
    return (sums_by(row, ~fits_alone, count) == 0) & (is_short | (two > room))

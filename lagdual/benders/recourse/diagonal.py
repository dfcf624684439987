"""The blocks of a block-diagonal LP as subproblems. They need have nothing in common."""

import math
import time
from collections.abc import Callable
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from lagdual.benders.recourse import diagonal_kernels as kernels
from lagdual.benders.recourse.careful import SHALLOW
from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.benders.recourse.protocol import FeasibilityCut, RowDuals, Slopes
from lagdual.core.arrays import (
    Flags,
    Floats,
    Ints,
    segment_of,
    starts_from_counts,
    sums_by,
    sums_without_residue,
)
from lagdual.core.budget import charge
from lagdual.core.oracle import Request
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.model.block_diagonal import BlockDiagonal
from lagdual.model.family import Family
from lagdual.solvers import simplex
from lagdual.solvers.simplex_kernels import AT_LOWER, BASIC, INFEASIBLE, SOLVED, Matrix

# A block goes to HiGHS for good once the compiled method has failed on it so often in a row.
_MOST_FAILURES = 3
_CALL_WORK, _OPERATION_WORK, _SET_UP_WORK = 1e-4, 2.5e-9, 1.5e-7


class DiagonalRecourse:
    """A `Recourse` that solves all its blocks in one compiled call, each from its last basis."""

    is_cheap, is_integer = True, False

    def __init__(self, lp: BlockDiagonal, name: Callable[[int], str]) -> None:
        self.lp, self.name, count = lp, name, len(lp)
        self._blocks, self._rows, self._matrix, self._z = _arranged(lp)
        blocks, links, rows = self._blocks, len(self._rows.linked), len(lp.model.row_lower)
        self._optimality, self._feasibility = (
            kernels.BlockCuts(offset, np.zeros(links), np.zeros(rows))
            for offset in (lp.least_costs(), np.zeros(count))
        )
        self.value, self.bound = self._optimality.offset.copy(), np.full(count, np.inf)
        self.x, self.interior = np.zeros((2, lp.linked))
        ends = blocks.column + blocks.slack
        height, size, entries = (
            int(np.diff(each)[blocks.is_small].max(initial=0))
            for each in (blocks.slack, ends, self._matrix.start[ends])
        )
        self._room = simplex.workspace(height, size, entries)
        widest = int(np.diff(blocks.link).max(initial=0))
        self._scratch = (
            np.zeros(2),
            np.zeros(widest),
            np.zeros(widest),
            np.zeros((2, size), np.int32),
        )
        self._status, self._failures = np.zeros((2, count), np.int64)
        self._alone: dict[int, LinearRecourse] = {}
        self._slots: tuple[Ints, Ints, Ints] | None = None

    def move(self, x: Floats, interior: Floats | None = None) -> None:
        self.x, self.interior = x, x if interior is None else interior

    def estimate(self) -> None:
        """Nothing is known that solving would not give as soon."""

    def solve(self, members: range, request: Request) -> list[FeasibilityCut]:
        """Solve all blocks. An infeasible one may still get a better optimality cut."""
        deadline, status, done = time.perf_counter() + request.time_left, self._status, 0
        search = kernels.Search(
            self.x, self.interior, status, self.bound, self.value, *self._scratch
        )
        data = self._blocks, self._rows, self._matrix, self._z, self._room, search
        while done < len(status):
            if done and time.perf_counter() > deadline:
                raise Terminated(*OUT_OF_TIME)
            done, operations = kernels.solve_blocks(
                *data, self._optimality, self._feasibility, done
            )
            charge(_CALL_WORK + _OPERATION_WORK * operations)
        self._failures = np.where(status == simplex.UNSOLVED, self._failures + 1, 0)
        self._blocks.is_small[self._failures >= _MOST_FAILURES] = False
        cuts: list[FeasibilityCut] = []
        for k in np.flatnonzero(status != SOLVED).tolist():
            if status[k] == kernels.PASSED and cuts:
                continue
            cut = self._feasibility_cut(k) if status[k] == INFEASIBLE else None
            if cut is None or not self._is_deep(cut):
                cut = self._solve_alone(k, Request(time_left=deadline - time.perf_counter()))
            cuts += [] if cut is None else [cut]
        np.maximum(self.bound, self.value, out=self.bound)
        return cuts

    def cuts(self, weight: Floats, starts: Ints) -> tuple[Floats, Slopes]:
        """The blocks' costs are weighted already. `starts` must be the same at each call."""
        if self._slots is None:
            keys = segment_of(starts)[segment_of(self._blocks.link)] * self.lp.linked
            keys += self._rows.linked
            slots, slot = _distinct(keys, (len(starts) - 1) * self.lp.linked)
            self._slots = slot, *np.divmod(slots, max(self.lp.linked, 1))
        slot, group, column = self._slots
        slope = sums_without_residue(slot, self._optimality.slope, len(group))
        used = np.flatnonzero(slope)
        offsets = np.add.reduceat(self._optimality.offset, starts[:-1])
        return offsets, Slopes(slope[used], group[used], column[used])

    def row_duals(self, starts: Ints) -> list[RowDuals]:
        """The duals behind each group's optimality cut."""
        rows = np.flatnonzero(self._optimality.dual).astype(np.int32)
        ends = np.searchsorted(rows, self._blocks.row[starts[1:-1]])
        values = np.split(self._optimality.dual[rows], ends)
        return list(map(RowDuals, np.split(rows, ends), values))

    @property
    def primals(self) -> list[Floats | None]:
        """Each block's columns, after a call that has found all of them feasible."""
        values, ends = self._z.value.copy(), self._blocks.column.tolist()
        found: list[Floats | None] = [values[low:high] for low, high in pairwise(ends)]
        for k in np.flatnonzero(self._status != SOLVED).tolist():
            found[k] = self._alone[k].solution(0, self.x[self._linked(k)])[1]
        return found

    def _linked(self, k: int) -> Ints:
        return self._rows.linked[self._blocks.link[k] : self._blocks.link[k + 1]]

    def _feasibility_cut(self, k: int) -> FeasibilityCut:
        blocks, cuts = self._blocks, self._feasibility
        dual = cuts.dual[blocks.row[k] : blocks.row[k + 1]]
        rows, slope = np.flatnonzero(dual), cuts.slope[blocks.link[k] : blocks.link[k + 1]].copy()
        duals = RowDuals(blocks.row[k] + rows, dual[rows])
        return FeasibilityCut(k, float(cuts.offset[k]), slope, self._linked(k), duals)

    def _is_deep(self, cut: FeasibilityCut) -> bool:
        depth = cut.offset + cut.slope @ self.x[cut.columns]
        return bool(depth > 2 * SHALLOW * (np.abs(cut.slope).max(initial=0.0) or 1.0))

    def _solve_alone(self, k: int, request: Request) -> FeasibilityCut | None:
        """Solve a block that is large, ill-conditioned or barely infeasible."""
        blocks, linked = self._blocks, self._linked(k)
        if k not in self._alone:
            family = Family.of(self.lp.block(k, linked)).solvable(len(linked))
            self._alone[k] = LinearRecourse(family, len(linked), lambda _: self.name(k))
        alone, rows = self._alone[k], slice(*blocks.row[k : k + 2])
        alone.move(self.x[linked])
        cuts = alone.solve(range(1), request)
        self._status[k], height = simplex.UNSOLVED, rows.stop - rows.start
        if cuts:
            self._feasibility.offset[k] = cuts[0].offset
            self._feasibility.slope[blocks.link[k] : blocks.link[k + 1]] = cuts[0].slope
            self._feasibility.dual[rows] = alone.latest_ray[:height]
            return self._feasibility_cut(k)
        self._optimality.offset[k], slope = alone.forms.cut(
            alone.duals.table[alone.duals.held[0]], 0
        )
        self._optimality.slope[blocks.link[k] : blocks.link[k + 1]] = slope
        self._optimality.dual[rows] = alone.latest_duals[:height]
        self.value[k], self.bound[k] = alone.value[0], alone.bound[0]
        return None


def _arranged(lp: BlockDiagonal) -> tuple[kernels.Blocks, kernels.Rows, Matrix, kernels.Variables]:
    """The LP's arrays, scaled and numbered as the kernel needs them."""
    model, own, count = lp.model, lp.recourse, len(lp)
    charge(_SET_UP_WORK * model.matrix.nnz)
    of_row, of_column = segment_of(lp.row_start), segment_of(lp.column_start)
    has_slack = np.diff(own.indptr) != 1
    kept, single = own[has_slack], own.indptr[:-1][~has_slack]
    slack_start = starts_from_counts(np.bincount(of_row[has_slack], minlength=count))
    ends, is_integer = lp.column_start + slack_start, np.zeros(len(of_column), bool)
    row, column = segment_of(kept.indptr), kept.indices
    row_size, unit = simplex.geometric_scaling(
        np.abs(kept.data), row, column, kept.shape[0], is_integer
    )

    # Each block's slacks follow its columns.
    of_slack, slacks = of_row[has_slack], np.arange(kept.shape[0])
    z_of_column = np.arange(len(of_column)) + slack_start[of_column]
    z_of_slack = slacks + lp.column_start[of_slack + 1]

    def by_z(of_columns: Floats, of_slacks: Floats | float) -> Floats:
        values = np.empty(ends[-1])
        values[z_of_column], values[z_of_slack] = of_columns, of_slacks
        return values

    entry = np.r_[-kept.data * unit[column] / row_size[row], np.ones(len(slacks))]
    places = np.r_[row, slacks], np.r_[z_of_column[column], z_of_slack]
    by_row = sp.csr_array((entry, places), (len(slacks), ends[-1]))
    by_column, first_z = by_row.tocsc(), ends[of_slack][segment_of(by_row.indptr)]
    matrix = Matrix(
        by_column.indptr.astype(np.uint32),
        (by_column.indices - slack_start[of_slack][by_column.indices]).astype(np.uint32),
        by_column.data,
        by_row.indptr.astype(np.uint32),
        (by_row.indices - first_z).astype(np.uint32),
        by_row.data,
        np.zeros(0, np.int64),
        by_z(unit, row_size),
        np.zeros(0, np.int64),
        is_integer[:0],
    )

    cost = model.cost[lp.linked :] * unit
    sizes, first = np.abs(np.append(cost, 0.0)), lp.column_start[:-1]
    smallest = np.minimum.reduceat(np.where(sizes > 0, sizes, np.inf), first)
    largest = np.maximum.reduceat(sizes, first)
    # A penalty must not hide the other costs in the tolerance.
    size = np.where(largest > 1e-200, np.maximum(smallest, 1e-5 * largest), 1.0)
    cost_unit = np.exp2(np.floor(np.log2(size)))
    variables = kernels.Variables(
        by_z(cost / cost_unit[of_column], 0.0),
        by_z(model.lower[lp.linked :] / unit, -math.inf),
        by_z(model.upper[lp.linked :] / unit, math.inf),
        by_z(np.full(len(cost), float(AT_LOWER)), BASIC).astype(np.int8),
        np.ones(ends[-1]),
        np.zeros(len(cost)),
    )

    variable, factor = np.empty(len(of_row), np.int64), np.empty(len(of_row))
    variable[has_slack], factor[has_slack] = z_of_slack, 1 / row_size
    variable[~has_slack] = z_of_column[own.indices[single]]
    factor[~has_slack] = 1 / (own.data[single] * unit[own.indices[single]])
    technology, width = lp.technology, max(lp.linked, 1)
    of_entry = of_row[segment_of(technology.indptr)]
    keys, link = _distinct(of_entry * width + technology.indices, count * width)
    link_start = starts_from_counts(np.bincount(keys // width, minlength=count))
    rows = kernels.Rows(
        (variable - ends[of_row]).astype(np.uint32),
        factor,
        model.row_lower,
        model.row_upper,
        technology.indptr.astype(np.uint32),
        (link - link_start[of_entry]).astype(np.uint32),
        technology.data,
        (keys % width).astype(np.uint32),
    )
    is_small = np.diff(slack_start) <= simplex.MOST_ROWS
    is_small &= np.diff(kept.indptr[slack_start]) <= simplex.MOST_ENTRIES
    is_alike = _repeats(matrix.column, by_row.indptr[slack_start]) & _repeats(
        0 * unit, lp.column_start
    )
    starts = lp.column_start, lp.row_start, slack_start, link_start
    blocks = kernels.Blocks(
        *starts, cost_unit, is_small, is_alike, _repeats(rows.linked, link_start)
    )
    return blocks, rows, matrix, variables


def _repeats(values: np.ndarray, starts: Ints) -> Flags:
    """Whether each segment is the same as the one before it."""
    sizes, segment = np.diff(starts), segment_of(starts)
    differs = values != values[(np.arange(len(values)) - sizes[segment]).clip(0)]
    return (sizes == np.r_[-1, sizes[:-1]]) & (sums_by(segment, differs, len(sizes)) == 0)


def _distinct(keys: Ints, limit: int) -> tuple[Ints, Ints]:
    """The distinct keys in order, and each key's place among them. A table beats a sort."""
    if limit > 10 * len(keys):
        return np.unique(keys, return_inverse=True)
    is_used = np.zeros(limit, bool)
    is_used[keys] = True
    return np.flatnonzero(is_used), (np.cumsum(is_used) - 1)[keys]

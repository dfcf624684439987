"""Small LPs and MIPs of one pattern, solved in compiled code.

Most need a few pivots from an earlier basis, which take a tenth of the time that HiGHS needs to
start. What it leaves unsolved is for HiGHS.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, segment_of
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel
from lagdual.solvers import simplex_kernels as kernels
from lagdual.solvers.simplex_kernels import INFEASIBLE, SOLVED, UNSOLVED

__all__ = ["INFEASIBLE", "SOLVED", "UNSOLVED", "Answers", "Simplex"]

_MOST_ROWS, _MOST_ENTRIES = 5000, 100_000
_SEARCH_WORK = 1e7
_CALL_WORK, _OPERATION_WORK = 1.2e-4, 1e-9


class Answers(NamedTuple):
    """By program, for the first few. One that is infeasible is the last."""

    status: Ints
    """A search that has ended is `SOLVED`, also if it found nothing."""
    bound: Floats
    """Proven, whatever the status."""
    value: Floats
    x: Floats
    """Where `value` is below the known one."""
    duals: Floats
    """Or a ray, if the LP is infeasible."""
    bases: Ints
    """For each column and row: 0 if it is basic, 1 at its upper limit, and otherwise -1 or 2."""
    has_moved: Flags
    """Whether the basis is another than the one given."""


class Simplex:
    """Each program has its own limits, and may have its own costs and coefficients."""

    def __init__(self, matrix: sp.csr_array, integer: Flags) -> None:
        """Where the coefficients vary, `matrix` has ones of a typical size, and not zero."""
        height, width = matrix.shape
        self.width, size = width, width + height
        row, column = segment_of(matrix.indptr), matrix.indices
        row_size, unit = _sizes(np.abs(matrix.data), row, column, height, integer)
        self._factor = -unit[column] / row_size[row]
        rows, columns = np.r_[row, :height], np.r_[column, width:size]
        self._by_column = by_column = np.argsort(columns, kind="stable")
        by_row = np.argsort(rows, kind="stable")
        entry = np.r_[matrix.data * self._factor, np.ones(height)]
        self._matrix = kernels.Matrix(
            np.searchsorted(columns[by_column], np.arange(size + 1)).astype(np.uint32),
            rows[by_column].astype(np.uint32),
            entry[by_column],
            np.searchsorted(rows[by_row], np.arange(height + 1)).astype(np.uint32),
            columns[by_row].astype(np.uint32),
            entry[by_row],
            np.argsort(by_column)[by_row],
            np.r_[unit, row_size],
            np.flatnonzero(integer),
            np.r_[integer, np.zeros(height, bool)],
        )
        self._work = _work(height, size, len(entry))
        depth = 4 * int(integer.sum()) + 50 * bool(integer.any())
        self._tree = kernels.Tree(
            np.empty((depth, 3)), np.empty((depth + 2, 5)), np.zeros((2, width + 1, 2))
        )

    @staticmethod
    def suits(model: LinearModel) -> bool:
        return 0 < len(model.row_lower) <= _MOST_ROWS and model.matrix.nnz <= _MOST_ENTRIES

    @property
    def node_budget(self) -> int:
        """As many as take about as long as HiGHS needs for an easy MIP."""
        return int(np.clip(_SEARCH_WORK / (len(self._matrix.entry) + 100), 50, 20_000))

    def solve(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        bases: list[Ints | None],
        entries: Floats | None = None,
        *,
        nodes: int = 0,
        gap: float = 0.0,
        known: Floats | None = None,
    ) -> Answers:
        """Each argument has a row for each program, but `cost` may have one for all.

        The limits are those of the columns and then of the rows. With no basis, the last is used.
        Integers count only if there are `nodes` to search, for a solution better than the `known`.
        """
        count, size = lower.shape
        side = np.full((count, size), kernels.NO_BASIS, np.int8)
        for row, basis in enumerate(bases):
            if basis is not None:
                side[row] = basis
        entry = np.empty((0, 0))
        if entries is not None:
            entry = np.ascontiguousarray(
                (entries * self._factor)[:, self._by_column[: len(self._factor)]]
            )
        batch = kernels.Batch(
            np.ascontiguousarray(cost),
            entry,
            lower,
            upper,
            side,
            np.full(count, np.inf) if known is None else known.copy(),
            np.empty(count, np.int64),
            np.empty(count),
            np.empty((count, size)),
            np.empty((count, size - self.width)),
            np.empty(count, np.int64),
        )
        done = kernels.solve_all(self._matrix, self._work, self._tree, batch, float(gap), nodes)
        charge(_CALL_WORK + _OPERATION_WORK * int(self._work.tally[kernels.OPERATIONS]))
        return Answers(
            batch.status[:done],
            batch.bound[:done],
            batch.value[:done],
            batch.z[:done, : self.width],
            batch.price[:done],
            side[:done],
            batch.pivots[:done] > 0,
        )


def _sizes(
    entries: Floats, row: Ints, column: Ints, height: int, integer: Flags
) -> tuple[Floats, Floats]:
    """Powers of two that bring the coefficients near 1: each row's size, and each column's unit."""
    logs, unit = np.log2(entries), np.zeros(len(integer))
    in_row, in_column = np.bincount(row, minlength=height), np.bincount(column, minlength=len(unit))
    for _ in range(2):
        size = np.bincount(row, logs + unit[column], height) / np.maximum(in_row, 1)
        unit = (
            np.bincount(column, size[row] - logs, len(unit)) / np.maximum(in_column, 1) * ~integer
        )
    return 2.0 ** size.round(), 2.0 ** unit.round()


def _work(height: int, size: int, entries: int) -> kernels.Work:
    etas, room = height + 80, 10 * entries + 80 * min(height, 200) + 2 * height
    side = np.full(size, kernels.AT_LOWER, np.int8)
    side[size - height :] = kernels.BASIC
    by_variable = "cost", "lower", "upper", "z", "reduced", "weight", "alpha"
    return kernels.Work(
        **{name: np.zeros(size) for name in by_variable},
        side=side,
        listed=np.zeros(2 * size, np.int64),
        marked=np.zeros(size, bool),
        basic=np.zeros(height, np.int64),
        price=np.zeros(height),
        vector=np.zeros(height),
        left=np.zeros(size, np.int64),
        order=np.zeros(size, np.int64),
        eta_start=np.zeros(etas + 1, np.uint32),
        eta_row=np.zeros(etas, np.uint32),
        eta_pivot=np.zeros(etas),
        eta_index=np.empty(room, np.uint32),
        eta_entry=np.empty(room),
        tally=np.zeros(6, np.int64),
    )

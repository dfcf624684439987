"""Small LPs and MIPs with one sparsity pattern, solved in compiled code.

Most need a few pivots from an earlier basis, which take a tenth of the time that HiGHS needs to
start. The caller gives HiGHS the programs that are left unsolved.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, segment_of
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel
from lagdual.solvers import simplex_kernels as kernels
from lagdual.solvers.simplex_kernels import INFEASIBLE, SOLVED, UNSOLVED

__all__ = ["INFEASIBLE", "SOLVED", "UNSOLVED"]

# Larger programs go to HiGHS, whose factorization and pricing scale better.
MOST_ROWS, MOST_ENTRIES = 5000, 100_000
_NODES_TIMES_ENTRIES = 1e7
_CALL_WORK, _OPERATION_WORK = 1.2e-4, 1.5e-9


class Answers(NamedTuple):
    """The answers for the first few programs of a batch. An infeasible one ends the list."""

    status: Ints
    """A search that has ended is `SOLVED`, also if it found nothing."""
    bound: Floats
    """Proven, whatever the status."""
    value: Floats
    x: Floats
    """The solution. It is meaningful only if `value` is below the known value."""
    duals: Floats
    """The LP's row duals, or a Farkas ray if it is infeasible."""
    bases: Ints
    """For each column and row: 0 if it is basic, 1 at its upper limit, and otherwise -1 or 2."""
    has_moved: Flags
    """Whether the basis differs from the starting one."""


class Simplex:
    """A dual simplex solver for programs that differ in limits, costs and coefficients."""

    def __init__(self, matrix: sp.csr_array, integer: Flags) -> None:
        """Where a coefficient varies, `matrix` must hold a nonzero of its typical size."""
        height, width = matrix.shape
        self.width, size = width, width + height
        row, column = segment_of(matrix.indptr), matrix.indices
        row_size, unit = geometric_scaling(np.abs(matrix.data), row, column, height, integer)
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
        self._work = workspace(height, size, len(entry))
        depth = 4 * int(integer.sum()) + 50 * bool(integer.any())
        self._tree = kernels.Tree(
            np.empty((depth, 3)), np.empty((depth + 2, 5)), np.zeros((2, width + 1, 2))
        )

    @staticmethod
    def suits(model: LinearModel) -> bool:
        return 0 < len(model.row_lower) <= MOST_ROWS and model.matrix.nnz <= MOST_ENTRIES

    @property
    def node_budget(self) -> int:
        """The number of nodes that take about as long as HiGHS needs for an easy MIP."""
        return int(np.clip(_NODES_TIMES_ENTRIES / (len(self._matrix.entry) + 100), 50, 20_000))

    def solve(
        self,
        cost: Floats,
        lower: Floats,
        upper: Floats,
        bases: list[Ints | None] | Ints,
        entries: Floats | None = None,
        *,
        nodes: int = 0,
        gap: float = 0.0,
        known: Floats | None = None,
    ) -> Answers:
        """Solve a batch. Each argument has a row for each program, but `cost` may have just one.

        The limits are those of the columns and then of the rows. With no basis, the last is used.
        If `nodes` > 0, branch-and-bound seeks integer solutions with values below `known`.
        """
        count, size = lower.shape
        side = np.full((count, size), kernels.NO_BASIS, np.int8)
        if isinstance(bases, np.ndarray):
            side[:] = bases
        else:
            for row, basis in enumerate(bases):
                side[row] = kernels.NO_BASIS if basis is None else basis
        entry = np.empty((0, 0))
        if entries is not None:
            order = self._by_column[: len(self._factor)]
            entry = np.ascontiguousarray((entries * self._factor)[:, order])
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
        charge(_CALL_WORK + _OPERATION_WORK * int(self._work.counters[kernels.OPERATIONS]))
        return Answers(
            batch.status[:done],
            batch.bound[:done],
            batch.value[:done],
            batch.z[:done, : self.width],
            batch.price[:done],
            side[:done],
            batch.pivots[:done] > 0,
        )


def next_effort(effort: float, has_finished: bool) -> float:
    """The fraction of `node_budget` for the next search. Searches that do not finish get less."""
    return min(2 * effort, 1.0) if has_finished else max(effort / 2, 1 / 32)


def geometric_scaling(
    entries: Floats, row: Ints, column: Ints, height: int, integer: Flags
) -> tuple[Floats, Floats]:
    """Each row's size and each column's unit, in powers of two."""
    logs, unit = np.log2(entries), np.zeros(len(integer))
    in_row, in_column = np.bincount(row, minlength=height), np.bincount(column, minlength=len(unit))
    for _ in range(2):
        size = np.bincount(row, logs + unit[column], height) / np.maximum(in_row, 1)
        total = np.bincount(column, size[row] - logs, len(unit))
        unit = total / np.maximum(in_column, 1) * ~integer
    return 2.0 ** size.round(), 2.0 ** unit.round()


def workspace(height: int, size: int, entries: int) -> kernels.Work:
    """Room for a program with this many rows, variables of both kinds, and coefficients."""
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
        counters=np.zeros(6, np.int64),
    )

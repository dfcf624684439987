"""An LP whose columns and rows come and go, kept warm in HiGHS."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.model.linear import INFINITE
from lagdual.solvers.highs import SMALLEST_ENTRY
from lagdual.solvers.highs_run import SolverStatus, allow_time, new_highs, run


class Optimum(NamedTuple):
    value: float
    x: Floats
    duals: Floats


class ColumnProgram:
    """The caller scales it. Nothing that it returns is proven."""

    def __init__(self, row_lower: Floats, row_upper: Floats) -> None:
        # With strategy 0, HiGHS takes the primal simplex method if the basis is still feasible.
        self._highs = new_highs(
            presolve="off",
            simplex_strategy=0,
            small_matrix_value=SMALLEST_ENTRY,
            large_matrix_value=INFINITE,
        )
        none = np.zeros(0, np.int32)
        starts = np.zeros(len(row_lower), np.int32)
        self._highs.addRows(len(row_lower), row_lower, row_upper, 0, starts, none, np.zeros(0))
        self._bounds = np.zeros((2, 0))

    def add(
        self, cost: Floats, start: Ints, row: Ints, entry: Floats, upper: Floats | float = np.inf
    ) -> None:
        """Append columns, in compressed form, with a lower bound of zero."""
        bounds = np.zeros((2, len(cost)))
        bounds[1] = upper
        places = start[:-1].astype(np.int32), row.astype(np.int32)
        self._highs.addCols(len(cost), cost, *bounds, len(entry), *places, entry)
        self._bounds = np.concatenate((self._bounds, bounds), axis=1)

    def delete(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))
        self._bounds = np.delete(self._bounds, columns, axis=1)

    def add_rows(self, rows: sp.csr_array, first_column: int) -> None:
        """Append free rows."""
        free = np.full(rows.shape[0], np.inf)
        places = rows.indptr[:-1].astype(np.int32), (rows.indices + first_column).astype(np.int32)
        self._highs.addRows(len(free), -free, free, rows.nnz, *places, rows.data)

    def delete_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_last_limits(self, lower: Floats) -> None:
        """Give the last rows these lower limits."""
        end = self._highs.getNumRow()
        rows = np.arange(end - len(lower), end, dtype=np.int32)
        self._highs.changeRowsBounds(len(rows), rows, lower, np.full(len(rows), np.inf))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self._bounds[0]) | (upper != self._bounds[1]))
        self._bounds = np.array([lower, upper])
        self._highs.changeColsBounds(
            len(changed), changed.astype(np.int32), lower[changed], upper[changed]
        )

    def set_first_costs(self, cost: Floats) -> None:
        self._highs.changeColsCost(len(cost), np.arange(len(cost), dtype=np.int32), cost)

    def solve(self, time_left: float) -> Optimum | None:
        allow_time(self._highs, time_left)
        if run(self._highs, interruptible=False) is not SolverStatus.OPTIMAL:
            return None
        solution = self._highs.getSolution()
        x, duals = np.array(solution.col_value), np.array(solution.row_dual)
        return Optimum(self._highs.getObjectiveValue(), x.clip(*self._bounds), duals)

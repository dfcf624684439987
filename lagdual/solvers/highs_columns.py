"""An LP whose columns come and go, kept warm in HiGHS."""

from typing import NamedTuple

import numpy as np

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

    def add(self, cost: Floats, start: Ints, row: Ints, entry: Floats) -> None:
        """Append columns, in compressed form, with bounds of zero and infinity."""
        bounds = np.repeat([[0.0], [np.inf]], len(cost), axis=1)
        places = start[:-1].astype(np.int32), row.astype(np.int32)
        self._highs.addCols(len(cost), cost, *bounds, len(entry), *places, entry)
        self._bounds = np.concatenate((self._bounds, bounds), axis=1)

    def delete(self, columns: Ints) -> None:
        self._highs.deleteCols(len(columns), columns.astype(np.int32))
        self._bounds = np.delete(self._bounds, columns, axis=1)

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

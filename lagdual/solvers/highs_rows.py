"""An LP whose rows come and go, kept warm in HiGHS."""

import highspy
import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs import load
from lagdual.solvers.highs_run import SolverStatus, allow_time, run

# Solves of at least this many nonzeros may be long, so they listen for Ctrl-C.
_LARGE = 100_000


class RowProgram:
    """The caller scales it. Nothing that it returns is proven."""

    def __init__(self, model: LinearModel) -> None:
        self._highs = load(
            model,
            model.cost,
            np.ones(len(model.row_lower)),
            integer=False,
            presolve="off",
            solver="simplex",
            simplex_dual_edge_weight_strategy=1,  # Steepest edge starts anew with each new row.
            primal_feasibility_tolerance=1e-9,
            dual_feasibility_tolerance=1e-9,
        )
        self.lower, self.upper = model.lower.copy(), model.upper.copy()

    def add_rows(self, start: Ints, column: Ints, entry: Floats, limit: Floats) -> None:
        """Append rows `a @ x <= limit`, in compressed form."""
        places = start[:-1].astype(np.int32), column.astype(np.int32)
        self._highs.addRows(
            len(limit), np.full(len(limit), -np.inf), limit, len(entry), *places, entry
        )

    def add_columns(self, cost: Floats, lower: Floats, upper: Floats, matrix: sp.csc_array) -> None:
        places = matrix.indptr[:-1].astype(np.int32), matrix.indices.astype(np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, matrix.nnz, *places, matrix.data)
        self.lower, self.upper = np.append(self.lower, lower), np.append(self.upper, upper)

    def delete_rows(self, rows: Ints) -> None:
        self._highs.deleteRows(len(rows), rows.astype(np.int32))

    def set_bounds(self, lower: Floats, upper: Floats) -> None:
        changed = np.flatnonzero((lower != self.lower) | (upper != self.upper)).astype(np.int32)
        self.lower, self.upper = lower, upper
        self._highs.changeColsBounds(len(changed), changed, lower[changed], upper[changed])

    def solve(self, time_left: float, is_cold: bool = False) -> SolverStatus:
        if is_cold:
            self._highs.clearSolver()
        allow_time(self._highs, time_left)
        return run(self._highs, self._highs.getNumNz() >= _LARGE)

    def solution(self) -> tuple[Floats, Floats]:
        """The columns' values, and the rows' duals."""
        found = self._highs.getSolution()
        return np.array(found.col_value).clip(self.lower, self.upper), np.array(found.row_dual)

    def slack_rows(self) -> Flags:
        """The rows whose slacks are basic. Deleting them leaves the basis whole."""
        status, basic = self._highs.getBasicVariables()
        is_slack = np.zeros(self._highs.getNumRow(), bool)
        if status != highspy.HighsStatus.kError:
            is_slack[-1 - basic[basic < 0]] = True
        return is_slack

    def infeasibility_ray(self) -> Floats | None:
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) if exists else None

    def values_with(self, column: int, sides: list[tuple[float, float]]) -> list[float]:
        """The LP's value with each of these bounds on one column: inf if it has no optimum."""
        highs, values = self._highs, []
        for lower, upper in sides:
            highs.changeColBounds(column, lower, upper)
            is_solved = run(highs, False, retried=()) is SolverStatus.OPTIMAL
            values.append(highs.getObjectiveValue() if is_solved else np.inf)
        highs.changeColBounds(column, self.lower[column], self.upper[column])
        return values

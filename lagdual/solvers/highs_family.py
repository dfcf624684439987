"""One HiGHS object that solves the LPs of a family in turn, each from a basis of its own."""

from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.model.family import Family, Kind
from lagdual.model.linear import INFINITE
from lagdual.solvers.highs import load, power_of_two, row_scales
from lagdual.solvers.highs_run import SolverStatus, allow_time, run

# Solves of at least this many nonzeros may be long, so they listen for Ctrl-C.
_LARGE = 100_000


class FamilyProgram:
    """The LP of one member at a time. HiGHS is given only the numbers that vary by member."""

    def __init__(self, family: Family) -> None:
        self._values, (kind, row, column) = family.values, family.places
        self._model = model = family.typical
        of = family.places.of
        sizes = np.abs(family.values[:, of(Kind.COST)]).max(axis=0)
        cost = np.abs(model.cost)
        cost[column[of(Kind.COST)]] = sizes
        # The tolerances are absolute, so ordinary costs must stay above them beside a penalty.
        floor = replace(model, cost=cost).cost_floor
        self._cost_scale = power_of_two(min(16 / floor, 1e9 / (cost.max(initial=0.0) or 1.0)))
        self._row_scale = row_scales(family.typical)
        free = np.full(len(self._row_scale), np.inf)
        self._highs = load(
            replace(model, row_lower=-free, row_upper=free),
            self._cost_scale * model.cost,
            self._row_scale,
            integer=False,
            presolve="off",
            solver="simplex",
            simplex_dual_edge_weight_strategy=1,  # Steepest edge takes long to start.
            dual_feasibility_tolerance=1e-9,
            primal_feasibility_tolerance=1e-8,
        )
        self._at = {each: np.flatnonzero(kind == each) for each in Kind}
        index = np.maximum(row, column).astype(np.int32)
        self._index = {each: index[at] for each, at in self._at.items()}
        self._entry_column = column[self._at[Kind.ENTRY]]
        self._entry_row = row[self._at[Kind.ENTRY]]
        self._entries = np.full(len(self._entry_row), np.nan)
        self._bounded = np.union1d(self._index[Kind.LOWER], self._index[Kind.UPPER])
        self._rows = np.arange(len(self._row_scale), dtype=np.int32)
        self._basis: Any = None

    def solve(
        self, member: int, lower: Floats, upper: Floats, basis: Any, time_left: float
    ) -> SolverStatus:
        """Solve a member with these limits on columns, then rows. The default basis is the last."""
        highs, width = self._highs, len(self._model.cost)
        limits = np.abs([lower[width:], upper[width:]]) * self._row_scale
        if ((limits >= INFINITE) & (limits < np.inf)).any():  # HiGHS would take it for none.
            return SolverStatus.FAILED
        self._load_member(self._values[member], lower, upper)
        if basis is not None and basis is not self._basis:
            highs.setBasis(basis)
        self._basis = None
        allow_time(highs, time_left)
        retried = SolverStatus.FAILED, SolverStatus.UNBOUNDED
        return run(highs, self._model.matrix.nnz >= _LARGE, retried)

    def value(self) -> float:
        return float(self._highs.getObjectiveValue() / self._cost_scale)

    def row_duals(self) -> Floats:
        return np.array(self._highs.getSolution().row_dual) * self._row_scale / self._cost_scale

    def basis(self) -> Any:
        """The current basis, to warm-start another solve."""
        self._basis = self._highs.getBasis()
        return self._basis

    def infeasibility_ray(self) -> Floats | None:
        _, exists, ray = self._highs.getDualRay()
        return np.array(ray) * self._row_scale if exists else None

    def _load_member(self, values: Floats, lower: Floats, upper: Floats) -> None:
        highs, at, index, width = self._highs, self._at, self._index, len(self._model.cost)
        if count := len(columns := self._bounded):
            highs.changeColsBounds(count, columns, lower[columns], upper[columns])
        lower, upper = lower[width:] * self._row_scale, upper[width:] * self._row_scale
        if hasattr(highs, "changeRowsBounds"):
            highs.changeRowsBounds(len(lower), self._rows, lower, upper)
        else:  # Older versions change one row at a time.
            for row, limits in enumerate(zip(lower.tolist(), upper.tolist(), strict=True)):
                highs.changeRowBounds(row, *limits)
        if count := len(at[Kind.COST]):
            highs.changeColsCost(count, index[Kind.COST], self._cost_scale * values[at[Kind.COST]])
        if len(at[Kind.ENTRY]):
            entries = values[at[Kind.ENTRY]]
            for k in np.flatnonzero(entries != self._entries).tolist():
                row = self._entry_row[k]
                highs.changeCoeff(row, self._entry_column[k], entries[k] * self._row_scale[row])
            self._entries = entries

"""The oracle that solves a block with a Pyomo solver, on a separate copy of its model."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core import ConcreteModel, ConstraintList, Integers, Objective, Var
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from lagdual.blocks.user import BlockAnswer
from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.checks import call_user
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Request
from lagdual.frontends.pyomo.lifted_block import Box, LiftedBlock
from lagdual.frontends.pyomo.named_solver import PyomoSolver, Report
from lagdual.model.linear import SOLVER_TOL

# Solvers' tolerances are absolute, so the largest cost is scaled to this.
_COST_SIZE = 16.0
# A solver's bound is lowered by this fraction of the solution's cost, to cover its tolerances.
_MARGIN = 1e-7
_INSIDE = 1e-4  # how far a start is kept from its bounds


def set_variables(variables: list[Any], lower: Floats, upper: Floats, start: Floats) -> None:
    """Set bounds and a start. It is moved off the bounds, where sqrt and log have no derivative."""
    margin = _INSIDE * np.minimum(upper - lower, 1.0)
    is_continuous = [each.is_continuous() for each in variables]
    start = np.where(is_continuous, start.clip(lower + margin, upper - margin), start)
    states = zip(lower.tolist(), upper.tolist(), start.tolist(), strict=True)
    for variable, (low, high, value) in zip(variables, states, strict=True):
        variable.bounds = finite_or_none(low), finite_or_none(high)
        variable.set_value(value, skip_validation=True)


def add_row(rows: Any, body: Any, lower: float, upper: float) -> None:
    """Add lower <= body <= upper to a `ConstraintList`, unless both limits are infinite."""
    if lower == upper:
        rows.add(body == lower)
    elif lower > -math.inf or upper < math.inf:
        rows.add((finite_or_none(lower), body, finite_or_none(upper)))


class SolverBlock:
    """A block's oracle. It gives a bound only if the solver proves one without the `Box`."""

    def __init__(self, block: LiftedBlock, solver: PyomoSolver, start: list[Any]) -> None:
        """`start` has each variable's value or None, for a local solver's first call."""
        self.block, self.solver, self.box = block, solver, Box(block)
        self.lower, self.upper = block.model.lower[: block.width], block.model.upper[: block.width]
        self.copy = copy = ConcreteModel()
        copy.x = Var(range(block.width))
        self.variables = list(copy.x.values())
        for column in np.flatnonzero(block.model.integer).tolist():
            copy.x[column].domain = Integers
        self.start = np.array([each or 0.0 for each in start], float).clip(self.lower, self.upper)
        self.expressions = [piece.on(copy.x) for piece in block.pieces]
        self._add_rows()
        copy.cost = Objective(expr=0.0)
        self.last_solution: Floats | None = None

    def __call__(self, cost: Floats, request: Request, noise: Floats) -> BlockAnswer:
        if (ray := self.block.ray(cost, noise)) is not None:
            return BlockAnswer(ray=ray)
        scale = _COST_SIZE / max(abs(cost).max(), 1e10 * noise.max(), 1e-200)
        request = request._replace(accuracy=max(scale * request.accuracy, _MARGIN))
        report, point = self._minimize(scale * cost, request)
        bound = report.bound / scale
        if bound == math.inf and self.last_solution is None:
            return BlockAnswer(bound=math.inf)
        if point is None and not report.out_of_time:
            point = self._fallback_point(scale * cost, request, report)
        known = [each for each in (point, self.last_solution) if each is not None]
        if not known:
            return BlockAnswer(bound=bound - _MARGIN * abs(bound))
        self.last_solution = best = min(known, key=cost.dot)
        self.start = best[: self.block.width]
        if bound == math.inf:  # An earlier solution refutes the claim of infeasibility.
            return BlockAnswer(best)
        margin = _MARGIN * (abs(cost) @ abs(best) + 1 / scale)
        return BlockAnswer(best, bound=float(bound - margin))

    def _minimize(self, cost: Floats, request: Request) -> tuple[Report, Floats | None]:
        """Solve in the box, then without it. SCIP gives even -log(z) a finite "optimal" bound."""
        if not (self.box.is_needed and self.expressions):
            return self._solve(cost, request, self.lower, self.upper)
        report, point = self._solve(cost, request, *self.box.bounds)
        on_box = point is not None and self.box.is_binding(point)
        trusted = self.solver.proves_bounds(linear=False)
        if on_box or report.out_of_time or (point is not None and not trusted):
            return report._replace(bound=-math.inf), point
        report, other = self._solve(cost, request, self.lower, self.upper)
        if other is not None and point is not None and self.box.is_binding(other):
            report = report._replace(bound=-math.inf)
        return report, point if other is None else other

    def _fallback_point(self, cost: Floats, request: Request, failed: Report) -> Floats | None:
        """A good feasible point, for when the solver gave none or a piece is undefined at it."""
        width = self.block.width
        # A piece that costs nothing, such as 0 * log(x), does not keep x within its domain.
        least = 1e-4 * _COST_SIZE * np.nan_to_num(self.block.signs, nan=1.0)
        cost = np.append(cost[:width], np.where(cost[width:] == 0, least, cost[width:]))
        report, point = self._solve(cost, request, *self.box.bounds)
        if point is None and self.last_solution is None and not report.out_of_time:
            what = "a point that is not feasible" if failed.loaded else "no solution"
            raise OracleError(
                f"{self.solver.name} ended '{failed.termination}' with {what} for {self.block.name}"
            )
        return point

    def _solve(
        self, cost: Floats, request: Request, lower: Floats, upper: Floats
    ) -> tuple[Report, Floats | None]:
        set_variables(self.variables, lower, upper, self.start)
        if not (cost.any() or len(self.copy.rows)):  # Pyomo cannot write a model that is empty.
            return Report("optimal", True, 0.0, False), self._loaded_point()
        self.copy.cost.expr = self._sum(range(len(cost)), cost.tolist())
        arguments = self.copy, not self.expressions, request.accuracy, request.time_left
        caller = f"{self.solver.name}, on {self.block.name},"
        report = call_user(caller, self.solver.solve, *arguments)
        return report, self._loaded_point() if report.loaded else None

    def _loaded_point(self) -> Floats | None:
        model = self.block.model
        x = np.array([variable.value for variable in self.variables], float)
        x = np.where(np.isnan(x), self.start, x).clip(self.lower, self.upper)
        point = self.block.lift(np.where(model.integer[: len(x)], x.round(), x))
        if point is None or model.broken_columns(point).any():
            return None
        return None if model.broken_rows(point, 10 * SOLVER_TOL).any() else point

    def _add_rows(self) -> None:
        model, matrix = self.block.model, self.block.model.matrix
        self.copy.rows = rows = ConstraintList()
        for row, (begin, end) in enumerate(pairwise(matrix.indptr.tolist())):
            body = self._sum(matrix.indices[begin:end].tolist(), matrix.data[begin:end].tolist())
            add_row(rows, body, float(model.row_lower[row]), float(model.row_upper[row]))

    def _sum(self, columns: Any, weights: list[float]) -> Any:
        """A weighted sum of columns, with each piece's column replaced by its expression."""
        width, pairs = self.block.width, list(zip(columns, weights, strict=True))
        linear = [MonomialTermExpression((w, self.variables[j])) for j, w in pairs if j < width]
        pieces = [w * self.expressions[j - width] for j, w in pairs if j >= width and w]
        return sum(pieces, LinearExpression(linear))

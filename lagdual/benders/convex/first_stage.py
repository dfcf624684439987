"""The nonlinear costs and rows that depend on the first stage alone."""

import hashlib
from functools import partial

import numpy as np

from lagdual.benders.convex.parts import ConvexModel, convex_parts
from lagdual.benders.convex.tangents import Function
from lagdual.core.arrays import Floats
from lagdual.engine.constraints import Constraint, Constraints
from lagdual.frontends.pyomo.reading import OBJECTIVE

# How far inside its domain a function is differentiated, when its gradient is infinite or nearly.
_MARGIN = 1e-12


class FirstStageFunctions:
    """Their values and gradients. An infinite gradient is replaced by one from just inside."""

    def __init__(self, problem: ConvexModel, trusted: bool) -> None:
        model, parts = convex_parts(problem, trusted)
        rows = range(len(model.row_lower))
        self._matrix = model.matrix
        # Some terms turn out to be linear, as abs(x) is for x >= 0.
        self._slope = model.cost - problem.model.cost
        self._constant = model.constant - problem.model.constant
        self._functions: dict[int, list[tuple[float, Function]]] = {
            r: [] for r in (OBJECTIVE, *rows)
        }
        for part in parts:
            self._functions[part.row].append((part.weight, Function(part, model)))
        limits = np.c_[model.row_lower, model.row_upper] + 0.0
        each = [
            Constraint(model.row_name(row), partial(self._row, row), *limits[row, :, None])
            for row in rows
        ]
        self.constraints = Constraints(each) if each else None
        """The rows, and the domains of functions that the bounds do not keep defined."""
        matrix = model.matrix.sorted_indices()
        linear = [a.tolist() for a in (matrix.indptr, matrix.indices, matrix.data, limits)]
        curved = [part[1:] for part in parts if part.row != OBJECTIVE]
        self.signature = hashlib.sha256(repr((linear, curved)).encode()).hexdigest()
        """A hash of the rows, by which scenarios with the same rows share one copy."""

    def cost(self, x: Floats) -> tuple[float, Floats]:
        """The value and gradient of the objective's nonlinear terms, as they are minimized."""
        return self._sum(OBJECTIVE, x, self._slope.copy(), self._constant)

    def true_cost(self, x: Floats) -> float:
        """The exact value, for upper bounds. At the edge of a domain, `cost` gives less."""
        curved = sum(w * each.value(x[each.columns]) for w, each in self._functions[OBJECTIVE])
        return float(self._constant + self._slope @ x + curved)

    def _row(self, row: int, x: Floats) -> tuple[float, Floats]:
        matrix, slope = self._matrix, np.zeros(len(x))
        span = slice(*matrix.indptr[row : row + 2])
        slope[matrix.indices[span]] = matrix.data[span]
        return self._sum(row, x, slope, 0.0)

    def _sum(self, row: int, x: Floats, slope: Floats, constant: float) -> tuple[float, Floats]:
        value = constant + float(slope @ x)
        for weight, function in self._functions[row]:
            z = x[function.columns]
            tangent = function.inside(z, _MARGIN)
            value += weight * tangent.at(z)
            slope[function.columns] += weight * tangent.slope
        return value, slope

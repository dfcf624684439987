"""A convex quadratic program, with a bound that rests on no solver's tolerances."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lagdual.core.arrays import EPSILON, Floats
from lagdual.model.linear import LinearModel
from lagdual.solvers.conic import solve_conic
from lagdual.solvers.highs_qp import solve_qp

Guess = tuple[Floats, Floats]
"""A point, and the rows' duals."""

# HiGHS's tolerances, and what it adds to the Hessian's diagonal, are absolute and near 1e-7.
_COST_SIZE = 1024.0


class QpSolution(NamedTuple):
    x: Floats
    """A feasible point."""
    gap: float
    """How far its value may be above the minimum."""
    slope: Floats
    """The gradient at x of the Lagrangian that proves the gap."""


@dataclass(frozen=True)
class ConvexQp:
    """Minimize `x @ hessian @ x / 2 + cost @ x` within a model's rows and bounds."""

    model: LinearModel
    hessian: sp.csr_array
    curvature: Floats
    """Not negative, and `hessian - diag(curvature)` is semidefinite."""
    cost: Floats
    noise: Floats
    """How much of each cost may be rounding."""

    def solve(self, accuracy: float, time_left: float) -> QpSolution | None:
        """The first solution that is proven good enough, or else the one with the least gap."""
        best = None
        for x, duals in self._guesses(time.perf_counter() + time_left):
            x = x.clip(self.model.lower, self.model.upper)
            if not np.abs(np.append(x, duals)).max() < 1e100 or self.model.broken_rows(x).any():
                continue
            found = QpSolution(x, *self._gap(x, duals))
            best = found if best is None or found.gap < best.gap else best
            size = float(abs(x) @ (abs(self.cost) + abs(self.hessian @ x)))
            if best.gap <= max(1e-3 * accuracy, 1e-11 * size):
                break
        return best

    def _gap(self, x: Floats, duals: Floats) -> tuple[float, Floats]:
        """The duality gap of x, and the Lagrangian's gradient there.

        Around x the Lagrangian is above a sum of one parabola for each variable, given by
        `curvature`. Minimizing those over the bounds gives a lower bound by weak duality.
        """
        model = self.model
        limit = np.where(duals > 0, model.row_lower, model.row_upper)
        duals, limit = np.where(np.isfinite(limit), [duals, limit], 0.0)
        slope = self.hessian @ x + self.cost - duals @ model.matrix
        summed = abs(self.hessian) @ abs(x) + abs(self.cost) + abs(duals) @ model.absolute_matrix
        step = _downhill(slope, self.curvature).clip(model.lower - x, model.upper - x)
        # As in a linear block, a slope that is only rounding is no reason to go far.
        level = abs(slope) <= 1e-12 * summed + 100 * self.noise
        step[level & (abs(step) > 1e6 * (1 + abs(x)))] = 0.0
        if not (abs(step) < 1e100).all():
            return math.inf, slope
        fall = -step @ (slope + self.curvature * step / 2)
        slack = duals @ (model.matrix @ x - limit)
        rounding = 4 * EPSILON * (summed @ abs(step) + abs(duals) @ model.absolute_matrix @ abs(x))
        return float(max(fall + slack, 0.0) + rounding), slope

    def _guesses(self, deadline: float) -> Iterator[Guess]:
        """Candidates, the cheapest first: a closed form, HiGHS, Clarabel, each also polished."""
        if not len(self.model.row_lower) and self.hessian.nnz == np.count_nonzero(self.curvature):
            diagonal = self.hessian.diagonal()
            if np.count_nonzero(diagonal) == self.hessian.nnz:
                yield _downhill(self.cost, diagonal), np.zeros(0)
        largest = max(abs(self.cost).max(), abs(self.hessian.data).max(initial=0.0))
        largest = max(largest, 1e10 * self.noise.max(), 1e-200)
        for solver, size in ((solve_qp, _COST_SIZE), (_interior_point, 1.0)):
            scale = size / largest
            scaled = replace(self, hessian=self.hessian * scale, cost=self.cost * scale)
            guess = solver(self.model, scaled.hessian, scaled.cost, deadline - time.perf_counter())
            if guess is not None and np.isfinite(np.concatenate(guess)).all():
                yield guess[0], guess[1] / scale
                x, duals = scaled._polished(*guess)
                yield x, duals / scale

    def _polished(self, x: Floats, duals: Floats) -> Guess:
        """Solve the KKT conditions, with the constraints that seem active as equations."""
        model = self.model
        slope = self.hessian @ x + self.cost - duals @ model.matrix
        at = _binding(x, slope, model.lower, model.upper)
        limit = _binding(model.matrix @ x, duals, model.row_lower, model.row_upper)
        free, rows = np.flatnonzero(np.isnan(at)), np.flatnonzero(~np.isnan(limit))
        x, duals = np.where(np.isnan(at), x, at), np.where(np.isnan(limit), 0.0, duals)
        if not len(free):
            return x, duals
        tight = model.matrix[rows][:, free]
        system = sp.block_array([[self.hessian[free][:, free], tight.T], [tight, None]])
        # The shift makes a singular system solvable, and refinement takes its error out again.
        shift = np.repeat([1e-9, -1e-12], [len(free), len(rows)])
        try:
            factors = splu(sp.csc_matrix(system + sp.diags_array(shift)))
        except RuntimeError:
            return x, duals
        for _ in range(4):
            slope = self.hessian @ x + self.cost - duals @ model.matrix
            step = factors.solve(np.append(-slope[free], (limit - model.matrix @ x)[rows]))
            x[free] += step[: len(free)]
            duals[rows] -= step[len(free) :]
        return x, duals


def _downhill(slope: Floats, curvature: Floats) -> Floats:
    """Where each `slope * s + curvature * s² / 2` is least, which may be at infinity."""
    with np.errstate(all="ignore"):
        return np.where(slope == 0, 0.0, -slope / np.abs(curvature))


def _binding(value: Floats, price: Floats, lower: Floats, upper: Floats) -> Floats:
    """Each value's active limit, or NaN. A limit is active if its slack is below its dual."""
    at_upper = np.where(upper - value <= -price, upper, np.nan)
    return np.where((value - lower <= price) | (lower == upper), lower, at_upper)


def _interior_point(
    model: LinearModel, hessian: sp.csr_array, cost: Floats, time_left: float
) -> Guess | None:
    """Clarabel's answer, for the problems on which HiGHS fails."""
    matrix = sp.vstack([model.matrix, sp.eye_array(len(cost))], format="csr")
    lower, upper = np.append(model.row_lower, model.lower), np.append(model.row_upper, model.upper)
    equal = lower == upper
    sides = equal, np.isfinite(upper) & ~equal, np.isfinite(lower) & ~equal
    rows = np.concatenate([np.flatnonzero(side) for side in sides])
    counts = [int(side.sum()) for side in sides]
    sign = np.repeat([1.0, 1.0, -1.0], counts)
    solution = solve_conic(
        sp.triu(hessian),
        cost,
        matrix[rows].multiply(sign[:, None]),
        np.where(sign > 0, upper[rows], -lower[rows]),
        equations=counts[0],
        tol=1e-12,
        time_limit=max(time_left, 0.0),
    )
    duals = np.bincount(rows, -sign * np.array(solution.z), len(lower))
    return np.array(solution.x), duals[: len(model.row_lower)].astype(float)

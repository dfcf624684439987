"""Low-rank solutions X = F Fᵀ of a program that fixes the diagonal, as max-cut's does.

This is block coordinate ascent on the rows of F: P.-W. Wang, W.-C. Chang and J. Z. Kolter, "The
Mixing method". A sweep sets each unit row to g / |g|, for g = Σⱼ Cᵢⱼ Fⱼ, with successive
over-relaxation. One constraint uᵀXu = 0 is allowed too, and is put in an augmented Lagrangian.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, length
from lagdual.core.jit import kernel, vector_subroutine
from lagdual.core.memory import require_memory
from lagdual.core.run import Run
from lagdual.spectral.conditioning import NullRow
from lagdual.spectral.program import Program

# Stop when a sweep gains this fraction of the tolerance: the dual's error can be a few hundred
# times the gain.
_GAIN_FRACTION = 1e-3
_MOST_SWEEPS = 5000
_POLISHING_SWEEPS, _PROJECTIONS = 5, 20
# With a null row: ρ relative to the costs, the damping of the updates of ν, and the largest ω.
_STIFFNESS, _DAMPING, _MOST_OMEGA = 10, 0.2, 1.97


@vector_subroutine
def _update_row(own: Floats, gradient: Floats, omega: float) -> float:
    """Move a unit row toward its gradient, over-relaxed by ω, and return |g| − g · row."""
    square = along = 0.0
    for k in range(len(own)):
        square += gradient[k] * gradient[k]
        along += gradient[k] * own[k]
    if square < 1e-300:
        return 0.0
    size = math.sqrt(square)
    toward, square = omega / size, 0.0
    for k in range(len(own)):
        own[k] = toward * gradient[k] + (1 - omega) * own[k]
        square += own[k] * own[k]
    shrink = 1 / math.sqrt(square)
    for k in range(len(own)):
        own[k] *= shrink
    return size - along


class _NullRowTerm(NamedTuple):
    """The term −ρ|Fᵀu|² − 2 νᵀFᵀu of an augmented Lagrangian. `gradient` is ν + ρ Fᵀu."""

    vector: Floats
    weight: float
    gradient: Floats


@kernel
def _sweep(
    costs: tuple[Ints, Ints, Floats],
    term: _NullRowTerm,
    factor: Floats,
    gradient: Floats,
    omega: float,
) -> float:
    """Update each row once. Returns half of what the updates would gain with ω = 1."""
    (start, index, cost), gain, common = costs, 0.0, term.gradient
    for row in range(len(factor)):
        own, u = factor[row], term.vector[row]
        for k in range(len(gradient)):
            common[k] -= term.weight * u * own[k]
            gradient[k] = -u * common[k]
        for entry in range(start[row], start[row + 1]):
            other, value = factor[index[entry]], cost[entry]
            for k in range(len(gradient)):
                gradient[k] += value * other[k]
        gain += _update_row(own, gradient, omega)
        for k in range(len(gradient)):
            common[k] += term.weight * u * own[k]
    return gain


class LowRank:
    """The Mixing method. The roots of the diagonal are moved into C, so rows have length 1."""

    def __init__(self, program: Program, fixing: Ints, null: NullRow | None) -> None:
        matrix, order = program.matrix, len(fixing)
        self.program, self.fixing, self.null = program, fixing, null
        coefficients = -matrix.coefficients.data[matrix.coefficients.indptr[fixing]]
        self.roots = roots = np.sqrt(program.rhs[fixing] / coefficients)
        off = np.flatnonzero((matrix.rows != matrix.columns) & (matrix.constant != 0))
        rows, columns = matrix.rows[off], matrix.columns[off]
        costs = matrix.constant[off] * roots[rows] * roots[columns]
        upper = sp.csr_array((costs, (rows, columns)), (order, order))
        self.costs = sp.csr_array(upper + upper.T)
        self.own_costs = matrix.constant[matrix.diagonal] * roots**2
        self.vector, self.weight, self.penalty = np.zeros(order), 0.0, math.inf
        if null is not None:
            self.vector, self.penalty = null.vector * roots, abs(null.multiplier)
            size = length(self.costs.data) / math.sqrt(order) or program.floor
            self.weight = _STIFFNESS * size / length(self.vector) ** 2
        # Some solution has a rank below √2n, and in practice the rank is far lower.
        self.rank = 8 * math.ceil(min(math.sqrt(2 * order) + 1, 16 + math.sqrt(order) / 4) / 8)
        self._random = np.random.default_rng(0)

    @classmethod
    def of(cls, program: Program, nulls: list[NullRow]) -> LowRank | None:
        """The method for this program, or None if it has constraints of any other kind."""
        fixing = program.diagonal_rows
        if fixing is None or len(nulls) > 1 or len(fixing) + len(nulls) != len(program.rhs):
            return None
        return cls(program, fixing, nulls[0] if nulls else None)

    def solve(self, run: Run) -> tuple[Floats, Floats]:
        """A factor F that is nearly optimal, and the multipliers y that make M(y) F small.

        It takes at most half of the time left.
        """
        what = f"a solution of rank {self.rank} and order {len(self.roots):,}"
        require_memory(40.0 * len(self.roots) * self.rank, what, "use primal_start=False")
        unit = self._unit_rows(self._random.standard_normal((len(self.roots), self.rank)))
        tol, reserve, enough = run.limits.tol, run.time_left / 2, 0.0
        nu = np.zeros(self.rank)
        for sweep in range(_MOST_SWEEPS):
            # The slower the convergence has proven, the more it pays to over-relax.
            gain = self._sweep(unit, nu, min(2 - 6 / (sweep + 10), _MOST_OMEGA if self.null else 2))
            if sweep & (sweep - 1) == 0:
                value = self.program.constant + self._row_values(unit, 0 * nu).sum()
                tolerance = tol * run.limits.scale(value, self.program.floor)
                enough = _GAIN_FRACTION * tolerance * min(1.0, 100 * math.sqrt(tol))
            if gain <= enough or run.time_left < reserve:
                break
        multipliers = np.empty(len(self.program.rhs))
        multipliers[self.fixing] = self._row_values(unit, nu) / self.program.rhs[self.fixing]
        if self.null is not None:
            multipliers[self.null.row] = self.null.multiplier
        return self._feasible_factor(unit, nu), multipliers

    def repaired(self, factor: Floats) -> Floats:
        """A feasible factor near one that is not."""
        unit, nu = self._unit_rows(factor), np.zeros(factor.shape[1])
        for _ in range(_POLISHING_SWEEPS if self.null is None else 0):
            self._sweep(unit, nu, 1.3)
        return self._feasible_factor(unit, nu)

    def _sweep(self, unit: Floats, nu: Floats, omega: float) -> float:
        """One sweep, and then a damped step of the multipliers ν toward `penalty` · Fᵀu."""
        costs, gradient = self.costs, np.empty(unit.shape[1])
        common = nu + self.weight * (self.vector @ unit) if self.null else nu.copy()
        term = _NullRowTerm(self.vector, self.weight, common)
        gain = _sweep((costs.indptr, costs.indices, costs.data), term, unit, gradient, omega)
        if self.null is not None:
            move = (common - nu) - self.weight * nu / self.penalty
            nu += _DAMPING * move / (1 + self.weight / self.penalty)
            gain += float(move @ move) / self.weight
        return gain

    def _row_values(self, unit: Floats, nu: Floats) -> Floats:
        gradient = self.costs @ unit - np.outer(self.vector, nu)
        return self.own_costs + (gradient * unit).sum(axis=1)

    def _feasible_factor(self, unit: Floats, nu: Floats) -> Floats:
        """The factor in the program's scale. Alternating projections bring Fᵀu to ν / `penalty`."""
        for _ in range(0 if self.null is None else _PROJECTIONS):
            excess = self.vector @ unit - nu / self.penalty
            unit = self._unit_rows(unit - np.outer(self.vector, excess) / length(self.vector) ** 2)
        return self.roots[:, None] * unit

    def _unit_rows(self, factor: Floats) -> Floats:
        unit = np.array(factor, order="C")
        empty = np.square(unit).sum(axis=1) < 1e-200
        unit[empty] = self._random.standard_normal((np.count_nonzero(empty), unit.shape[1]))
        return unit / np.linalg.norm(unit, axis=1, keepdims=True)

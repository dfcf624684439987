"""Feasible solutions of a program that fixes only the diagonal of X, as max-cut's does.

Each row of a thin factor turns toward its best direction, the others held: P.-W. Wang, W.-C. Chang
and J. Z. Kolter, "The Mixing method". It overshoots, as in successive over-relaxation. One row
uᵀXu = 0 may be there too, as in graph partitioning.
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

# The dual's error is up to some hundred times what a sweep still has to gain.
_GAIN_SHARE = 1e-3
_MOST_SWEEPS = 5000
_POLISHING_SWEEPS, _PROJECTIONS = 5, 20
# With a null row: its weight against the costs, its prices' damping, and the most overshoot.
_STIFFNESS, _DAMPING, _STEADY = 10, 0.2, 1.97


@vector_subroutine
def _turn(own: Floats, pull: Floats, overshoot: float) -> float:
    square = along = 0.0
    for k in range(len(own)):
        square += pull[k] * pull[k]
        along += pull[k] * own[k]
    if square < 1e-300:
        return 0.0
    size = math.sqrt(square)
    toward, square = overshoot / size, 0.0
    for k in range(len(own)):
        own[k] = toward * pull[k] + (1 - overshoot) * own[k]
        square += own[k] * own[k]
    shrink = 1 / math.sqrt(square)
    for k in range(len(own)):
        own[k] *= shrink
    return size - along


class _Balance(NamedTuple):
    """The term −ρ|Fᵀu|² − 2 νᵀFᵀu of an augmented Lagrangian. `pull` is ν + ρ Fᵀu."""

    vector: Floats
    weight: float
    pull: Floats


@kernel
def _sweep(
    costs: tuple[Ints, Ints, Floats],
    balance: _Balance,
    factor: Floats,
    pull: Floats,
    overshoot: float,
) -> float:
    """Returns half of what plain turns would have gained."""
    (start, index, cost), gain, common = costs, 0.0, balance.pull
    for row in range(len(factor)):
        own, share = factor[row], balance.vector[row]
        for k in range(len(pull)):
            common[k] -= balance.weight * share * own[k]
            pull[k] = -share * common[k]
        for entry in range(start[row], start[row + 1]):
            other, value = factor[index[entry]], cost[entry]
            for k in range(len(pull)):
                pull[k] += value * other[k]
        gain += _turn(own, pull, overshoot)
        for k in range(len(pull)):
            common[k] += balance.weight * share * own[k]
    return gain


class LowRank:
    """It works on unit rows, with the diagonal's roots moved into the costs."""

    def __init__(self, program: Program, pins: Ints, null: NullRow | None) -> None:
        matrix, order = program.matrix, len(pins)
        self.program, self.pins, self.null = program, pins, null
        coefficients = -matrix.coefficients.data[matrix.coefficients.indptr[pins]]
        self.roots = roots = np.sqrt(program.rhs[pins] / coefficients)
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
    def of(cls, program: Program, nulls: list[NullRow]) -> "LowRank | None":
        pins = program.pins
        if pins is None or len(nulls) > 1 or len(pins) + len(nulls) != len(program.rhs):
            return None
        return cls(program, pins, nulls[0] if nulls else None)

    def solve(self, run: Run) -> tuple[Floats, Floats]:
        """A factor F that is nearly optimal, and the multipliers y that make M(y) F small.

        It takes at most half of the time left.
        """
        what = f"a solution of rank {self.rank} and order {len(self.roots):,}"
        require_memory(40.0 * len(self.roots) * self.rank, what, "use primal_start=False")
        unit = self._unit_rows(self._random.standard_normal((len(self.roots), self.rank)))
        tol, reserve, enough = run.limits.tol, run.time_left / 2, 0.0
        prices = np.zeros(self.rank)
        for sweep in range(_MOST_SWEEPS):
            # The slower the convergence has proven, the more it pays to overshoot.
            gain = self._sweep(unit, prices, min(2 - 6 / (sweep + 10), _STEADY if self.null else 2))
            if sweep & (sweep - 1) == 0:
                value = self.program.constant + self._by_row(unit, 0 * prices).sum()
                tolerance = tol * run.limits.scale(value, self.program.floor)
                enough = _GAIN_SHARE * tolerance * min(1.0, 100 * math.sqrt(tol))
            if gain <= enough or run.time_left < reserve:
                break
        multipliers = np.empty(len(self.program.rhs))
        multipliers[self.pins] = self._by_row(unit, prices) / self.program.rhs[self.pins]
        if self.null is not None:
            multipliers[self.null.row] = self.null.multiplier
        return self._finished(unit, prices), multipliers

    def repaired(self, factor: Floats) -> Floats:
        """A feasible factor near one that is not."""
        unit, prices = self._unit_rows(factor), np.zeros(factor.shape[1])
        for _ in range(_POLISHING_SWEEPS if self.null is None else 0):
            self._sweep(unit, prices, 1.3)
        return self._finished(unit, prices)

    def _sweep(self, unit: Floats, prices: Floats, overshoot: float) -> float:
        """The prices ν move toward the penalty times Fᵀu."""
        costs, pull = self.costs, np.empty(unit.shape[1])
        common = prices + self.weight * (self.vector @ unit) if self.null else prices.copy()
        balance = _Balance(self.vector, self.weight, common)
        gain = _sweep((costs.indptr, costs.indices, costs.data), balance, unit, pull, overshoot)
        if self.null is not None:
            move = (common - prices) - self.weight * prices / self.penalty
            prices += _DAMPING * move / (1 + self.weight / self.penalty)
            gain += float(move @ move) / self.weight
        return gain

    def _by_row(self, unit: Floats, prices: Floats) -> Floats:
        pull = self.costs @ unit - np.outer(self.vector, prices)
        return self.own_costs + (pull * unit).sum(axis=1)

    def _finished(self, unit: Floats, prices: Floats) -> Floats:
        """Alternating projections bring Fᵀu to where the penalty has it."""
        for _ in range(0 if self.null is None else _PROJECTIONS):
            excess = self.vector @ unit - prices / self.penalty
            unit = self._unit_rows(unit - np.outer(self.vector, excess) / length(self.vector) ** 2)
        return self.roots[:, None] * unit

    def _unit_rows(self, factor: Floats) -> Floats:
        unit = np.array(factor, order="C")
        empty = np.square(unit).sum(axis=1) < 1e-200
        unit[empty] = self._random.standard_normal((np.count_nonzero(empty), unit.shape[1]))
        return unit / np.linalg.norm(unit, axis=1, keepdims=True)

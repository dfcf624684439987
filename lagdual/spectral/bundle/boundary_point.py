"""The boundary-point method: proximal steps over the full semidefinite cone.

J. Povh, F. Rendl and A. Wiegele, "A boundary point method to solve semidefinite programs". With
one pass for each step it is ADMM on: minimize trace · λ + linear @ y, with Z = λI − M(y) ⪰ 0.
"""

import math

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, length
from lagdual.core.domain import Domain
from lagdual.model.affine_matrix import AffineMatrix
from lagdual.spectral.bundle.anderson import Anderson
from lagdual.spectral.bundle.blocks import BlockLayout
from lagdual.spectral.bundle.function import Plane, Proposal, SpectralFunction
from lagdual.spectral.bundle.normal_equations import solver_for

# Rows may depend on each other, as those that fix the trace always do.
_RIDGE = 1e-10


class BoundaryPoint:
    """ADMM as a fixed-point iteration, with Anderson's acceleration and an adaptive penalty σ.

    The state is B = X − σZ, whose positive part is X, and s + σy for each bounded variable y with
    multiplier s. The level λ is the last variable, and each variable's matrix is scaled to norm 1.
    """

    def __init__(
        self,
        function: SpectralFunction,
        matrix: AffineMatrix,
        domain: Domain,
        scale: Floats,
        centre: Floats,
        top: float,
        known: Plane | None,
    ) -> None:
        self.function, self.domain = function, domain
        self.layout = layout = BlockLayout(matrix.blocks)
        order, self.copies = matrix.order, matrix.copies
        self.scale = np.append(scale, math.sqrt(order))
        level = sp.csr_array((-np.ones(order), matrix.diagonal, [0, order]), (1, len(self.copies)))
        self.rows = sp.vstack([matrix.coefficients, level], "csr")
        self.rows.data /= np.repeat(self.scale, np.diff(self.rows.indptr))
        self.by_place = self.rows.T
        self.linear = np.append(function.linear, function.trace) / self.scale
        self.upper_places = layout.places(matrix.rows, matrix.columns)
        self.lower_places = layout.places(matrix.columns, matrix.rows)
        self.constant = self._spread(matrix.constant)
        if matrix.outer is not None:
            self.constant += layout.product(matrix.outer[:, None])
        self.constant_forms = self._forms(self.constant)
        self.bounded = np.flatnonzero(np.isfinite(domain.lower) | np.isfinite(domain.upper))
        self.box = [(each * scale)[self.bounded] for each in (domain.lower, domain.upper)]
        diagonal = np.full(len(self.linear), _RIDGE)
        diagonal[self.bounded] += 1
        columns = self.rows @ sp.diags_array(np.sqrt(self.copies))
        self.solve_normal = solver_for(columns.tocsc(), diagonal)

        self.steps = self._balanced_at = 0
        self.anderson = Anderson(layout.size + len(self.bounded))
        start = np.append(centre, top / function.trace) * self.scale
        slack = -self.constant - self._spread(self.by_place @ start)
        if known is None:
            primal = self._spread((self.copies == 1) * function.trace / order)
        else:
            primal = layout.product(known.primal.factor)
        self.sigma = length(primal) / (length(slack) or length(self.constant) or 1.0)
        self.state = np.concatenate([primal - self.sigma * slack, self.sigma * start[self.bounded]])

    @staticmethod
    def work_of_a_step(matrix: AffineMatrix) -> float:
        sizes = np.bincount(matrix.blocks).astype(np.float64)
        return float(6 * sizes @ sizes**2 + 3000 * sizes @ sizes) + 3e6

    def step(self, fallback: Plane) -> Proposal:
        """One ADMM iteration. While X is zero, `fallback` is proposed as the aggregate cut."""
        size, sigma, trace = self.layout.size, self.sigma, self.function.trace
        mixed, held = self.state[:size], self.state[size:]
        primal, factors = self.layout.positive_part(mixed)
        inside = np.clip(held / sigma, *self.box)
        prices, forms = held - sigma * inside, self._forms(primal)
        right = self.linear + 2 * forms - self._forms(mixed) + sigma * self.constant_forms
        right[self.bounded] += prices - sigma * inside
        moved = -self.solve_normal(right)  # σ times the new variables
        image = primal + sigma * self.constant + self._spread(self.by_place @ moved)
        image = np.concatenate([image, prices + moved[self.bounded]])

        self.steps += 1
        if not self._balance(primal, prices):
            self.state = self.anderson.next_point(self.state, image)
        variables, forms, plane = moved / (sigma * self.scale), forms * self.scale, fallback
        if -forms[-1] > 1e-9 * trace:
            weight = trace / -forms[-1]
            offset = weight * float(self.constant @ primal)
            plane = Plane(offset, weight * forms[:-1], self.layout.factored(factors, weight))
        return Proposal(self.domain.clip(variables[:-1]), plane, trace * float(variables[-1]))

    def _balance(self, primal: Floats, prices: Floats) -> bool:
        """Keep X and σZ about equally large. Changes of σ grow rarer, so the method converges."""
        if self.steps - self._balanced_at < max(4, self.steps // 4):
            return False
        self._balanced_at = self.steps
        first = np.concatenate([primal, prices])
        second = first - self.state
        tiny = 1e-300
        ratio = min(max((length(first) + tiny) / (length(second) + tiny), 1 / 8), 8)
        if 2 / 3 < ratio < 3 / 2:
            return False
        self.sigma, self.state = self.sigma * ratio, first - ratio * second
        self.anderson.forget()
        return True

    def _forms(self, flat: Floats) -> Floats:
        return self.rows @ (flat[self.upper_places] * self.copies)

    def _spread(self, values: Floats) -> Floats:
        flat = np.zeros(self.layout.size)
        flat[self.upper_places] = flat[self.lower_places] = values
        return flat

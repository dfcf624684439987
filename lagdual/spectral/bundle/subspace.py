"""The model of Helmberg and Rendl, "A spectral bundle method for semidefinite programming"."""

from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.domain import Domain
from lagdual.model.factored import Factored, orthonormal, principal_columns
from lagdual.model.matrix_function import packing
from lagdual.spectral.bundle.function import Plane, Proposal, SpectralFunction
from lagdual.spectral.bundle.interior_point import Accuracy, Packing, Problem, solve_semidefinite

# A direction stays in the subspace while it has this fraction of the largest weight.
_KEPT_FRACTION = 1e-3
# Each update keeps at least this many directions, and adds at most this many new ones.
_FEWEST_KEPT, _NEW_COLUMNS = 4, 8


class _Solution(NamedTuple):
    centre: Floats
    at_centre: Floats
    weights: Floats


class Subspace:
    """The cuts of all P V Pᵀ with V ⪰ 0, for an orthonormal basis P, and one aggregate cut.

    The number of columns may grow from `columns[0]` to `columns[1]`. With `blocks`, the subspace
    is the full space, so the model is exact.
    """

    def __init__(
        self,
        function: SpectralFunction,
        domain: Domain,
        scale: Floats,
        columns: tuple[int, ...],
        known: Plane,
        blocks: Any = None,
    ) -> None:
        self.function, self.domain, self.scale = function, domain, scale
        self.is_exact, self._most = blocks is not None, columns[1]
        self._new = min(_NEW_COLUMNS, (columns[0] + 1) // 2)
        self._room = columns[0] - self._new
        self._inactive_kept = 0
        self._aggregate = None if self.is_exact else known
        self._solution: _Solution | None = None
        if self.is_exact:
            function.wanted = 1
            self._use(np.eye(len(blocks)), blocks)
        else:
            factor = known.primal.heaviest(self._most - self._new)
            kept = self._count_to_keep(np.square(factor).sum(axis=0))
            self._use(self._with_newest(factor[:, :kept]))

    @property
    def work(self) -> float:
        """The multiplications of one step with the present basis."""
        layout = self._packing
        return self.work_of_a_step(self.domain, layout.order, len(layout.rows))

    @staticmethod
    def work_of_a_step(domain: Domain, order: int, width: int) -> float:
        variables = len(domain.lower)
        bounded = int(np.count_nonzero(np.isfinite(domain.lower) | np.isfinite(domain.upper)))
        by_step = 20 * variables * (4 * order**3 + variables * order**2)
        by_weights = 4 * width**3 + 1500 * width**2 + variables * width * (width + 200)
        by_weights += 20 * bounded * width**2
        return min(by_step, by_weights) + 1e8

    def solve(
        self, centre: Floats, top: float, t: float, accuracy: Accuracy
    ) -> tuple[float, Proposal]:
        """Solve the master problem at a centre where trace · λmax is at least `top`.

        Returns the estimate `top`, raised to the model's value at the centre if that is higher, and
        the proposed step.
        """
        layout, scale, domain = self._packing, self.scale, self.domain
        at_centre = self._matrix_at(centre)
        top = max(top, float(np.linalg.eigvalsh(at_centre)[-1]))
        constant = layout.pack(at_centre - top * np.eye(layout.order))
        room = (domain.lower - centre) * scale, (domain.upper - centre) * scale
        problem = Problem(layout, constant, self._images, self.function.linear / scale, *room, t)
        weights, step = solve_semidefinite(problem, accuracy)
        self._solution = solution = _Solution(centre, at_centre, weights)
        model = top + np.linalg.eigvalsh(layout.unpack(constant + step @ self._images))[-1]
        point = domain.clip(centre + step / scale)
        return top, Proposal(point, self._plane(solution, weights), float(model))

    def renew(self, null_steps: int) -> None:
        """Keep the directions that have weight, aggregate the rest, and add the oracle's newest.

        Null steps in a row show that directions with no weight matter too, so more of them stay.
        """
        if self.is_exact or self._solution is None:
            return
        change = 2 if null_steps >= 2 else null_steps - 1
        self._inactive_kept = min(max(self._inactive_kept + change, 0), self._most)
        size, rest = self.basis.shape[1], self._solution.weights.copy()
        values, vectors = np.linalg.eigh(rest[:size, :size])
        values = np.maximum(values, 1e-300)
        dropped = size - self._count_to_keep(values)
        spare = vectors[:, :dropped]
        rest[:size, :size] = (spare * values[:dropped]) @ spare.T
        if rest.trace() > 0:
            self._aggregate = self._plane(self._solution, rest / rest.trace(), dropped)
        self._use(self._with_newest(self.basis @ (vectors * np.sqrt(values))[:, dropped:]))

    def _count_to_keep(self, weights: Floats) -> int:
        """How many directions to keep. There is more room next time if that was too few."""
        wanted = max(int(np.count_nonzero(weights > _KEPT_FRACTION * weights.max())), _FEWEST_KEPT)
        wanted += self._inactive_kept
        if wanted > self._room:
            self._room = min(self._room + 2, self._most - self._new)
        return min(wanted, self._room, len(weights))

    def _with_newest(self, factor: Floats) -> Floats:
        """An orthonormal basis of the factor's columns and some new ones.

        Half of the new columns are top eigenvectors. The others come from projecting the factor on
        all known eigenvectors, which lets the solution follow the eigenspace as it turns.
        """
        function, followers = self.function, self._new // 2
        function.wanted = self._room + self._new
        vectors = function.vectors
        basis = orthonormal(np.c_[factor, vectors[:, : self._new - followers]])
        turned = vectors @ (vectors.T @ factor)
        turned -= basis @ (basis.T @ turned)
        return orthonormal(np.c_[basis, principal_columns(turned)[:, :followers]])

    def _use(self, basis: Floats, blocks: Any = None) -> None:
        """Make `basis` the P of the model, and compute each variable's packed PᵀAᵢP."""
        function, size = self.function, basis.shape[1]
        self.basis, self._solution = basis, None
        images, (rows, columns, factors) = function.matrix.projected(basis), packing(size)
        images *= (function.trace / self.scale)[:, None]
        if self._aggregate is None:
            inside = np.flatnonzero(blocks[rows] == blocks[columns])
            self._images = images[:, inside]
            self._packing = Packing(size, rows[inside], columns[inside], factors[inside])
        else:
            # The aggregate's weight is one more diagonal entry of V.
            self._images = np.c_[images, self._aggregate.slope / self.scale]
            corner = np.append(rows, size), np.append(columns, size), np.append(factors, 1.0)
            self._packing = Packing(size + 1, *corner)

    def _matrix_at(self, point: Floats) -> Floats:
        function, basis, size = self.function, self.basis, self.basis.shape[1]
        matrix = np.zeros((self._packing.order,) * 2)
        matrix[:size, :size] = function.trace * (basis.T @ (function.matrix.at(point) @ basis))
        if self._aggregate is not None:
            matrix[size, size] = self._aggregate.at(point)
        return matrix

    def _plane(self, solution: _Solution, weights: Floats, rank: int | None = None) -> Plane:
        """The aggregate cut for the weights V, with its primal solution."""
        basis, size, earlier = self.basis, self.basis.shape[1], self._aggregate
        packed = self._packing.pack(weights)
        slope = self._images @ packed * self.scale
        offset = float(self._packing.pack(solution.at_centre) @ packed - slope @ solution.centre)
        values, vectors = np.linalg.eigh(self.function.trace * weights[:size, :size])
        used = slice(0 if rank is None else size - rank, size)
        primal = Factored.of(basis @ (vectors[:, used] * np.sqrt(np.maximum(values[used], 0.0))))
        if earlier is not None:
            primal = Factored.combine([1.0, weights.item(-1)], [primal, earlier.primal])
        return Plane(offset, slope, primal)

"""Which model the spectral bundle method works on, and when it changes to another.

A subspace suits solutions of low rank, and the boundary-point method those of high rank. A small
program that neither solves soon gets exact proximal steps. Work is counted in multiplications, not
timed, so that a run can be repeated.
"""

import math
from typing import Literal

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.domain import Domain
from lagdual.core.errors import UnsupportedError
from lagdual.model.affine_matrix import AffineMatrix
from lagdual.spectral.bundle.boundary_point import BoundaryPoint
from lagdual.spectral.bundle.function import Plane, SpectralFunction
from lagdual.spectral.bundle.subspace import Subspace

Model = Subspace | BoundaryPoint
Cone = Literal["auto", "subspace", "whole"]

_COLUMNS = 25, 40  # A subspace's dimension: at first, and at most.
# Memory limits: on the entries of all PᵀAᵢP, and on those of the blocks of the full matrix.
_MOST_IMAGE_ENTRIES, _MOST_BLOCK_ENTRIES = 40_000_000, 10_000_000
# A model is kept as long as it halves the residual within this many steps.
_PATIENCE = {Subspace: 30, BoundaryPoint: 150}
# Exact proximal steps take over once the work so far would have paid for this many of them.
_EXACT_STEPS = 5


class ModelChoice:
    def __init__(
        self,
        function: SpectralFunction,
        domain: Domain,
        scale: Floats,
        cone: Cone,
        columns: int | None,
    ) -> None:
        self.function, self.domain, self.scale, self.cone = function, domain, scale, cone
        matrix = function.matrix
        fitting = max(int(math.sqrt(2 * _MOST_IMAGE_ENTRIES / max(matrix.variables, 1))), 4)
        self.columns = (columns, columns) if columns else tuple(min(k, fitting) for k in _COLUMNS)
        self.boundary_work = self.exact_work = math.inf  # of one step
        if isinstance(matrix, AffineMatrix):
            sizes = np.bincount(matrix.blocks)
            if cone == "whole" or sizes @ sizes <= _MOST_BLOCK_ENTRIES:
                self.boundary_work = BoundaryPoint.work_of_a_step(matrix)
            if (matrix.variables + 1) * matrix.order**2 <= _MOST_IMAGE_ENTRIES:
                width = int(sizes @ (sizes + 1)) // 2
                self.exact_work = Subspace.work_of_a_step(domain, matrix.order, width)
        elif cone == "whole":
            raise UnsupportedError("cone='whole' needs the matrices' entries, not operators")
        order = self.columns[0]
        self.subspace_work = Subspace.work_of_a_step(domain, order, order * (order + 1) // 2)
        self.residual = self._earlier_residual = math.inf
        self._work, self._steps, self._patience = 0.0, 0, 1.0
        self._paused: BoundaryPoint | None = None

    def first(self, centre: Floats, top: float, plane: Plane, is_warm: bool) -> Model:
        """The first model. `is_warm` says that the plane comes from a good low-rank solution."""
        matrix = self.function.matrix
        # Some solution has a rank below √2m, and with many rows it is seldom far below.
        # Where the matrix is small, a wrong guess for the full cone costs little.
        many_rows = matrix.variables >= (1.25 if matrix.order <= 500 else 4) * matrix.order
        promising = many_rows and not is_warm and self.boundary_work < math.inf
        if self.cone == "whole" or (self.cone == "auto" and promising):
            return self._boundary_point(centre, top, plane if is_warm else None)
        return self._subspace(plane, exact=matrix.order <= self.columns[0])

    def following(self, model: Model, centre: Floats, top: float, plane: Plane) -> Model:
        """The model for the next step."""
        is_subspace = isinstance(model, Subspace)
        if self.cone != "auto" or (isinstance(model, Subspace) and model.is_exact):
            return model
        self._work += model.work if isinstance(model, Subspace) else self.boundary_work
        self._steps += 1
        if self._work >= _EXACT_STEPS * self.exact_work:
            return self._subspace(plane, exact=True)
        if self._steps < self._patience * _PATIENCE[type(model)]:
            return model
        gained = self.residual <= self._earlier_residual / 2
        self._steps, self._earlier_residual = 0, self.residual
        if gained:
            self._paused = None
            return model
        # The other model's trial must not dwarf the work so far.
        if is_subspace and self.boundary_work * _PATIENCE[BoundaryPoint] > 4 * self._work:
            return model
        if not is_subspace and self.subspace_work * _PATIENCE[Subspace] > self._work:
            return model
        self._patience *= 1.5
        if isinstance(model, BoundaryPoint):
            self._paused = model
            return self._subspace(plane, exact=False)
        paused, self._paused = self._paused, None
        return paused or self._boundary_point(centre, top, plane)

    def _boundary_point(self, centre: Floats, top: float, plane: Plane | None) -> BoundaryPoint:
        function = self.function
        assert isinstance(function.matrix, AffineMatrix)
        function.wanted = 1
        return BoundaryPoint(function, function.matrix, self.domain, self.scale, centre, top, plane)

    def _subspace(self, plane: Plane, exact: bool) -> Subspace:
        matrix, blocks = self.function.matrix, None
        if exact:
            blocks = matrix.blocks if isinstance(matrix, AffineMatrix) else np.zeros(matrix.order)
        return Subspace(self.function, self.domain, self.scale, self.columns, plane, blocks)

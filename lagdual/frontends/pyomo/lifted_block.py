"""A nonlinear block in linear terms: each of its nonlinear pieces has a column for its value."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.frontends.pyomo.piece import Piece
from lagdual.model.linear import LinearModel, recession_cone
from lagdual.model.propagation import tighten
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus

_FARTHEST = 1e9


@dataclass(frozen=True)
class LiftedBlock:
    """The block's own variables come first, and then one column for each piece."""

    name: str
    columns: Ints
    model: LinearModel
    pieces: list[Piece]
    signs: Floats
    """The sign that each piece's cost has. NaN if it may have either, and 0 in a block's row."""
    reach: float
    """A size that the model's solutions are unlikely to pass."""

    @property
    def width(self) -> int:
        return len(self.columns) - len(self.pieces)

    def lift(self, x: Floats) -> Floats | None:
        """The point with its pieces' values, or None if one is not defined there."""
        point = np.append(x, [piece.value(x) for piece in self.pieces])
        return point if np.isfinite(point).all() else None

    def ray(self, cost: Floats, noise: Floats) -> Floats | None:
        """A direction along which every piece is linear, and the cost falls beyond rounding."""
        if self._cone is None:
            return None
        program, cone = self._cone
        program.set_cost(cost, noise)
        if program.solve() is not SolverStatus.OPTIMAL:
            return None
        ray = program.solution()
        # A curvature below the LP's tolerance still ends the fall.
        straight = not cone.broken_rows(ray, 1e-12).any()
        return ray if straight and cost @ ray < -noise @ np.abs(ray) else None

    @cached_property
    def _cone(self) -> tuple[LinearProgram, LinearModel] | None:
        """Those directions within the unit box, if there may be any."""
        model, width = recession_cone(self.model), self.width
        lower, upper = model.lower.copy(), model.upper.copy()
        lower[width:], upper[width:] = -np.inf, np.inf
        equations = []
        for column, piece in enumerate(self.pieces, width):
            if piece.quadratic is None:
                lower[[*piece.places, column]] = upper[[*piece.places, column]] = 0.0
                continue
            hessian, slope = piece.quadratic.hessian, np.zeros(len(lower))
            slope[:width], slope[column] = piece.quadratic.linear, -1.0
            alone = hessian.indices[hessian.indptr[:-1][np.diff(hessian.indptr) == 1]]
            lower[alone] = upper[alone] = 0.0
            padding = sp.csr_array((width, len(self.pieces)))
            equations += [sp.hstack([hessian, padding]), sp.csr_array(slope[None])]
        if (lower == upper)[:width].all():
            return None
        matrix = sp.csr_array(sp.vstack([model.matrix, *equations]))
        zeros = np.zeros(matrix.shape[0] - len(model.row_lower))
        cone = replace(
            model,
            matrix=matrix,
            row_lower=np.append(model.row_lower, zeros),
            row_upper=np.append(model.row_upper, zeros),
            lower=lower,
            upper=upper,
        )
        return LinearProgram(cone), cone


class Box:
    """Finite bounds where a block has none.

    The cost may fall without end though along no ray of the lifted block, as -z + 0 * z² and
    -log(z) do. A distant solution then proves nothing, but its cut turns the multipliers back.
    """

    def __init__(self, block: LiftedBlock) -> None:
        model, width = block.model, block.width
        self._lower, self._upper = model.lower[:width], model.upper[:width]
        lower, upper, *_ = tighten(model, model.lower, model.upper)
        self._open = np.isinf(lower[:width]), np.isinf(upper[:width])
        self._middle, self._reach = np.clip(0.0, lower, upper)[:width], block.reach
        self.is_needed = bool(np.any(self._open))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lower = np.where(self._open[0], self._middle - self._reach, self._lower)
        return lower, np.where(self._open[1], self._middle + self._reach, self._upper)

    def holds_back(self, x: Floats) -> bool:
        """Whether x is near a side of ours. The box then grows, in case the optimum is outside."""
        offset, far = x[: len(self._middle)] - self._middle, 0.99 * self._reach
        near = bool(((self._open[0] & (offset < -far)) | (self._open[1] & (offset > far))).any())
        if near and self._reach < _FARTHEST:
            self._reach *= 2
        return near

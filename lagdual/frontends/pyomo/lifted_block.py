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

# A box stops growing at this radius, beyond which solvers' tolerances mean little.
_MAX_RADIUS = 1e9


@dataclass(frozen=True)
class LiftedBlock:
    """A block in the lifted space (x, t), where column tₖ holds the value of piece fₖ(x)."""

    name: str
    columns: Ints
    model: LinearModel
    pieces: list[Piece]
    signs: Floats
    """The sign of each piece's Lagrangian cost: NaN if either, and 0 if its row is not relaxed."""
    radius: float
    """A magnitude that the variables are unlikely to exceed at a solution."""

    @property
    def width(self) -> int:
        return len(self.columns) - len(self.pieces)

    def lift(self, x: Floats) -> Floats | None:
        """The lifted point (x, f(x)), or None if a piece is undefined at x."""
        point = np.append(x, [piece.value(x) for piece in self.pieces])
        return point if np.isfinite(point).all() else None

    def ray(self, cost: Floats, noise: Floats) -> Floats | None:
        """A ray along which all pieces are linear and the cost falls beyond `noise`, if any."""
        if self._cone is None:
            return None
        program, cone = self._cone
        program.set_cost(cost, noise)
        if program.solve() is not SolverStatus.OPTIMAL:
            return None
        ray = program.solution()
        # Even a curvature below the LP's tolerance bounds the cost along the ray.
        straight = not cone.broken_rows(ray, 1e-12).any()
        return ray if straight and cost @ ray < -noise @ np.abs(ray) else None

    @cached_property
    def _cone(self) -> tuple[LinearProgram, LinearModel] | None:
        """The LP over the recession directions on which all pieces are linear. None if only 0."""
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
        row_lower, row_upper = np.append(model.row_lower, zeros), np.append(model.row_upper, zeros)
        cone = replace(
            model, matrix=matrix, row_lower=row_lower, row_upper=row_upper, lower=lower, upper=upper
        )
        return LinearProgram(cone), cone


class Box:
    """Artificial finite bounds on a block's unbounded variables.

    A cost such as -z + 0 * z² or -log(z) is unbounded below although the lifted block has no ray. A
    solution on the box proves no bound, but its cut steers the multipliers away.
    """

    def __init__(self, block: LiftedBlock) -> None:
        model, width = block.model, block.width
        self._lower, self._upper = model.lower[:width], model.upper[:width]
        lower, upper, *_ = tighten(model, model.lower, model.upper)
        self._open = np.isinf(lower[:width]), np.isinf(upper[:width])
        self._middle, self._radius = np.clip(0.0, lower, upper)[:width], block.radius
        self.is_needed = bool(np.any(self._open))

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        lower = np.where(self._open[0], self._middle - self._radius, self._lower)
        return lower, np.where(self._open[1], self._middle + self._radius, self._upper)

    def is_binding(self, x: Floats) -> bool:
        """Whether x is near an artificial bound. If so the box doubles, to reach the optimum."""
        offset, far = x[: len(self._middle)] - self._middle, 0.99 * self._radius
        near = bool(((self._open[0] & (offset < -far)) | (self._open[1] & (offset > far))).any())
        if near and self._radius < _MAX_RADIUS:
            self._radius *= 2
        return near

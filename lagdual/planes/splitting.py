"""The oracle of all tangents, which gives the proximal point method and forward–backward steps."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_vector
from lagdual.core.errors import ContradictionError
from lagdual.engine.master.tangent.program import Region
from lagdual.engine.master.tangent.quadratic import Curvature
from lagdual.engine.methods.trust_region.model import LocalModel, Minimum, Support
from lagdual.planes.base import Modelled, need_functions, tangent

_MOST_HALVINGS = 60


class Splitting(Modelled):
    """f = smooth + convex, with a model in which only the smooth part is linearized.

    Args:
        smooth: Returns its value and gradient. It need not be convex, and may be None.
        convex: Cheap. It returns its value and a subgradient.
        prox: `prox(v, t)` returns the y that minimizes convex(y) + |y − v|² / 2t. Without it, and
            where a constraint binds, the convex part is known by its planes.
    """

    def __init__(
        self,
        smooth: Callable[..., Any] | None,
        convex: Callable[..., Any],
        prox: Callable[..., Any] | None = None,
    ) -> None:
        optional = {"smooth": smooth, "prox": prox}
        need_functions(convex=convex, **{k: f for k, f in optional.items() if f is not None})
        self._smooth, self._convex, self._prox = smooth, convex, prox

    def _evaluate(self, x: Floats, *args: Any) -> tuple[float, Floats, LocalModel]:
        smooth = (0.0, 0 * x) if self._smooth is None else tangent("smooth", self._smooth, x, *args)
        value, slope = tangent("convex", self._convex, x)
        model = _SplitModel(x, *smooth, self._convex, self._prox)
        return smooth[0] + value, smooth[1] + slope, model


class _SplitModel(LocalModel):
    """The model at one centre. A dual is a plane (offset, slope) below the convex part."""

    def __init__(
        self,
        centre: Floats,
        value: float,
        gradient: Floats,
        convex: Callable[..., Any],
        prox: Callable[..., Any] | None,
    ) -> None:
        self.centre, self.value, self.gradient = centre, value, gradient
        self.convex, self.prox, self.wants_scalar = convex, prox, prox is not None

    def supports(self, step: Floats) -> list[Support]:
        point = self.centre + step
        value, slope = tangent("convex", self.convex, point)
        return [self.recycled(np.append(value - slope @ point, slope))]

    def recycled(self, dual: Floats) -> Support:
        level = self.value + float(dual[0] + dual[1:] @ self.centre)
        return Support(level, self.gradient + dual[1:], dual)

    def gradient_change(self, earlier: Any, dual: Any) -> Floats:
        return self.gradient - earlier.gradient

    def minimum(self, region: Region, radius: float, curvature: Curvature | None) -> Minimum | None:
        """The forward–backward step, Noll's (6.1), with t halved until it is within the radius."""
        if self.prox is None or curvature is None or curvature.vectors is not None:
            return None
        for t in 0.5 ** np.arange(_MOST_HALVINGS) / curvature.values[0]:
            forward = self.centre - t * self.gradient
            answer = call_user("prox", self.prox, forward.copy(), float(t))
            point = checked_vector("the answer of prox", answer, len(forward))
            if np.abs(step := point - self.centre).max() <= radius:
                break
        inside = (region.lower <= step).all() and (step <= region.upper).all()
        if not inside or (region.level + region.feasibility_cuts @ step > 0).any():
            return None
        value, slope = tangent("convex", self.convex, point)[0], (forward - point) / t
        rise, beyond = float(slope @ (forward - point)), tangent("convex", self.convex, forward)[0]
        if value + rise - beyond > 1e-6 * (rise + abs(value) + abs(beyond)):
            raise ContradictionError("prox(v, t) does not minimize convex(y) + |y - v|² / 2t")
        support = self.recycled(np.append(value - slope @ point, slope))
        model = self.value + float(self.gradient @ step) + value
        return Minimum(step, model, Curvature.scalar(1 / t), support)

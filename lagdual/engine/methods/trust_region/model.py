"""A model of f near a centre: what the trust-region method asks of a cutting-plane oracle."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

from lagdual.core.arrays import Floats
from lagdual.engine.master.tangent.program import Region
from lagdual.engine.master.tangent.quadratic import Curvature


class Support(NamedTuple):
    """The plane `level + slope @ d` below the model, for a step d from the centre."""

    level: float
    slope: Floats
    dual: Any = None
    """The dual variables behind the plane, such as an outer subgradient. They can be averaged."""


class Minimum(NamedTuple):
    """A model's own solution of the tangent program."""

    step: Floats
    value: float
    """The model's value at the step."""
    curvature: Curvature | None
    """The Q that was used, which may be larger than the one asked for."""
    support: Support
    """The aggregate plane, including the linear constraints times their multipliers."""


class LocalModel(ABC):
    """A convex function that equals f at the centre, and is near it close by."""

    wants_scalar = False
    """Whether it solves tangent programs only if Q is a multiple of the identity."""

    @abstractmethod
    def supports(self, step: Floats) -> list[Support]:
        """Planes below the model. The first touches it at `step`."""

    def recycled(self, dual: Any) -> Support | None:
        """This model's plane for the dual of an earlier model's plane, if it can make one."""
        return None

    def gradient_change(self, earlier: Any, dual: Any) -> Floats | None:
        """How the gradient has changed since an earlier model, with the dual held fixed."""
        return None

    def minimum(self, region: Region, radius: float, curvature: Curvature | None) -> Minimum | None:
        """Solve the tangent program on the model itself. None if it needs cutting planes."""
        return None

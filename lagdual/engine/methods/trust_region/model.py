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
    """What the model made it from, in a form that can be averaged."""


class Minimum(NamedTuple):
    """A model's own solution of the tangent program."""

    step: Floats
    value: float
    """Of the model at the step."""
    curvature: Curvature | None
    """The one that it used."""
    support: Support
    """The aggregate plane, with the share of the linear constraints."""


class LocalModel(ABC):
    """A convex function that equals f at the centre, and is near it close by."""

    wants_scalar = False
    """Whether it solves tangent programs only if Q is a multiple of the identity."""

    @abstractmethod
    def supports(self, step: Floats) -> list[Support]:
        """Its planes at a step. The first touches it."""

    def recycled(self, dual: Any) -> Support | None:
        """The plane that an earlier model's dual gives now."""
        return None

    def gradient_change(self, earlier: Any, dual: Any) -> Floats | None:
        """Since an earlier model, of the smooth function that an aggregate's dual picks out."""
        return None

    def minimum(self, region: Region, radius: float, curvature: Curvature | None) -> Minimum | None:
        """With all of its planes at once, if it can do that."""
        return None

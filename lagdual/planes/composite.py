"""The natural model of a convex function of a smooth map."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_jacobian, checked_vector
from lagdual.engine.methods.trust_region.model import LocalModel, Support
from lagdual.planes.base import Modelled, need_functions, pair_from, tangent


class Composite(Modelled):
    """f(x) = outer(inner(x)), with the model outer(inner(x) + J(x)(y − x)).

    Args:
        outer: Convex and cheap. `outer(u)` returns its value and a subgradient.
        inner: Smooth. `inner(x)` returns its vector and its Jacobian J. Only its calls are counted.
    """

    def __init__(self, outer: Callable[..., Any], inner: Callable[..., Any]) -> None:
        need_functions(outer=outer, inner=inner)
        self._outer, self._inner = outer, inner

    def _evaluate(self, x: Floats, *args: Any) -> tuple[float, Floats, LocalModel]:
        values, jacobian = pair_from("inner", self._inner, x, *args)
        values = checked_vector("the value of inner", values, call_user("inner", np.size, values))
        jacobian = checked_jacobian("the Jacobian of inner", jacobian, len(values), len(x))
        value, weights = tangent("outer", self._outer, values)
        return value, weights @ jacobian, _NaturalModel(self._outer, values, jacobian)


class _NaturalModel(LocalModel):
    """The model at one centre. A dual is a plane (offset, slope) below `outer`, valid anywhere."""

    def __init__(self, outer: Callable[..., Any], values: Floats, jacobian: Floats) -> None:
        self.outer, self.values, self.jacobian = outer, values, jacobian

    def supports(self, step: Floats) -> list[Support]:
        image = self.values + self.jacobian @ step
        value, weights = tangent("outer", self.outer, image)
        return [self.recycled(np.append(value - weights @ image, weights))]

    def recycled(self, dual: Floats) -> Support:
        return Support(float(dual[0] + dual[1:] @ self.values), dual[1:] @ self.jacobian, dual)

    def gradient_change(self, earlier: Any, dual: Floats) -> Floats:
        return dual[1:] @ (self.jacobian - earlier.jacobian)

"""Downshifted tangents, a model of the user's own, and the standard model."""

import math
import numbers
from collections.abc import Callable
from typing import Any

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_vector
from lagdual.core.errors import InputError
from lagdual.engine.methods.trust_region.model import LocalModel, Support
from lagdual.planes.base import Modelled, need_functions, tangent


class Downshifted:
    """`fun`, modelled by its tangents. One from a distance s is lowered to `downshift` · s² below.

    A bare function gets such planes too, with a factor that adapts.
    """

    def __init__(self, fun: Callable[..., Any], downshift: float | None = None) -> None:
        need_functions(fun=fun)
        is_positive = isinstance(downshift, numbers.Real) and 0 < float(downshift) < math.inf
        if not (downshift is None or is_positive):
            raise InputError(f"downshift must be positive, not {downshift!r}")
        self._fun, self.downshift = fun, downshift

    def __call__(self, x: Floats, *args: Any) -> Any:
        return self._fun(x, *args)

    def model_at(self, x: Floats, *args: Any) -> None:
        return None


class Model(Modelled):
    """`fun`, with a model of your own.

    `model(y, x)` returns the value and a subgradient at y of a function that is convex in y,
    equals `fun` at y = x, and has only subgradients of `fun` there.
    """

    def __init__(self, fun: Callable[..., Any], model: Callable[..., Any]) -> None:
        need_functions(fun=fun, model=model)
        self._fun, self._model = fun, model

    def _evaluate(self, x: Floats, *args: Any) -> tuple[float, Floats, LocalModel]:
        value, slope = tangent("fun", self._fun, x, *args)
        own = _OwnModel(lambda step: tangent("the model", self._model, x + step, x.copy(), *args))
        return value, slope, own


class _OwnModel(LocalModel):
    def __init__(self, at_step: Callable[[Floats], tuple[float, Floats]]) -> None:
        self._at_step = at_step

    def supports(self, step: Floats) -> list[Support]:
        value, slope = self._at_step(step)
        return [Support(value - float(slope @ step), slope)]


class Standard(Modelled):
    """`fun`, with the model f(x) + f°(x, y − x) from Clarke's directional derivative.

    `steepest(x, d)` returns the subgradient at x that is highest along d. Without it, that of `fun`
    is used, which suits a smooth function, or a minimum of smooth ones.
    """

    def __init__(self, fun: Callable[..., Any], steepest: Callable[..., Any] | None = None) -> None:
        need_functions(fun=fun, steepest=fun if steepest is None else steepest)
        self._fun, self._steepest = fun, steepest

    def _evaluate(self, x: Floats, *args: Any) -> tuple[float, Floats, LocalModel]:
        value, slope = tangent("fun", self._fun, x, *args)

        def along(step: Floats) -> Floats:
            if self._steepest is None or not step.any():
                return slope
            answer = call_user("steepest", self._steepest, x.copy(), step.copy(), *args)
            return checked_vector("the answer of steepest", answer, len(x))

        return value, slope, _StandardModel(value, slope, along)


class _StandardModel(LocalModel):
    def __init__(self, value: float, slope: Floats, along: Callable[[Floats], Floats]) -> None:
        self.value, self.slope, self._along = value, slope, along

    def supports(self, step: Floats) -> list[Support]:
        return [Support(self.value, self._along(step), 0.0)]

    def gradient_change(self, earlier: Any, dual: Any) -> Floats:
        return self.slope - earlier.slope

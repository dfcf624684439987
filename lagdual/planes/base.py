"""The base class of functions that have a local model, and checks of the user's answers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_number, checked_vector
from lagdual.core.errors import InputError, OracleError
from lagdual.engine.methods.trust_region.model import LocalModel


class Modelled(ABC):
    """A function whose call also builds its local model, for use if the point is accepted."""

    _latest: tuple[Floats, LocalModel] | None = None

    @abstractmethod
    def _evaluate(self, x: Floats, *args: Any) -> tuple[float, Floats, LocalModel]: ...

    def __call__(self, x: ArrayLike, *args: Any) -> tuple[float, Floats]:
        point = np.array(x, np.float64, ndmin=1)
        value, slope, model = self._evaluate(point, *args)
        self._latest = point, model
        return value, slope

    def model_at(self, x: Floats, *args: Any) -> LocalModel:
        latest, self._latest = self._latest, None
        if latest is not None and np.array_equal(latest[0], x):
            return latest[1]
        return self._evaluate(x, *args)[2]


def need_functions(**given: Any) -> None:
    for name, function in given.items():
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.60}")


def pair_from(
    name: str, function: Callable[..., Any], point: Floats, *args: Any
) -> tuple[Any, Any]:
    """Call a user's function, which must return a value and a derivative."""
    answer = call_user(name, function, point.copy(), *args)
    if not (isinstance(answer, tuple | list) and len(answer) == 2):
        raise OracleError(f"{name} must return a value and its derivative, not {answer!r:.60}")
    return answer[0], answer[1]


def tangent(
    name: str, function: Callable[..., Any], point: Floats, *args: Any
) -> tuple[float, Floats]:
    """A function's value and subgradient, checked."""
    value, slope = pair_from(name, function, point, *args)
    number = checked_number(f"the value of {name}", value)
    return number, checked_vector(f"the subgradient of {name}", slope, len(point))

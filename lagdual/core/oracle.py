"""The oracle contract: what a method asks for, and what it gets back."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple, Protocol

from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.checks import has_parameter
from lagdual.core.cuts import Cuts


class Request(NamedTuple):
    """The accuracy and the time that a method asks of one oracle call. An oracle may ignore it."""

    accuracy: float = 0.0
    """An absolute error in the value that will not slow the method. Zero asks for the best."""
    target: float = math.inf
    """The oracle may stop as soon as it has a cut that is worse than this at the point."""
    time_left: float = math.inf
    """Seconds until the run's time limit."""


@dataclass(frozen=True)
class Cut:
    """The affine function `value + subgradient @ (z - x)` of z, where x is the point asked.

    With `feasibility=True` it is at most zero wherever the function is finite.
    """

    value: float
    subgradient: ArrayLike
    _: KW_ONLY
    primal: Any = None
    feasibility: bool = False


@dataclass(frozen=True)
class Answer:
    """An oracle's answer at one point, for more than a plain `(value, subgradient)` can say.

    `value` and `subgradient` form a cut, which may fall short of the function. `bound` is a proven
    limit on the true value from the other side: give `bound=value` for an exact answer. Without it
    the error is unknown. With no `value`, `cuts` holds feasibility cuts that exclude the point.
    """

    value: float | None = None
    subgradient: ArrayLike | None = None
    _: KW_ONLY
    bound: float | None = None
    primal: Any = None
    cuts: Sequence[Cut] = ()


class ConstraintValues(NamedTuple):
    """The values of constraints c(y) <= 0 at a point, and a subgradient of each."""

    values: Floats
    slopes: Floats


@dataclass(slots=True)
class Evaluation:
    """An oracle's answer at one point, for all terms of f together. The engine minimizes f."""

    value: float
    """A lower estimate of f: +inf outside the domain, and -inf if some term has no cut."""
    bound: float
    """A proven upper bound on f, or +inf."""
    cuts: Cuts
    slope: Floats | None = None
    """The subgradient that goes with a finite `value`."""
    claims: Floats | None = None
    """For each term, an upper bound from the user's code, to be checked against its cuts."""
    constraints: ConstraintValues | None = None


class Oracle(Protocol):
    """A convex function: `constant + linear @ y` plus a sum of terms that are known by cuts."""

    terms: int
    linear: Floats
    constant: float
    controllable: bool
    """Whether asking for more accuracy can give a better answer."""

    def evaluate(self, point: Floats, request: Request) -> Evaluation: ...

    def combine(self, weights: Sequence[float], primals: Sequence[Any]) -> Any:
        """The primal solution of the aggregate cut that has these weights on one term's cuts."""


def takes_request(function: Callable[..., Any]) -> bool:
    """Whether a user's function has a parameter named `request`."""
    return has_parameter(function, "request")

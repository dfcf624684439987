"""A method of the user's own: a generator that yields points, and is sent the oracle's answers.

The generator only chooses where to look. Its answers' cuts go into a bundle of ours, whose master
problem gives the aggregate cut and the primal solution. So the run converges by the usual test,
and nothing that the generator does can falsify the bound.
"""

import inspect
import math
from collections.abc import Callable, Generator
from dataclasses import dataclass, replace
from typing import Any

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_vector
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import ConvergenceCheck
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.methods.proximal_state import ProximalState
from lagdual.engine.methods.settings import BundleSettings
from lagdual.engine.methods.state import MOST_IDLE_CALLS
from lagdual.engine.metric import is_changing
from lagdual.engine.protocol import MethodState, Query, Start

_ENDED = Termination(Status.STALLED, "Your method has ended before the run converged.")
# The t of our own master problem stays below this multiple of its first value.
_LONGEST_T = 1e6


@dataclass(frozen=True, eq=False)
class MethodStart:
    """What a method of your own is called with. It minimizes f between `lower` and `upper`."""

    x: Floats
    """The first point, at which the oracle has been called."""
    value: float
    subgradient: Floats
    lower: Floats
    upper: Floats
    distance: float
    """A guess at a good length for the first step."""


Points = Generator[Any, tuple[Floats, float, Floats]]


def is_own_method(method: Any) -> bool:
    """Whether this is a generator function, or an object whose `__call__` is one."""
    is_object = callable(method) and not isinstance(method, type)
    return is_object and any(map(inspect.isgeneratorfunction, (method, method.__call__)))


@dataclass(frozen=True)
class OwnMethod:
    """The user's generator function, as a `Method`."""

    generator: Callable[[MethodStart], Points]

    def start(self, oracle: Oracle, start: Start) -> MethodState:
        if is_changing(start.metric):
            start = replace(start, metric=None)
        return OwnMethodState(self.generator, oracle, start)


class OwnMethodState(ProximalState):
    """One run. The centre is the best point so far, and the generator replaces the trial point."""

    most_calls: float = 10_000
    master: ProximalMaster

    def __init__(self, generator: Callable[[MethodStart], Points], oracle: Oracle, start: Start):
        super().__init__(BundleSettings(), oracle, start)
        self.generator = generator
        self.answer: Any = None  # the answer at the generator's last point
        self.wanted: Floats | None = None  # that point, until the oracle has a value for it

    def _begin(self, evaluation: Evaluation) -> None:
        super()._begin(evaluation)
        x, value, slope = self._answer(evaluation)
        box = self.domain.lower.copy(), self.domain.upper.copy()
        first = MethodStart(x, value, slope, *box, self.first_step)
        self.points = call_user("your method", self.generator, first)
        self.t_max = _LONGEST_T * self.t

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if self.centre is None or check is None or check.converged_if_proven:
            return super().query(check)
        if self.idle_calls > MOST_IDLE_CALLS:
            return self._stuck()
        # A larger t gives the aggregate a shorter slope and a larger error. Both must be small.
        can_afford = self.alpha <= max(check.tolerance / 2, self.trial.quadratic)
        self.t = min(2 * self.t, self.t_max) if can_afford else max(self.t / 2, self.t_min)
        if self.wanted is None:
            if (point := call_user("your method", self._next_point)) is _ENDED:
                return _ENDED
            self.wanted = checked_vector("your method's point", point, len(self.linear))
        if (inside := self.master.projected(self.wanted)) is None:
            return self._stuck()
        self.point, self.accuracy = inside, 0.0
        return Query(self._outside(inside), 0.0, math.inf)

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        self.answer, self.wanted, self.idle_calls = self._answer(evaluation), None, 0
        if evaluation.value >= self.value:
            return "null"
        self._move_centre(self.point, evaluation)
        return "serious"

    def _answer(self, evaluation: Evaluation) -> tuple[Floats, float, Floats]:
        return self.point.copy(), evaluation.value, self._newest_slope(evaluation).copy()

    def _next_point(self) -> Any:
        """Send the generator its answer, and return its next point, or `_ENDED`."""
        try:
            return self.points.send(self.answer)
        except StopIteration:
            return _ENDED

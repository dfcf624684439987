"""The limits of a run, its running totals, and what it tells observers."""

import math
import numbers
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, Protocol

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget, on_each_charge
from lagdual.core.errors import InputError
from lagdual.core.inspection import Call, signed_calls
from lagdual.core.status import OUT_OF_TIME, Terminated, Termination

# A longer timeline is thinned out, which bounds its memory.
_MOST_MOMENTS = 20_000
# A set-up with no more work than this is finished even after the time limit.
_BRIEF_WORK = 0.25


@dataclass(frozen=True)
class Limits:
    """When to stop: at an error of max(`tol` |value|, `atol`), or at a limit on time or calls."""

    tol: float = 1e-6
    atol: float | None = None
    time_limit: float | None = None
    max_calls: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.tol, numbers.Real) and 0 < self.tol < 1):
            raise InputError(f"tol must be a number between 0 and 1, not {self.tol!r}")
        for name in ("atol", "time_limit"):
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and float(value) >= 0):
                raise InputError(f"{name} must be a number that is not negative, not {value!r}")
        calls = self.max_calls
        if calls is not None and not (isinstance(calls, numbers.Real) and calls >= 1):
            raise InputError(f"max_calls must be at least 1, not {calls!r}")

    def scale(self, value: float, floor: float) -> float:
        """The denominator of relative errors: max(|value|, floor). `atol` overrides the floor."""
        if self.atol is not None:
            floor = self.atol / self.tol
        return max(abs(value) if math.isfinite(value) else 0.0, floor)

    def relative(self, error: float, value: float, floor: float) -> float:
        """An error in `value`, on the scale of `tol`."""
        scale = self.scale(value, floor)
        return error / scale if scale else math.inf if error > 0 else 0.0


class Seconds(NamedTuple):
    """Wall-clock time of a run. The rest of `total` is set-up and bookkeeping."""

    total: float
    oracle: float
    master: float


class _Progress(NamedTuple):
    oracle_calls: int
    seconds: float
    bound: float
    estimate: float
    residual: float
    """The stopping measure. The run converges when it falls to `tol`."""
    violation: float | None = None
    objective: float | None = None
    """The incumbent's objective value."""


class Progress(_Progress):
    """Where a run stands after an oracle call, in the user's sense. It unpacks to seven fields."""

    nodes: int | None = None
    """During branching: how many nodes have been solved. `residual` is then the relative gap."""
    open_nodes: int | None = None
    """During branching: how many are waiting."""
    _multipliers: Callable[[], Any] | None = None

    @cached_property
    def multipliers(self) -> Any:
        """In a callback: the method's centre, as `result.multipliers` or a function's `x` has it.

        It is None until there is a centre, in Benders decomposition, and in a result's `timeline`.
        """
        return None if self._multipliers is None else self._multipliers()

    def __getstate__(self) -> dict[str, Any] | None:
        names = "multipliers", "nodes", "open_nodes"
        return {name: own for name in names if (own := getattr(self, name)) is not None} or None


Observer = Callable[[Progress], object]
"""Is called after each oracle call. By returning True it interrupts the run."""


def says_stop(answer: object) -> bool:
    """Only a truth value counts: a callback that logs may well return a count or a handle."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Checkpointer(Protocol):
    """Saves a run's state periodically. The state has named parts, each a mapping of arrays."""

    def saved(self, part: str) -> Mapping[str, Any] | None:
        """This part of the state as an earlier run saved it, or None."""

    def keep(self, part: str, state: Callable[[], Mapping[str, Any] | None]) -> None:
        """Save `state()` as this part in each checkpoint. If it is None, the last one stays."""

    def tick(self) -> None:
        """Write a checkpoint if one is due. The caller's state must be consistent."""


@dataclass
class Run:
    """The limits and the totals of one run, in the engine's terms, where f is minimized."""

    limits: Limits
    started: float = field(default_factory=lambda: time.perf_counter())
    calls: int = 0
    iterations: int = 0
    oracle_seconds: float = 0.0
    master_seconds: float = 0.0
    history: list[Call] = field(default_factory=list)
    timeline: list[Progress] = field(default_factory=list)
    observer: Observer | None = None
    multipliers: Callable[[], Any] | None = None
    """Gives the latest centre in the user's own terms."""
    worker_pool: Any = None
    """The `WorkerPool` that may solve the blocks."""
    checkpoint: Checkpointer | None = None
    budget: Budget = field(default_factory=Budget)
    """It counts the run's work, of which each phase gets a fraction."""
    _proof: tuple[float, Floats | None] = math.inf, None

    @property
    def best_bound(self) -> float:
        """The least value of f that has been proven. Every dual's `bound` comes from here."""
        return self._proof[0]

    @property
    def best_point(self) -> Floats | None:
        """The multipliers that prove `best_bound`."""
        return self._proof[1]

    def prove(self, bound: float, point: Floats) -> None:
        """Record a proof that f(point) <= bound, if it improves the best bound."""
        if bound < self.best_bound:
            self._proof = bound, point

    def void_proofs(self) -> None:
        """Forget the bound, because what it rested on has turned out to be false."""
        self._proof = math.inf, None

    def child(self, **limits: Any) -> Run:
        """A run within this one, with its own bound and totals, and these changes to the limits.

        It has the same workers and the same deadline, but no observer and no checkpoint.
        """
        return Run(replace(self.limits, **limits), self.started, worker_pool=self.worker_pool)

    def absorb(self, child: Run) -> None:
        """Count a child's calls and seconds as this run's."""
        self.calls, self.iterations = self.calls + child.calls, self.iterations + child.iterations
        self.oracle_seconds += child.oracle_seconds
        self.master_seconds += child.master_seconds

    def set_up(self) -> AbstractContextManager[None]:
        """Within this, the time limit raises `Terminated` wherever work is counted.

        A brief set-up is always finished, so that even a run with no time proves its first bound.
        """

        def check() -> None:
            if self.time_left <= 0 and self.budget.spent > _BRIEF_WORK:
                raise Terminated(*OUT_OF_TIME)

        return on_each_charge(check)

    def record(self, progress: Progress) -> None:
        """Append to the timeline. When that is full, every other entry is dropped first."""
        if len(self.timeline) >= _MOST_MOMENTS:
            del self.timeline[1::2]
        self.timeline.append(progress)

    def is_interrupted_by(self, progress: Callable[[], Progress]) -> bool:
        """Save a checkpoint if one is due, and tell the observer. Returns whether it said stop."""
        if self.checkpoint is not None:
            self.checkpoint.tick()
        return says_stop(self.observer and self.observer(progress()))

    def result_fields(self, termination: Termination, sign: float) -> dict[str, Any]:
        """The result's fields that describe the run. `sign` turns f into the user's sense."""
        assert termination.status is not None
        return {
            "status": termination.status,
            "message": termination.message,
            "oracle_calls": self.calls,
            "iterations": self.iterations,
            "seconds": self.seconds,
            "history": signed_calls(self.history, sign),
            "timeline": tuple(self.timeline),
        }

    @property
    def elapsed(self) -> float:
        return time.perf_counter() - self.started

    @property
    def deadline(self) -> float:
        """The time limit, as a time on `perf_counter`."""
        limit = self.limits.time_limit
        return math.inf if limit is None else self.started + limit

    @property
    def time_left(self) -> float:
        return self.deadline - time.perf_counter()

    @property
    def work_left(self) -> float:
        """The work that is likely to fit in the time limit, at one unit a second.

        It does not look at the clock. A fast machine may have time left beyond that rate, so it is
        never less than a quarter of the limit.
        """
        limit = self.limits.time_limit
        return math.inf if limit is None else max(limit - self.budget.spent, limit / 4)

    @property
    def calls_left(self) -> float:
        return math.inf if self.limits.max_calls is None else self.limits.max_calls - self.calls

    @property
    def seconds(self) -> Seconds:
        return Seconds(self.elapsed, self.oracle_seconds, self.master_seconds)

"""The limits of a run, its running totals, and what it tells observers."""

import math
import numbers
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.core.inspection import Call, signed_calls

_MOST_MOMENTS = 20_000


@dataclass(frozen=True)
class Limits:
    """When to stop. `tol` is relative, and `atol` replaces its floor."""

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
        """What errors in `value` are measured against."""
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


class Progress(NamedTuple):
    """Where a run stands after an oracle call, in the user's sense."""

    oracle_calls: int
    seconds: float
    bound: float
    estimate: float
    residual: float
    """The stopping measure. The run converges when it falls to `tol`."""
    violation: float | None = None
    objective: float | None = None
    """Of the best solution so far."""


Observer = Callable[[Progress], object]
"""Hears of each call. By returning True it interrupts the run."""


def wants_stop(answer: object) -> bool:
    """Only a truth value counts: a callback that logs may well return a count or a handle."""
    return isinstance(answer, bool | np.bool_) and bool(answer)


class Checkpointer(Protocol):
    """Saves a run's state now and then. Each part of it has a name, and is arrays by name."""

    def saved(self, part: str) -> Mapping[str, Any] | None:
        """What an earlier run has left."""

    def keep(self, part: str, state: Callable[[], Mapping[str, Any] | None]) -> None:
        """From now on, save what this returns. None leaves what was saved before."""

    def tick(self) -> None:
        """This is a good moment."""


@dataclass
class Run:
    """The totals of one run, in the engine's terms, where f is minimized."""

    limits: Limits
    started: float = field(default_factory=time.perf_counter)
    calls: int = 0
    iterations: int = 0
    oracle_seconds: float = 0.0
    master_seconds: float = 0.0
    best_bound: float = math.inf
    """The least value of f that an oracle has proven, at `best_point`."""
    best_point: Floats | None = None
    history: list[Call] = field(default_factory=list)
    timeline: list[Progress] = field(default_factory=list)
    worker_pool: Any = None
    """The `WorkerPool` that may share out the blocks."""
    checkpoint: Checkpointer | None = None

    def record(self, progress: Progress) -> None:
        """A very long run keeps ever fewer of its early moments."""
        if len(self.timeline) >= _MOST_MOMENTS:
            del self.timeline[1::2]
        self.timeline.append(progress)

    def work(self, sign: float) -> dict[str, Any]:
        """The fields of a result that tell of the run itself. `sign` turns f into the user's."""
        return {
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
    def time_left(self) -> float:
        limit = self.limits.time_limit
        return math.inf if limit is None else limit - self.elapsed

    @property
    def calls_left(self) -> float:
        return math.inf if self.limits.max_calls is None else self.limits.max_calls - self.calls

    @property
    def seconds(self) -> Seconds:
        return Seconds(self.elapsed, self.oracle_seconds, self.master_seconds)

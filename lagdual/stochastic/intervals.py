"""Confidence intervals from independent samples.

W.-K. Mak, D. P. Morton and R. K. Wood, "Monte Carlo bounding techniques for determining solution
quality in stochastic programs". On average a sample's optimum is better than the true one, and one
fixed solution is worse. Both are taken on the same samples, so their difference varies little.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.run import Run
from lagdual.core.status import (
    INTERRUPTED,
    OUT_OF_TIME,
    Status,
    Terminated,
    Termination,
    is_interrupt,
)
from lagdual.stochastic.instance import Instance
from lagdual.stochastic.task import StochasticOutcome, Task

CONFIDENCE = 0.95
_ENDS_ALL = Status.TIME_LIMIT, Status.INTERRUPTED, Status.FAILED


class Interval(NamedTuple):
    """A sample mean, and its confidence interval."""

    mean: float
    low: float
    high: float


class Intervals(NamedTuple):
    """Confidence intervals for the whole distribution, at 95% each."""

    lower: Interval
    """For a lower bound on the optimal value."""
    upper: Interval
    """For an upper bound on the optimal value."""
    gap: Interval
    """For the solution's optimality gap."""
    replications: int

    def to_dict(self) -> dict[str, Any]:
        sides = {"lower": self.lower, "upper": self.upper, "gap": self.gap}
        listed = {
            name: {key: finite_or_none(value) for key, value in side._asdict().items()}
            for name, side in sides.items()
        }
        return {**listed, "replications": self.replications, "confidence": CONFIDENCE}


def replicate(
    found: StochasticOutcome, draw: Callable[[int], Instance], count: int, run: Run, task: Task
) -> tuple[StochasticOutcome, Intervals | None]:
    """Solve more samples, and evaluate the solution on each. A limit keeps the finished ones."""
    result, error = found.result, found.error
    pairs: list[Any] = []
    termination = Termination(result.status, result.message)
    if found.x is None or termination.status in _ENDS_ALL:
        return found, None
    sign = 1.0 if result.sense == "min" else -1.0
    if (checkpoint := run.checkpoint) is not None:
        saved = checkpoint.saved("replications")
        pairs += list(saved["pairs"]) if saved and np.array_equal(saved["point"], found.x) else []
        checkpoint.keep("replications", lambda: {"point": found.x, "pairs": pairs})
    try:
        for number in range(len(pairs), count):
            sample = draw(number + 1)
            if run.time_left <= 0:
                raise Terminated(*OUT_OF_TIME)
            own = run.child()
            own.observer = run.observer
            other = sample.solve(found.by, own, task._replace(start=found.x))
            run.absorb(own)
            if other.result.status in _ENDS_ALL:
                error = other.error
                raise Terminated(other.result.status, other.result.message)
            value = sample.stages.expected_cost(found.x, run.time_left)
            pairs.append((sign * other.result.bound, value))
            if checkpoint is not None:
                checkpoint.tick()
    except Terminated as conclusion:
        termination = conclusion.termination
    except BaseException as cause:
        if not is_interrupt(cause):
            raise
        termination = INTERRUPTED
    notes = list(result.notes)
    if termination.status in _ENDS_ALL:
        notes.append(
            f"The first sample ended {result.status}, and {len(pairs)} replications were made."
        )
    if any(value == math.inf for _, value in pairs):
        notes.append("The solution is infeasible for some scenario outside its own sample.")
    result = replace(
        result,
        status=termination.status or result.status,
        message=termination.message,
        notes=tuple(notes),
        seconds=run.seconds,
        oracle_calls=run.calls,
        iterations=run.iterations,
    )
    return found._replace(result=result, error=error), _intervals(np.array(pairs[:count]), sign)


def _intervals(pairs: Floats, sign: float) -> Intervals | None:
    if len(pairs) < 2:
        return None
    bounds, values = pairs.T
    sides = [_interval(sign * each, (1 + CONFIDENCE) / 2) for each in (bounds, values)]
    with np.errstate(invalid="ignore"):  # Where a sample is infeasible, both are infinite.
        gaps = np.where(values == math.inf, math.inf, np.maximum(values - bounds, 0.0))
    gap = _interval(gaps, CONFIDENCE)._replace(low=0.0)
    return Intervals(sides[sign < 0], sides[sign > 0], gap, len(pairs))


def _interval(values: Floats, level: float) -> Interval:
    from scipy.special import stdtrit

    if len(infinite := values[np.isinf(values)]):
        return Interval(*[float(infinite[0])] * 3)
    mean, count = float(values.mean()), len(values)
    half = float(stdtrit(count - 1, level) * values.std(ddof=1)) / math.sqrt(count)
    return Interval(mean, mean - half, mean + half)

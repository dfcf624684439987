"""Subgradient steps with momentum, for a function with thousands of kinks at its minimum.

No bundle of affordable size can model such a function. But trial points that scatter around a
centre see it smoothed, and on a smooth function Nesterov's momentum is optimal: J. C. Duchi, P. L.
Bartlett and M. J. Wainwright, "Randomized smoothing for stochastic optimization". Here the steps
themselves do the scattering. Each coordinate's step is divided by the spread of its slopes, as in
J. Zhuang and others, "AdaBelief optimizer".

The steps come in rounds. After each, the function is evaluated at the round's mean point. Its
advantage over the trial points is the price of the scatter, and the step length is set to keep
that price near the round's progress.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Objects, objects
from lagdual.core.budget import charge
from lagdual.core.domain import Domain
from lagdual.core.jit import kernel
from lagdual.core.primal import Combiner

# A round has so many steps, and this fraction of all steps so far, up to the third number.
_FIRST_ROUND, _ROUND_FRACTION, _LONGEST_ROUND = 12, 0.05, 64
# The velocity lasts for so many steps, and this fraction of all steps so far.
_FIRST_MEMORY, _MEMORY_FRACTION = 4.0, 0.4
# The step looks ahead by this multiple of its newest part, which damps the oscillation.
_LOOK_AHEAD = 2.4
# The weights of the newest slope in its mean and in its variance. No coordinate's variance counts
# as less than the third fraction of the mean one.
_MEAN_RATE, _VARIANCE_RATE, _LEAST_VARIANCE = 0.6, 0.016, 0.015
# The progress should be this multiple of the price of the scatter. A round changes the step
# length by no more than these factors.
_BALANCE, _SHRINK, _GROW = 1.3, 0.58, 1.7
# In the long run it falls no faster than this power of the steps, lest it freeze short of the end.
_FASTEST_DECAY = 3.0
# Until a round has gained on the start, each that does not divides it by this, and starts again.
_RETREAT = 4.0
_STEP_WORK = 1e-8
# The rows of `Momentum.table`.
_VELOCITY, _MEAN, _VARIANCE, _POINTS, _SLOPES, _LATE_SLOPES = range(6)


class MeanCut(NamedTuple):
    """A weighted mean of a round's cuts of the whole function, with each term's solution."""

    offset: float
    slope: Floats
    primals: Objects


@kernel
def _advance(
    table: Floats,
    point: Floats,
    slope: Floats,
    box: tuple[Floats, Floats],
    rates: tuple[float, float, float, float],
    following: Floats,
) -> None:
    """Add a point and its slope to the round's sums, and find the following point."""
    length, keep, rate, lateness = rates
    velocity, mean, variance = table[_VELOCITY], table[_MEAN], table[_VARIANCE]
    points, slopes, late = table[_POINTS], table[_SLOPES], table[_LATE_SLOPES]
    lower, upper = box
    total = 0.0
    for j in range(len(point)):
        points[j] += point[j]
        slopes[j] += slope[j]
        late[j] += lateness * slope[j]
        mean[j] += _MEAN_RATE * rate * (slope[j] - mean[j])
        variance[j] += rate * ((slope[j] - mean[j]) ** 2 - variance[j])
        total += variance[j]
    floor = _LEAST_VARIANCE * total / len(point) + 1e-300
    for j in range(len(point)):
        push = -length * slope[j] / math.sqrt(variance[j] + floor)
        speed = keep * velocity[j] + push
        free = point[j] + speed + _LOOK_AHEAD * push
        following[j] = min(max(free, lower[j]), upper[j])
        velocity[j] = speed if following[j] == free else 0.4 * speed


class Momentum:
    """`point` is where to evaluate next. `length` is a coordinate's typical change of velocity."""

    def __init__(self, point: Floats, length: float, domain: Domain, combine: Combiner) -> None:
        self.point, self.length, self.combine = point, length, combine
        self._start = point
        self.box = domain.lower, domain.upper
        self.table = np.zeros((6, len(point)))
        self.steps, self._size = 0, _FIRST_ROUND
        self.scatter = self.progress = math.inf
        """Of the last round: the price of the scatter, and the decrease at the mean point."""
        self._last_value = math.nan
        self._values: list[float] = []
        self._offsets: list[float] = []
        self._primals: list[Objects] = []

    @property
    def is_round_over(self) -> bool:
        return len(self._values) == self._size

    @property
    def mean_point(self) -> Floats:
        return self.table[_POINTS] / self._size

    def step(self, value: float, slope: Floats, primals: Objects) -> None:
        """Take in the answer at `point`."""
        self.steps += 1
        keep = 1 - 1 / (_FIRST_MEMORY + _MEMORY_FRACTION * self.steps)
        lateness = (len(self._values) + 0.5) / self._size
        rates = self.length, keep, max(_VARIANCE_RATE, 1 / self.steps), lateness
        self._last_value = value if self.steps == 1 else self._last_value
        self._values.append(value)
        self._offsets.append(value - float(slope @ self.point))
        self._primals.append(primals)
        point, self.point = self.point, np.empty(len(slope))
        _advance(self.table, point, slope, self.box, rates, self.point)
        charge(_STEP_WORK * len(slope))

    def end_round(self, mean_value: float, least_scatter: float) -> list[MeanCut]:
        """Adapt the step length, and return two means of the cuts: of the early and of the late.

        Their weights ramp down and up, so that rounds join into smooth means, whose slopes cancel.
        """
        size, table = self._size, self.table
        self.scatter = max(sum(self._values) / size - mean_value, 0.0)
        self.progress, self._last_value = self._last_value - mean_value, mean_value
        ratio = max(self.progress, 0.0) / (_BALANCE * self.scatter) if self.scatter else math.inf
        factor = max(math.sqrt(ratio), _SHRINK, (1 + size / self.steps) ** -_FASTEST_DECAY)
        factor = min(max(factor, least_scatter / (self.scatter or math.inf)), _GROW)
        self.length *= factor
        table[_VELOCITY] *= min(factor, 1.0) ** 0.3
        late = (np.arange(size) + 0.5) * 2 / size**2
        slopes = table[_SLOPES] - table[_LATE_SLOPES], table[_LATE_SLOPES]
        cuts = [
            MeanCut(float(weights @ self._offsets), slope * (2 / size), self._combined(weights))
            for weights, slope in zip((late[::-1], late), slopes, strict=True)
        ]
        table[_POINTS:] = 0.0
        if self.steps == size and self.progress < 0 and self.scatter > least_scatter:
            self.point, self.length, self.steps = self._start, self.length / factor / _RETREAT, 0
            table[_VELOCITY] = 0.0
        self._values, self._offsets, self._primals = [], [], []
        self._size = min(_FIRST_ROUND + int(_ROUND_FRACTION * self.steps), _LONGEST_ROUND)
        return cuts

    def _combined(self, weights: Floats) -> Objects:
        by_term: Any = zip(*self._primals, strict=True)
        return objects([self.combine(weights.tolist(), list(own)) for own in by_term])

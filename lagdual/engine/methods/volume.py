"""The volume algorithm: a step from the best point along a moving average of the subgradients.

The same average of the primal solutions estimates one that satisfies the relaxed rows. See
F. Barahona and R. Anbil, "The volume algorithm: producing primal solutions with a subgradient
method". Their names for an iteration are red if it fails, green if it improves and its subgradient
agrees with the direction, and otherwise yellow.
"""

import math
from dataclasses import dataclass

import numpy as np

from lagdual.core.arrays import Floats, length
from lagdual.core.errors import InputError
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.engine.methods.settings import Settings
from lagdual.engine.methods.subgradient import AveragingState
from lagdual.engine.metric import is_changing
from lagdual.engine.protocol import Start

# The factor f of the step starts at the first and stays below the second. A green iteration
# multiplies it by the third, and so many red ones in a row by the last.
_FIRST_FACTOR, _LARGEST_FACTOR, _GREEN, _REDS, _RED = 0.1, 2.0, 1.1, 20, 0.66
# The target lies this fraction of the value ahead, and is renewed when half of that is left.
_AHEAD = 0.1
# The largest weight is halved after so many steps that have gained less than this fraction.
_PATIENCE, _SLOW_GAIN, _LEAST_WEIGHT = 200, 0.01, 0.01


@dataclass(frozen=True, kw_only=True)
class Volume(Settings):
    """The volume algorithm. It is a baseline for large duals: expect three or four digits."""

    weight: float = 0.1
    """At first, the largest weight α of the newest subgradient in the average."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_fraction("weight")
        if is_changing(self.metric):
            raise InputError("the volume algorithm needs a metric that does not change")

    def start(self, oracle: Oracle, start: Start) -> VolumeState:
        return VolumeState(self, oracle, start)


class VolumeState(AveragingState):
    def __init__(self, settings: Volume, oracle: Oracle, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.largest_weight, self.factor, self.reds = settings.weight, _FIRST_FACTOR, 0
        self.direction = self.mean_slope = np.zeros(len(self.linear))
        self.target = self._earlier_value = math.inf
        self._scale = 0.0  # stands in for the size of a value that is near zero

    def _step(self, evaluation: Evaluation, first: bool) -> None:
        """Average the new subgradient in, and aim at x − t·v from the best point x."""
        slope, centre = self._newest_slope(evaluation), self.centre
        assert centre is not None
        weight = 1.0
        if first:
            self._scale = self._first_distance(length(slope) or 1.0) * length(slope)
        else:
            self._adapt(slope, is_better=self.point is centre)
            change = slope - self.mean_slope
            best = -float(self.mean_slope @ change) / max(float(change @ change), 1e-300)
            weight = min(max(best, self.largest_weight / 10), self.largest_weight)
        self.average.scale_to(1 - weight)
        self.cut_weight, self.steps = weight, self.steps + 1
        self.mean_slope = mean = self.mean_slope + weight * (slope - self.mean_slope)
        is_blocked = np.where(mean > 0, centre <= self.domain.lower, centre >= self.domain.upper)
        self.direction = np.where(is_blocked, 0.0, mean)
        ahead = max(_AHEAD * abs(self.value), self._scale * (first or not self.value))
        if self.value - self.target < ahead / 2:
            self.target = self.value - ahead
        self.predicted = self.factor * (self.value - self.target)
        self.t = self.predicted / (float(self.direction @ self.direction) or math.inf)
        self.aim = centre - self.t * self.direction

    def _adapt(self, slope: Floats, is_better: bool) -> None:
        self.reds = 0 if is_better else self.reds + 1
        if is_better and slope @ self.direction >= 0:
            self.factor = min(_GREEN * self.factor, _LARGEST_FACTOR)
        elif self.reds == _REDS:
            self.factor, self.reds = _RED * self.factor, 0
        if self.steps % _PATIENCE == 0:
            if self._earlier_value - self.value < _SLOW_GAIN * abs(self.value):
                self.largest_weight = max(self.largest_weight / 2, _LEAST_WEIGHT)
            self._earlier_value = self.value

"""Shor's space dilation, for a run that has reached the bound but not a feasible aggregate.

Where very many 1-trees are tied, as on a grid, the aggregate subgradient may stay the same from one
metric to the next. Dilating the space along it lets the null steps reduce it.
"""

import math
from collections import deque

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.engine.master.gram import Operator
from lagdual.tsp.metric import DendrogramMetric

# A dilation adds this multiple to a subgradient's squared norm, and this many dilations are kept.
_DILATION, _REMEMBERED = 30, 30
# A subgradient persists if its cosine with the previous one, and the ratio of their squared norms,
# are above these.
_LEAST_COSINE, _LEAST_RATIO = 0.4, 0.5
# The bound counts as reached once the predicted descent is below this fraction of the tolerance.
_SETTLED = 0.01


class AugmentedOperator:
    """The operator [B, U], where U's columns are the rows of `directions`."""

    def __init__(self, operator: Operator, directions: Floats) -> None:
        self.operator, self.directions = operator, directions
        rows, self._width = operator.shape
        self.shape = rows, self._width + len(directions)

    def matvec(self, z: Floats) -> Floats:
        return self.operator.matvec(z[: self._width]) + z[self._width :] @ self.directions

    def rmatvec(self, slope: Floats) -> Floats:
        return np.concatenate([self.operator.rmatvec(slope), self.directions @ slope])

    def rmatmat(self, slopes: Floats) -> Floats:
        return np.concatenate([self.operator.rmatmat(slopes), self.directions @ slopes])


class DilatedMetric:
    """The dendrogram metric, dilated along subgradients that persist between its updates."""

    def __init__(self, metric: DendrogramMetric) -> None:
        self.metric, self.stopping = metric, metric.stopping
        self._directions: deque[Floats] = deque(maxlen=_REMEMBERED)
        self._last_slope: Floats | None = None

    def __call__(self, centre: Floats, predicted: float) -> Operator | None:
        plain = self.metric(centre, predicted)
        if plain is None:
            return None
        slope, before = self.stopping.slope, self._last_slope
        self._last_slope = slope
        operator = self._augmented(plain)
        settled = predicted < _SETTLED * self.stopping.tolerance(self.stopping.estimate)
        if slope is None or before is None or not settled:
            return operator
        image, earlier = operator.rmatvec(slope), operator.rmatvec(before)
        now, then = image @ image, earlier @ earlier
        if now <= _LEAST_RATIO * then or image @ earlier <= _LEAST_COSINE * math.sqrt(now * then):
            return operator
        self._directions.append(math.sqrt(_DILATION / now) * operator.matvec(image))
        return self._augmented(plain)

    def _augmented(self, operator: Operator) -> Operator:
        directions = self._directions
        return AugmentedOperator(operator, np.array(directions)) if directions else operator

"""Space dilation, after N. Z. Shor, for a run that has its bound but not yet its solution.

Where very many trees tie, as on a grid, the aggregate's slope may stay the same from one metric to
the next. Making that direction count for more lets the null steps remove it.
"""

import math
from collections import deque

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.engine.master.gram import Operator
from lagdual.tsp.metric import DendrogramMetric

# A slope's squared length grows by this multiple, and so many dilations are remembered.
_GAIN, _REMEMBERED = 30, 30
# A slope persists if it keeps this cosine with the last one, and this share of its squared length.
_ALIKE, _UNSHRUNK = 0.4, 0.5
# The bound is found once the predicted descent is under this share of the tolerance.
_SETTLED = 0.01


class Widened:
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
    """The dendrogram metric, stretched along the slopes that outlive one of its renewals."""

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
        operator = self._widened(plain)
        settled = predicted < _SETTLED * self.stopping.tolerance(self.stopping.estimate)
        if slope is None or before is None or not settled:
            return operator
        image, earlier = operator.rmatvec(slope), operator.rmatvec(before)
        now, then = image @ image, earlier @ earlier
        if now <= _UNSHRUNK * then or image @ earlier <= _ALIKE * math.sqrt(now * then):
            return operator
        self._directions.append(math.sqrt(_GAIN / now) * operator.matvec(image))
        return self._widened(plain)

    def _widened(self, operator: Operator) -> Operator:
        return Widened(operator, np.array(self._directions)) if self._directions else operator

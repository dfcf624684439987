"""What one call has shown of the objective and the constraints."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints
from lagdual.core.oracle import Evaluation


class Visit(NamedTuple):
    point: Floats
    evaluation: Evaluation
    value: float
    slope: Floats
    rows: Floats
    """The constraints' values, which are to be at most zero."""
    slopes: Floats
    keys: Ints
    """Of the planes made here."""

    @classmethod
    def of(cls, point: Floats, evaluation: Evaluation) -> "Visit":
        assert evaluation.slope is not None
        rows, slopes = evaluation.constraints or (np.zeros(0), np.zeros((0, len(point))))
        objective = evaluation.value, evaluation.slope
        return cls(point, evaluation, *objective, rows, slopes, np.zeros(0, np.int64))

    @property
    def rank(self) -> tuple[float, float]:
        """Among feasible points, the proven value comes first."""
        return self.evaluation.bound, self.value

    @property
    def proven(self) -> float:
        """The objective, as far as it is proven at all."""
        return self.evaluation.bound if self.evaluation.bound < np.inf else self.value

    def violation(self, scales: Floats) -> float:
        """The worst scaled row, apart from rounding."""
        real = self.rows > 4 * EPSILON * (np.abs(self.slopes) @ np.abs(self.point))
        return float((scales * self.rows)[real].max(initial=0.0))

    def relative_violation(self, reach: float) -> float:
        """A row counts against 1, unless it changes by less within reach, or its terms are huge."""
        violated = self.rows > 0
        sizes = np.abs(self.slopes[violated])
        small = np.minimum(reach * sizes.max(axis=1), 1.0)
        size = np.maximum(np.maximum(small, 1e-4 * sizes @ np.abs(self.point)), 1e-100)
        return float((self.rows[violated] / size).max(initial=0.0))

    def gradient(self, share: float, multipliers: Floats) -> Floats:
        """Of a Lagrangian, in which the objective has this share."""
        return share * self.slope + multipliers @ self.slopes

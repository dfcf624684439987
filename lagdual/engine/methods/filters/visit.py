"""What one call has shown of the objective and the constraints."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints
from lagdual.core.oracle import Evaluation


class Visit(NamedTuple):
    """A point, with the values and subgradients of the objective and the constraints there."""

    point: Floats
    evaluation: Evaluation
    value: float
    slope: Floats
    rows: Floats
    """The constraints' values, which are to be at most zero."""
    slopes: Floats
    keys: Ints
    """The keys of the planes made at this point."""

    @classmethod
    def of(cls, point: Floats, evaluation: Evaluation) -> Visit:
        assert evaluation.slope is not None
        rows, slopes = evaluation.constraints or (np.zeros(0), np.zeros((0, len(point))))
        objective = evaluation.value, evaluation.slope
        return cls(point, evaluation, *objective, rows, slopes, np.zeros(0, np.int64))

    @property
    def rank(self) -> tuple[float, float]:
        """The order among feasible points: by proven value, and then by the estimate."""
        return self.evaluation.bound, self.value

    @property
    def proven(self) -> float:
        """The proven upper bound on the objective if there is one, and else its estimate."""
        return self.evaluation.bound if self.evaluation.bound < np.inf else self.value

    def violation(self, scales: Floats) -> float:
        """The largest scaled violation of a row, ignoring those that are only rounding."""
        real = self.rows > 4 * EPSILON * (np.abs(self.slopes) @ np.abs(self.point))
        return float((scales * self.rows)[real].max(initial=0.0))

    def relative_violation(self, reach: float) -> float:
        """The largest violation relative to its row's size, to be compared with `tol`.

        The size is 1, or less for a row that varies less within `reach`, or more for huge terms.
        """
        violated = self.rows > 0
        sizes = np.abs(self.slopes[violated])
        small = np.minimum(reach * sizes.max(axis=1), 1.0)
        size = np.maximum(np.maximum(small, 1e-4 * sizes @ np.abs(self.point)), 1e-100)
        return float((self.rows[violated] / size).max(initial=0.0))

    def gradient(self, objective_weight: float, multipliers: Floats) -> Floats:
        """A subgradient of the Lagrangian, objective_weight · f + multipliers @ c."""
        return objective_weight * self.slope + multipliers @ self.slopes

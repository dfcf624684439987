"""How the step size t changes from one iteration to the next."""

import math
from typing import NamedTuple


class Outcome(NamedTuple):
    """What one oracle call showed."""

    t: float
    descent: bool
    predicted: float
    """v: the decrease that the model predicted."""
    actual: float
    """f_x - f_y."""
    error: float
    """How far the new cut lies below f_x at the centre."""
    measure: float
    """The optimality measure of the master problem that chose the point."""


class ProximityControl:
    """The rule of Kiwiel, "Proximity control in bundle methods" (1990), written for t = 1/u."""

    def __init__(self) -> None:
        self.streak = 0  # consecutive descents counted up, null steps down, since t last changed
        self.variation = math.inf

    def __call__(self, outcome: Outcome) -> float:
        t, predicted = outcome.t, outcome.predicted
        # The step to the minimum of the parabola that fits f_x, the predicted slope and f_y.
        shortfall = 1 - outcome.actual / predicted
        fitted = t / (2 * shortfall) if shortfall > 0 else math.inf
        proposed = t
        if outcome.descent:
            if shortfall <= 0.5 and self.streak > 0:
                proposed = min(fitted, 10 * t)
            elif self.streak > 3:
                proposed = 2 * t
            self.variation = max(self.variation, 2 * predicted)
            self.streak = max(self.streak + 1, 1) if proposed == t else 1
        else:
            self.variation = min(self.variation, outcome.measure)
            if outcome.error > max(self.variation, 10 * predicted) and self.streak < -3:
                proposed = max(fitted, t / 10)
            self.streak = min(self.streak - 1, -1) if proposed == t else -1
        return proposed

"""How the step size t changes from one iteration to the next."""

import math
from typing import NamedTuple


class StepOutcome(NamedTuple):
    """What one oracle call showed."""

    t: float
    descent: bool
    predicted: float
    """v = α + t|p|²: the decrease that the model predicted."""
    alpha: float
    actual: float
    """f_x - f_y."""
    error: float
    """How far the new cut lies below f_x at the centre."""
    measure: float
    """The optimality measure of the master problem that chose the point."""


class ProximityControl:
    """The rule of Kiwiel, "Proximity control in bundle methods" (1990), written for t = 1/u.

    That rule looks at how well the model predicts, which changes little with t when each block has
    its own model. So t also moves to keep t|p|² a small part of v, but not a negligible one.
    """

    def __init__(self, terms: int) -> None:
        # A sum of models can be trusted much further from the centre than a single one.
        self.most_restraint = 0.2 if terms > 1 else 0.7
        self.streak = 0  # consecutive descents counted up, null steps down, since t last changed
        self.variation = math.inf

    def __call__(self, outcome: StepOutcome) -> float:
        t, predicted = outcome.t, outcome.predicted
        achieved = outcome.actual / predicted
        # The step to the minimum of the parabola that fits f_x, the predicted slope and f_y.
        fitted = t / (2 * (1 - achieved)) if achieved < 1 else math.inf
        # Near 1, the proximal term is what ends the step. Near 0, it restrains nothing.
        restraint = 1 - outcome.alpha / predicted
        proposed = t
        if outcome.descent:
            if achieved >= 0.5 and self.streak > 0:
                proposed = min(fitted, 10 * t)
            if (proposed == t and self.streak > 3) or restraint > self.most_restraint:
                proposed = max(proposed, 2 * t)
            self.variation = max(self.variation, 2 * predicted)
            self.streak = max(self.streak + 1, 1) if proposed == t else 1
        else:
            self.variation = min(self.variation, outcome.measure)
            if self.streak < -3 and outcome.error > max(self.variation, 10 * predicted):
                proposed = max(fitted, t / 10)
            elif self.streak < -3 and restraint < 0.1:
                proposed = t / 2
            self.streak = min(self.streak - 1, -1) if proposed == t else -1
        return proposed

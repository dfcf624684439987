"""How the step size t changes from one iteration to the next."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from lagdual.core.checks import call_user, checked_step, instance_for_run


class StepOutcome(NamedTuple):
    """What one oracle call showed, with f minimized."""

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
    alignment: float
    """The cosine between this step and the last descent step, in the metric."""
    tolerance: float
    """The absolute error allowed in f."""


class StepRule(Protocol):
    """Proposes the next t. The method keeps it within the safeguards that convergence needs."""

    negligible: float
    """t grows tenfold, with no call, while v is below this fraction of the tolerance."""

    def __call__(self, outcome: StepOutcome) -> float: ...


UserRule = Callable[[StepOutcome], float] | type


def step_rule_for(given: UserRule | None, default: StepRule) -> Callable[[StepOutcome], float]:
    """The user's rule, wrapped to check its answers, or else the default."""
    if given is None:
        return default
    rule = instance_for_run(given)
    return lambda outcome: checked_step(call_user("the step rule", rule, outcome))


class ProximityControl:
    """The rule of Kiwiel, "Proximity control in bundle methods" (1990), written for t = 1/u.

    That rule looks at how well the model predicts, which changes little with t when each block has
    its own model. So t also moves to keep t|p|² a small part of v, but not a negligible one.
    """

    negligible = 1e-3

    def __init__(self, terms: int) -> None:
        # A sum of models can be trusted much further from the centre than a single one.
        self.proximal_limit = 0.2 if terms > 1 else 0.7
        self.streak = 0  # consecutive descents counted up, null steps down, since t last changed
        self.variation = math.inf

    def __call__(self, outcome: StepOutcome) -> float:
        t, predicted = outcome.t, outcome.predicted
        achieved = outcome.actual / predicted
        # The step to the minimum of the parabola that fits f_x, the predicted slope and f_y.
        fitted = t / (2 * (1 - achieved)) if achieved < 1 else math.inf
        # t|p|² / v. Near 1, the proximal term ends the step. Near 0, the model's minimum does.
        proximal_part = 1 - outcome.alpha / predicted
        proposed = t
        if outcome.descent:
            if achieved >= 0.5 and self.streak > 0:
                proposed = min(fitted, 10 * t)
            if (proposed == t and self.streak > 3) or proximal_part > self.proximal_limit:
                proposed = max(proposed, 2 * t)
            self.variation = max(self.variation, 2 * predicted)
            self.streak = max(self.streak + 1, 1) if proposed == t else 1
        else:
            self.variation = min(self.variation, outcome.measure)
            if self.streak < -3 and outcome.error > max(self.variation, 10 * predicted):
                proposed = max(fitted, t / 10)
            elif self.streak < -3 and proximal_part < 0.1:
                proposed = t / 2
            self.streak = min(self.streak - 1, -1) if proposed == t else -1
        return proposed


class SteadyControl:
    """For a bundle far smaller than the dimension, in a metric that has learnt the curvature.

    Such a model never predicts well, so its errors say little about t. Rather, t grows while the
    descent steps keep one direction, and shrinks when null steps go on though t|p|² is small.
    """

    # Once the minimum is found, null steps at a steady t make the aggregate's slope vanish.
    negligible = 0.0

    def __init__(self) -> None:
        self.null_steps = 0

    def __call__(self, outcome: StepOutcome) -> float:
        t, predicted = outcome.t, outcome.predicted
        proximal_part = 1 - outcome.alpha / predicted
        if outcome.descent:
            self.null_steps = 0
            if outcome.actual > 0.5 * predicted and proximal_part > 0.7:
                return 2 * t
            return 1.5 * t if outcome.alignment > 0.6 else t
        self.null_steps += 1
        if self.null_steps > 3 and proximal_part < 0.3 and predicted > 1e-4 * outcome.tolerance:
            self.null_steps = 0
            return t / 2
        return t

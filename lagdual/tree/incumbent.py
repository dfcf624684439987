"""The best feasible solution. Whatever proposes one, it is checked against the whole model."""

import math
from collections.abc import Callable

from lagdual.core.arrays import Floats
from lagdual.core.run import Limits
from lagdual.model.linear import SOLVER_TOL, LinearModel

# A solver's continuous values are this exact, where integers are exact altogether.
_CHECK_TOL = 0.1 * SOLVER_TOL


class Incumbent:
    def __init__(self, model: LinearModel, limits: Limits) -> None:
        self.model, self.limits = model, limits
        self.objective = math.inf
        self.x: Floats | None = None
        self.accepts: Callable[[Floats], bool] = lambda x: True
        """A further test, for constraints that the model does not hold."""
        self.on_improvement: Callable[[], None] = lambda: None

    def offer(self, x: Floats) -> bool:
        """Whether x is feasible. It is kept if it is the best so far."""
        model = self.model
        if (solution := model.as_solution(x, _CHECK_TOL)) is None:
            return False
        x = solution
        objective = float(model.cost @ x) + model.constant
        if objective < self.objective:
            if not self.accepts(x):
                return False
            self.objective, self.x = objective, x
            self.on_improvement()
        return True

    @property
    def cutoff(self) -> float:
        """A bound from here up leaves no room for a solution that is better by the tolerance."""
        if self.x is None:
            return math.inf
        slack = 0.5 * self.limits.tol * self.limits.scale(self.objective, self.model.cost_floor)
        return min(self.objective - slack, self.reaching(self.objective))

    def reaching(self, value: float) -> float:
        """The least bound that shows that no solution is below a value."""
        if not (self.model.has_integral_objective and math.isfinite(value)):
            return value
        # Twice the allowance with which a bound is rounded up.
        return math.ceil(value) - 1 + min(2e-6 + 2e-9 * abs(value), 1.0)


def rounded_up(bound: float) -> int:
    """With an allowance for the rounding in a finite bound."""
    return math.ceil(bound - min(1e-6 + 1e-9 * abs(bound), 0.5))

"""The incumbent: the best feasible solution so far, and the cutoff and the gap that it implies."""

import math
from collections.abc import Callable
from typing import Any

from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.run import Limits
from lagdual.model.linear import SOLVER_TOL, LinearModel

# A solver's continuous values are this exact, where integers are exact altogether.
_CHECK_TOL = 0.1 * SOLVER_TOL


class Incumbent:
    """The best solution of a problem that is minimized.

    `floor` is what errors near a zero objective are relative to. `is_integral` says that the
    objective takes only integer values, so that a bound may be rounded up.
    """

    def __init__(self, limits: Limits, floor: float, is_integral: bool) -> None:
        self.limits, self.floor, self.is_integral = limits, floor, is_integral
        self.objective = math.inf
        self.x: Floats | None = None
        self.objective_limit = math.inf
        """The user's cutoff: only solutions below it are sought."""

    def update(self, objective: float, x: Floats) -> None:
        """Keep a solution that is known to be feasible, if it is the best so far."""
        if objective < self.objective:
            self.objective, self.x = objective, x + 0.0

    def discard(self) -> None:
        """Forget a solution that has turned out not to be one."""
        self.objective, self.x = math.inf, None

    @property
    def tolerance(self) -> float:
        """The absolute gap at which the incumbent counts as optimal."""
        return self.limits.tol * self.limits.scale(self.objective, self.floor)

    @property
    def cutoff(self) -> float:
        """A node whose bound is this high can be pruned."""
        return min(self.own_cutoff, self.cutoff_for(self.objective_limit))

    @property
    def own_cutoff(self) -> float:
        """A bound this high proves the incumbent optimal."""
        return min(self.objective - self.tolerance / 2, self.cutoff_for(self.objective))

    def cutoff_for(self, value: float) -> float:
        """The least bound which shows that no solution is below `value`."""
        if not (self.is_integral and math.isfinite(value)):
            return value
        # Twice the allowance with which a bound is rounded up.
        return math.ceil(value) - 1 + min(2e-6 + 2e-9 * abs(value), 1.0)

    def integer_bound(self, bound: float) -> int | None:
        """The bound rounded up, if the objective is integral."""
        return rounded_up(bound) if self.is_integral and math.isfinite(bound) else None

    def is_optimal(self, bound: float) -> bool:
        """Whether a bound proves the incumbent optimal within the tolerance."""
        rounded = self.integer_bound(bound)
        is_within = self.objective - bound <= self.tolerance
        return is_within or (rounded is not None and self.objective <= rounded)

    def result_fields(self, bound: float, sign: float) -> dict[str, Any]:
        """A result's `bound`, `integer_bound`, `objective` and `gap`, in the user's sense."""
        rounded, gap = self.integer_bound(bound), None
        if self.x is not None:
            distance = self.objective - (bound if rounded is None else max(bound, rounded))
            scale = self.limits.scale(self.objective, self.floor) or self.floor
            gap = finite_or_none(max(distance, 0.0) / scale)
        return {
            "bound": float(sign * bound) + 0.0,
            "integer_bound": None if rounded is None else int(sign) * rounded,
            "objective": finite_or_none(sign * self.objective + 0.0),
            "gap": gap,
        }


class ModelIncumbent(Incumbent):
    """The incumbent of a linear model. Whatever proposes a solution, it is checked here."""

    def __init__(self, model: LinearModel, limits: Limits) -> None:
        super().__init__(limits, model.cost_floor, model.has_integral_objective)
        self.model = model
        self.accepts: Callable[[Floats], bool] = lambda x: True
        """A further test, for constraints that the model does not hold."""
        self.on_improvement: Callable[[], None] = lambda: None

    def offer(self, x: Floats) -> bool:
        """Returns whether x is feasible, and keeps it if it is the best so far."""
        if (solution := self.model.as_solution(x, _CHECK_TOL)) is None:
            return False
        objective = float(self.model.cost @ solution) + self.model.constant
        if objective < self.objective:
            if not self.accepts(solution):
                return False
            self.update(objective, solution)
            self.on_improvement()
        return True


def rounded_up(bound: float) -> int:
    """A finite bound's ceiling, with an allowance for its rounding errors."""
    return math.ceil(bound - min(1e-6 + 1e-9 * abs(bound), 0.5))

"""The stopping rule of `minimize` and `maximize`."""

import math

import numpy as np

from lagdual.core.arrays import EPSILON, length
from lagdual.core.domain import Domain
from lagdual.core.run import Progress, Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.function_oracle import FunctionOracle

_CONVERGED = Termination(Status.CONVERGED, "The optimality measure is within the tolerance.")
_STATIONARY = Termination(Status.CONVERGED, "The point is stationary within the tolerance.")
_UNBOUNDED = Termination(Status.UNBOUNDED, "The value improves without any sign of a limit.")
# After at least this many calls without improvement, the scale-free test alone decides.
_QUIET_CALLS = 20


class FunctionStopping:
    """Stops on the method's optimality measure (Kiwiel's §4.2), and keeps the latest aggregate.

    The test takes its scales from the run, and a poor start makes them too lax. So while the value
    still improves, it must also hold with a floor of at most 1 and a radius of at least 1.
    """

    def __init__(self, run: Run, domain: Domain, oracle: FunctionOracle) -> None:
        self.run, self.domain, self.oracle = run, domain, oracle
        self.latest: Aggregate | None = None
        self.lower_bound = -math.inf
        """A proven lower bound on f over the domain."""
        self.residual = math.inf
        self._first_value = math.nan
        self._first_measure: float | None = None
        self._improved_at, self._improved_value = 0, math.inf
        self._fallback: Termination | None = None  # set once the scale-free test passes

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        value, run, limits = aggregate.value, self.run, self.run.limits
        if self.latest is None:
            self._first_value = value
        if self._first_measure is None and math.isfinite(aggregate.measure):
            self._first_measure = aggregate.measure
        self.latest = aggregate
        if self.oracle.convex:
            self.lower_bound = max(self.lower_bound, self._least_over_box(aggregate))

        decrease, first_measure = self._first_value - value, self._first_measure or 0.0
        violation = aggregate.violation or 0.0
        is_feasible = violation <= limits.tol
        # A start at the minimum never decreases, so the first measure stands in for the decrease.
        floor, measure = 1e-3 * max(decrease, 1e-3 * first_measure), aggregate.measure
        unproven = max(run.best_bound - value, 0.0)
        solved = _CONVERGED if self.oracle.convex else _STATIONARY
        if is_feasible and measure + unproven <= limits.tol * limits.scale(value, floor):
            self._fallback = solved
        if self._still_improving(value, limits.tol * limits.scale(value, min(floor, 1.0))):
            floor, measure = min(floor, 1.0), max(measure, aggregate.unit_decrease)
        tolerance = limits.tol * limits.scale(value, floor)
        self.residual = max(limits.relative(measure + unproven, value, floor), violation)
        termination = None
        if is_feasible and measure + unproven <= tolerance:
            termination = solved
        elif is_feasible and decrease > 1e20 * max(first_measure, 1.0):
            termination = _UNBOUNDED
        fallback = self._fallback if is_feasible else None
        settled = measure <= tolerance / 2
        return ConvergenceCheck(tolerance, self.residual, settled, termination, fallback)

    def progress(self) -> Progress:
        estimate = self.latest.value if self.latest else math.nan
        run, sign = self.run, self.oracle.sign
        values = sign * self.lower_bound, sign * estimate
        violation = self.latest.violation if self.latest else None
        return Progress(run.calls, run.elapsed, *values, self.residual, violation)

    def _still_improving(self, value: float, gain: float) -> bool:
        """Whether the value has lately fallen by more than `gain`."""
        calls = self.run.calls
        if value < self._improved_value - gain:
            self._improved_at, self._improved_value = calls, value
        return calls - self._improved_at < max(_QUIET_CALLS, calls / 4)

    def _least_over_box(self, aggregate: Aggregate) -> float:
        """The aggregate cut's minimum over the bounds, which is a lower bound on f."""
        slope, domain, oracle = aggregate.slope, self.domain, self.oracle
        if domain.is_free and np.count_nonzero(slope):
            return -math.inf
        corner = np.where(slope > 0, domain.lower, np.where(slope < 0, domain.upper, 0.0))
        least = aggregate.offset + float(slope @ corner)
        if not least > -math.inf:
            return -math.inf
        # The aggregate keeps the rounding of its cuts, however much of them has cancelled.
        size = oracle.largest + oracle.steepest * length(corner)
        return least - 4 * EPSILON * size

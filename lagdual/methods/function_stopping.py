"""When the minimization of a user's function is done."""

import math

import numpy as np

from lagdual.core.domain import Domain
from lagdual.core.run import Progress, Run
from lagdual.core.status import Ending, Status
from lagdual.core.stopping import Aggregate, Verdict

_CONVERGED = Ending(Status.CONVERGED, "The optimality measure is within the tolerance.")
_STATIONARY = Ending(Status.CONVERGED, "The point is stationary within the tolerance.")
_UNBOUNDED = Ending(Status.UNBOUNDED, "The value improves without any sign of a limit.")


class FunctionStopping:
    """Stops on the method's optimality measure (Kiwiel's §4.2), and keeps the latest aggregate."""

    def __init__(self, run: Run, domain: Domain, sign: float, convex: bool) -> None:
        self.run, self.domain, self.sign, self.convex = run, domain, sign, convex
        self.latest: Aggregate | None = None
        self.floor_of_f = -math.inf
        """A proven lower bound on f over the domain."""
        self.residual = math.inf
        self._first_value = math.nan
        self._first_measure = 0.0

    def judge(self, aggregate: Aggregate) -> Verdict:
        if self.latest is None:
            self._first_value, self._first_measure = aggregate.value, aggregate.measure
        self.latest = aggregate
        if self.convex:
            self.floor_of_f = max(self.floor_of_f, self._least_over_box(aggregate))

        limits = self.run.limits
        decrease = self._first_value - aggregate.value
        # A start at the minimum never decreases, so the first measure stands in for the decrease.
        floor = 1e-3 * max(decrease, 1e-3 * self._first_measure)
        tolerance = limits.tol * limits.scale(aggregate.value, floor)
        distance = aggregate.measure + max(self.run.best_bound - aggregate.value, 0.0)
        self.residual = limits.relative(distance, aggregate.value, floor)
        ending = None
        if distance <= tolerance:
            ending = _CONVERGED if self.convex else _STATIONARY
        elif decrease > 1e20 * max(self._first_measure, 1.0):
            ending = _UNBOUNDED
        return Verdict(tolerance, self.residual, aggregate.measure <= tolerance / 2, ending)

    def progress(self) -> Progress:
        estimate = self.latest.value if self.latest else math.nan
        run, sign = self.run, self.sign
        return Progress(
            run.calls, run.elapsed, sign * self.floor_of_f, sign * estimate, self.residual
        )

    def _least_over_box(self, aggregate: Aggregate) -> float:
        slope, domain = aggregate.slope, self.domain
        if domain.is_free:
            return -math.inf if np.count_nonzero(slope) else aggregate.offset
        corner = np.where(slope > 0, domain.lower, np.where(slope < 0, domain.upper, 0.0))
        return aggregate.offset + float(slope @ corner)

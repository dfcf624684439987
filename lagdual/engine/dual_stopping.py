"""Stopping a Lagrangian dual: the primal estimate must be feasible and match the bound."""

import math
from collections.abc import Callable
from typing import NamedTuple

from lagdual.core.run import Progress, Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import ActiveCuts, ConvergenceCheck

MATCHED = Termination(
    Status.CONVERGED, "The aggregate solution matches the bound within the tolerance."
)


class PrimalEstimate(NamedTuple):
    """The aggregate primal solution x̄ = Σ weightⱼ xⱼ, with its objective and its violation."""

    active_cuts: ActiveCuts
    objective: float
    violation: float
    priced: float
    """The violations times the multipliers: how much they may have lowered `objective`."""


class DualStopping:
    """The base of the stopping rules for a dual. It keeps the best primal estimate so far.

    Values are those of the minimized primal problem, and `floor` is a typical cost in it.
    """

    def __init__(self, run: Run, floor: float, sign: float = 1.0) -> None:
        self.run, self.floor, self.sign = run, floor, sign
        self.primal_estimate: PrimalEstimate | None = None
        self.estimate = math.nan
        self.residual = math.inf

    @property
    def bound(self) -> float:
        return -self.run.best_bound

    def scale(self, value: float) -> float:
        return self.run.limits.scale(value, self.floor)

    def tolerance(self, value: float) -> float:
        return self.run.limits.tol * self.scale(value)

    def keep_better(self, latest: PrimalEstimate) -> PrimalEstimate:
        """Keep the better of the latest primal estimate and the best so far, and return it."""
        self.primal_estimate = min(latest, self.primal_estimate or latest, key=self._merit)
        self.residual = self.distance(self.primal_estimate)
        return self.primal_estimate

    def check(self, primal: PrimalEstimate, termination: Termination | None) -> ConvergenceCheck:
        """The convergence check. It is `settled` if only the oracle's error is in the way."""
        tolerance = self.tolerance(self.estimate)
        lacks_proof = self.estimate - self.bound > tolerance / 2
        settled = lacks_proof and self._distance_to_estimate(primal) <= self.run.limits.tol / 2
        return ConvergenceCheck(tolerance, self._merit(primal), settled, termination)

    def distance(self, primal: PrimalEstimate) -> float:
        """The least `tol` at which a primal estimate is feasible and matches the bound."""
        mismatch = max(primal.objective + primal.priced - self.bound, self.bound - primal.objective)
        return max(primal.violation, self._relative(mismatch, self.bound))

    def progress(self) -> Progress:
        run, violation = self.run, self.primal_estimate.violation if self.primal_estimate else None
        bound, estimate = self.sign * self.bound, self.sign * self.estimate
        return Progress(run.calls, run.elapsed, bound, estimate, self.residual, violation)

    @property
    def _merit(self) -> Callable[[PrimalEstimate], float]:
        """How primal estimates are ranked: against the bound if it is tight, else the estimate."""
        proven = self.estimate - self.bound <= self.tolerance(self.estimate)
        return self.distance if proven else self._distance_to_estimate

    def _distance_to_estimate(self, primal: PrimalEstimate) -> float:
        """`distance` to the dual estimate, which x̄ may beat (Kiwiel's Remark 5.3(iii))."""
        mismatch = primal.objective + primal.priced - self.estimate
        return max(primal.violation, self._relative(mismatch, self.estimate))

    def _relative(self, error: float, value: float) -> float:
        return self.run.limits.relative(error, value, self.floor)

"""An aggregate solution, and how well it matches a Lagrangian bound."""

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
    """An aggregate solution, as the cuts measure it."""

    mixture: ActiveCuts
    objective: float
    violation: float
    priced: float
    """The cost of its violations at the multipliers: how much they may flatter `objective`."""


class DualStopping:
    """The common part of the stopping rules for a dual: the recovered primal must earn the end.

    Values are those of the minimized primal problem, and `floor` is a typical cost in it.
    """

    def __init__(self, run: Run, floor: float, sign: float = 1.0) -> None:
        self.run, self.floor, self.sign = run, floor, sign
        self.record: PrimalEstimate | None = None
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
        self.record = min(latest, self.record or latest, key=self._merit)
        self.residual = self.distance(self.record)
        return self.record

    def check(self, record: PrimalEstimate, termination: Termination | None) -> ConvergenceCheck:
        tolerance = self.tolerance(self.estimate)
        lacks_proof = self.estimate - self.bound > tolerance / 2
        settled = lacks_proof and self._unproven(record) <= self.run.limits.tol / 2
        return ConvergenceCheck(tolerance, self._merit(record), settled, termination)

    def distance(self, record: PrimalEstimate) -> float:
        """The least `tol` at which the record matches the bound."""
        mismatch = max(record.objective + record.priced - self.bound, self.bound - record.objective)
        return max(record.violation, self._relative(mismatch, self.bound))

    def progress(self) -> Progress:
        run, violation = self.run, self.record.violation if self.record else None
        bound, estimate = self.sign * self.bound, self.sign * self.estimate
        return Progress(run.calls, run.elapsed, bound, estimate, self.residual, violation)

    @property
    def _merit(self) -> Callable[[PrimalEstimate], float]:
        """Without a proof, the record is the one that best matches the estimate."""
        proven = self.estimate - self.bound <= self.tolerance(self.estimate)
        return self.distance if proven else self._unproven

    def _unproven(self, record: PrimalEstimate) -> float:
        """The same for the estimate, which a poor oracle's aggregate may beat: Remark 5.3(iii)."""
        mismatch = record.objective + record.priced - self.estimate
        return max(record.violation, self._relative(mismatch, self.estimate))

    def _relative(self, error: float, value: float) -> float:
        return self.run.limits.relative(error, value, self.floor)

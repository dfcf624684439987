"""When a relaxation is solved: the recovered primal must earn it."""

import math
import time
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Progress, Run
from lagdual.core.status import Ending, Status
from lagdual.core.stopping import Aggregate, Mixture, Verdict
from lagdual.relaxation.dual import DualFunction, Incumbent
from lagdual.relaxation.recovery import Recovery

GAP_CLOSED = Ending(Status.OPTIMAL, "A feasible solution meets the bound.")
NO_SOLUTION = Ending(
    Status.INFEASIBLE,
    "No solution of the blocks satisfies the relaxed constraints. The multipliers prove it: "
    "weighted by them, those constraints are always violated.",
)
_RISING = Ending(
    Status.STALLED,
    "The dual keeps rising, so the model is probably infeasible, but the oracles give no proof.",
)
_MOST_PROOFS = 12


class Record(NamedTuple):
    """An aggregate solution, as the cuts measure it."""

    mixture: Mixture
    objective: float
    violation: float
    priced: float
    """The cost of its violations at the multipliers: how much they may flatter `objective`."""


class RelaxationStopping:
    """Keeps the record aggregate, and watches for a dual that rises for ever."""

    def __init__(self, dual: DualFunction, run: Run) -> None:
        self.dual, self.run = dual, run
        self.record: Record | None = None
        self.estimate = math.nan
        self.centre: Floats | None = None
        self.residual = math.inf
        self.certificate: Floats | None = None
        """Multipliers that prove infeasibility."""
        self._recovery: Recovery | None = None
        self._row_size = dual.coupling.largest
        self._proofs_tried = 0
        self._first_value: float | None = None
        self._suspicious_rise = 0.0

    @property
    def bound(self) -> float:
        return -self.run.best_bound

    def scale(self, value: float) -> float:
        return self.run.limits.scale(value, self.dual.model.cost_floor)

    def judge(self, aggregate: Aggregate) -> Verdict:
        self.estimate, self.centre = -aggregate.value, aggregate.centre
        tol, scale = self.run.limits.tol, self.scale(self.estimate)
        latest = self._measure(aggregate.mixture, -aggregate.offset, aggregate.slope)
        # Without a proof, the record is the one that best matches the estimate.
        merit = self._distance if self.estimate - self.bound <= tol * scale else self._unproven
        self.record = record = min(latest, self.record or latest, key=merit)
        self.residual = self._distance(record)

        ending = None
        incumbent = self.incumbent()
        if incumbent and incumbent.objective - self.bound <= tol * self.scale(incumbent.objective):
            ending = GAP_CLOSED
        elif self.residual <= tol and self._confirmed(record):
            ending = Ending(Status.CONVERGED, "The aggregate solution matches the bound.")
        elif incumbent is None and self._proves_infeasible(aggregate, record):
            ending = NO_SOLUTION
        elif self._proofs_tried > _MOST_PROOFS:
            ending = _RISING
        settled = self.estimate - self.bound > tol * scale / 2 and self._unproven(record) <= tol / 2
        return Verdict(tol * scale, merit(record), settled, ending)

    def incumbent(self) -> Incumbent | None:
        """The best solution, unless it owes its value to violations that pass for rounding."""
        incumbent = self.dual.incumbent
        if incumbent is not None and self.centre is not None:
            flattery = float(np.abs(self.centre) @ incumbent.shortfall)
            if flattery > 0.1 * self.run.limits.tol * self.scale(incumbent.objective):
                self.dual.incumbent = None
        return self.dual.incumbent

    def recover(self, record: Record) -> Recovery:
        """The solutions behind a record. The last are kept, since the result needs them too."""
        if self._recovery is None or self._recovery.mixture is not record.mixture:
            self._recovery = Recovery(self.dual, record.mixture)
        return self._recovery

    def progress(self) -> Progress:
        run, sign = self.run, self.dual.model.sign
        violation = self.record.violation if self.record else None
        return Progress(
            run.calls,
            run.elapsed,
            sign * self.bound,
            sign * self.estimate,
            self.residual,
            violation,
        )

    def _measure(self, mixture: Mixture, objective: float, excess: Floats) -> Record:
        coupling = self.dual.coupling
        assert self.centre is not None
        shortfall = coupling.shortfall(excess)
        violation = float((shortfall / self._row_size).max(initial=0.0))
        return Record(mixture, objective, violation, float(np.abs(self.centre) @ shortfall))

    def _distance(self, record: Record) -> float:
        """The least `tol` at which the record matches the bound."""
        mismatch = max(record.objective + record.priced - self.bound, self.bound - record.objective)
        return max(record.violation, self._relative(mismatch, self.bound))

    def _unproven(self, record: Record) -> float:
        """The same for the estimate, which a poor oracle's aggregate may beat: Remark 5.3(iii)."""
        mismatch = record.objective + record.priced - self.estimate
        return max(record.violation, self._relative(mismatch, self.estimate))

    def _relative(self, error: float, value: float) -> float:
        scale = self.scale(value)
        return error / scale if scale else math.inf if error > 0 else 0.0

    def _confirmed(self, record: Record) -> bool:
        """Measure the record again on the solutions themselves."""
        recovery = self.recover(record)
        self._row_size = self.dual.coupling.size_in_use(recovery.x)
        self.record = self._measure(record.mixture, recovery.objective, recovery.excess)
        self.residual = self._distance(self.record)
        return self.residual <= self.run.limits.tol

    def _proves_infeasible(self, aggregate: Aggregate, record: Record) -> bool:
        """Each time the dual has risen ten times further, try its direction as a proof."""
        if self._first_value is None:
            self._first_value = self.estimate
            usual_rise = self.dual.model.typical_cost * len(aggregate.centre)
            self._suspicious_rise = 10 * max(abs(self.estimate), usual_rise)
        rise = self.estimate - self._first_value
        if rise <= self._suspicious_rise or record.violation <= self.run.limits.tol:
            return False
        self._suspicious_rise = 10 * rise
        self._proofs_tried += 1
        coupling = self.dual.coupling
        steepest = coupling.domain.clip(-aggregate.slope * coupling.unit**2)
        return self.certify(steepest) or self.certify(aggregate.centre)

    def certify(self, direction: Floats) -> bool:
        """Spend a call on checking whether these multipliers prove infeasibility."""
        run, size = self.run, np.abs(direction).max(initial=0.0)
        if size == 0 or run.calls_left <= 0:
            return False
        run.calls += 1
        began = time.perf_counter()
        if self.dual.proves_infeasible(direction / size, run.time_left):
            self.certificate = direction / size
        run.oracle_seconds += time.perf_counter() - began
        return self.certificate is not None

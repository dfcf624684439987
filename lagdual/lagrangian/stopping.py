"""When a relaxation is solved: the recovered primal must earn it."""

import time

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Progress, Run
from lagdual.core.status import GAP_CLOSED, Status, Termination
from lagdual.core.stopping import ActiveCuts, Aggregate, ConvergenceCheck
from lagdual.engine.dual_stopping import MATCHED, DualStopping, PrimalEstimate
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.task import Goal, Watch
from lagdual.tree.incumbent import Incumbent

NO_SOLUTION = Termination(
    Status.INFEASIBLE,
    "No solution of the blocks satisfies the relaxed constraints. The multipliers prove it: "
    "weighted by them, those constraints are always violated.",
)
_RISING = Termination(
    Status.STALLED,
    "The dual keeps rising, so the model is probably infeasible, but the oracles give no proof.",
)
REFUTED = Termination(
    Status.INEXACT,
    "A solution has shown HiGHS's bound on a block to be false, so that is not used.",
)
_GOAL_MET = Termination(None, "The bound is as good as the branch needs.")
_MOST_PROOFS = 12
# A rough aggregate misses the rows by this much, and the bound by this share of its room.
_ROUGH_VIOLATION, _ROUGH_SHARE = 0.02, 0.2


class RelaxationStopping(DualStopping):
    """Keeps the record aggregate, and watches for a dual that rises for ever."""

    def __init__(
        self, dual: DualFunction, run: Run, goal: Goal | None = None, watch: Watch | None = None
    ) -> None:
        super().__init__(run, dual.model.cost_floor, dual.model.sign)
        self.dual, self.goal, self.watch = dual, goal, watch
        self.centre: Floats | None = None
        self.certificate: Floats | None = None
        """Multipliers that prove infeasibility."""
        self._recovery: Recovery | None = None
        self._row_size = dual.coupling.largest
        self._proofs_tried = 0
        self._first_value: float | None = None
        self._suspicious_rise = 0.0

    def progress(self) -> Progress:
        progress, known = super().progress(), self.incumbent()
        return (
            progress._replace(objective=self.sign * known.objective)
            if known.x is not None
            else progress
        )

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        self.estimate, self.centre = -aggregate.value, aggregate.centre
        latest = self._measure(aggregate.mixture, -aggregate.offset, aggregate.slope)
        record = self.keep_better(latest)
        if self.watch is not None:
            self.watch(self.dual, lambda: self.recover(latest).x, self.bound)
        termination = None
        incumbent = self.incumbent()
        if self.dual.is_refuted:
            termination = REFUTED
        elif incumbent.objective - self.bound <= self.tolerance(incumbent.objective):
            termination = GAP_CLOSED
        elif self.goal is not None and self._meets(self.goal, latest):
            self.record, termination = latest, _GOAL_MET
        elif self.residual <= self.run.limits.tol and self._confirmed(record):
            termination = MATCHED
        elif incumbent.x is None and self._proves_infeasible(aggregate, record):
            termination = NO_SOLUTION
        elif self._proofs_tried > _MOST_PROOFS:
            termination = _RISING
        return self.check(record, termination)

    def incumbent(self) -> Incumbent:
        """It is discarded if it owes its value to violations that pass for rounding."""
        incumbent = self.dual.incumbent
        if incumbent.x is not None and self.centre is not None:
            worth = float(np.abs(self.centre) @ self.dual.incumbent_shortfall)
            if worth > 0.1 * self.tolerance(incumbent.objective):
                incumbent.discard()
        return incumbent

    def recover(self, record: PrimalEstimate) -> Recovery:
        """The solutions behind a record. The last are kept, since the result needs them too."""
        if self._recovery is None or self._recovery.mixture is not record.mixture:
            self._recovery = Recovery(self.dual, record.mixture)
        return self._recovery

    def _meets(self, goal: Goal, record: PrimalEstimate) -> bool:
        room = goal.cutoff - self.bound
        if room <= 0 or not goal.is_rough:
            return room <= 0
        left = record.objective - self.bound
        return record.violation <= _ROUGH_VIOLATION and left <= _ROUGH_SHARE * room

    def _measure(self, mixture: ActiveCuts, objective: float, excess: Floats) -> PrimalEstimate:
        coupling = self.dual.coupling
        assert self.centre is not None
        shortfall = coupling.shortfall(excess)
        violation = float((shortfall / self._row_size).max(initial=0.0))
        return PrimalEstimate(mixture, objective, violation, float(np.abs(self.centre) @ shortfall))

    def _confirmed(self, record: PrimalEstimate) -> bool:
        """Measure the record again on the solutions themselves."""
        recovery = self.recover(record)
        self._row_size = self.dual.coupling.size_in_use(recovery.x)
        self.record = self._measure(record.mixture, recovery.objective, recovery.excess)
        self.residual = self.distance(self.record)
        return self.residual <= self.run.limits.tol

    def _proves_infeasible(self, aggregate: Aggregate, record: PrimalEstimate) -> bool:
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

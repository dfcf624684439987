"""When the dual is solved: the aggregate solution is feasible, and its cost meets the bound."""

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
# The run gives up on a dual that keeps rising after this many failed Farkas certificates.
_MOST_PROOFS = 12
# A node's dual may stop at this violation, once the bound can rise by only this fraction of its
# distance to the cutoff.
_ROUGH_VIOLATION, _ROUGH_FRACTION = 0.02, 0.2


class RelaxationStopping(DualStopping):
    """Keeps the best primal estimate, and watches for a dual that rises without limit."""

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
        if known.x is None:
            return progress
        return progress._replace(objective=self.sign * known.objective)

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        self.estimate, self.centre = -aggregate.value, aggregate.centre
        latest = self._measure(aggregate.active_cuts, -aggregate.offset, aggregate.slope)
        primal = self.keep_better(latest)
        if self.watch is not None:
            self.watch(self.dual, lambda: self.recover(latest), self.bound)
        termination = None
        incumbent = self.incumbent()
        if self.dual.is_refuted:
            termination = REFUTED
        elif incumbent.objective - self.bound <= self.tolerance(incumbent.objective):
            termination = GAP_CLOSED
        elif self.goal is not None and self._meets(self.goal, latest):
            self.primal_estimate, termination = latest, _GOAL_MET
        elif self.residual <= self.run.limits.tol and self._confirmed(primal):
            termination = MATCHED
        elif incumbent.x is None and self._proves_infeasible(aggregate, primal):
            termination = NO_SOLUTION
        elif self._proofs_tried > _MOST_PROOFS:
            termination = _RISING
        return self.check(primal, termination)

    def incumbent(self) -> Incumbent:
        """The incumbent. It is discarded if it owes its cost to tiny violations of the rows."""
        incumbent = self.dual.incumbent
        if incumbent.x is not None and self.centre is not None:
            worth = float(np.abs(self.centre) @ self.dual.incumbent_shortfall)
            if worth > 0.1 * self.tolerance(incumbent.objective):
                incumbent.discard()
        return incumbent

    def recover(self, primal: PrimalEstimate) -> Recovery:
        """The block solutions behind a primal estimate. The last answer is cached."""
        if self._recovery is None or self._recovery.cuts is not primal.active_cuts:
            self._recovery = Recovery(self.dual, primal.active_cuts)
        return self._recovery

    def _meets(self, goal: Goal, primal: PrimalEstimate) -> bool:
        room = goal.cutoff - self.bound
        if room <= 0 or not goal.is_rough:
            return room <= 0
        left = primal.objective - self.bound
        return primal.violation <= _ROUGH_VIOLATION and left <= _ROUGH_FRACTION * room

    def _measure(self, cuts: ActiveCuts, objective: float, excess: Floats) -> PrimalEstimate:
        coupling = self.dual.coupling
        assert self.centre is not None
        shortfall = coupling.shortfall(excess)
        violation = float((shortfall / self._row_size).max(initial=0.0))
        return PrimalEstimate(cuts, objective, violation, float(np.abs(self.centre) @ shortfall))

    def _confirmed(self, primal: PrimalEstimate) -> bool:
        """Whether the estimate is within the tolerance when it is recomputed from the solutions."""
        recovery = self.recover(primal)
        self._row_size = self.dual.coupling.size_in_use(recovery.x)
        self.primal_estimate = self._measure(
            primal.active_cuts, recovery.objective, recovery.excess
        )
        self.residual = self.distance(self.primal_estimate)
        return self.residual <= self.run.limits.tol

    def _proves_infeasible(self, aggregate: Aggregate, primal: PrimalEstimate) -> bool:
        """Each time the dual has risen ten times further, try its direction as a proof."""
        if self._first_value is None:
            self._first_value = self.estimate
            usual_rise = self.dual.model.typical_cost * len(aggregate.centre)
            self._suspicious_rise = 10 * max(abs(self.estimate), usual_rise)
        rise = self.estimate - self._first_value
        if rise <= self._suspicious_rise or primal.violation <= self.run.limits.tol:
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

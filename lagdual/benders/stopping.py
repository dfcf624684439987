"""When Benders decomposition is done: the best solution meets the minimum of the cut model."""

import math
import time

import numpy as np

from lagdual.benders.cost import Cost
from lagdual.benders.master import Minimum
from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.run import Progress, Run
from lagdual.core.status import GAP_CLOSED, Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.model.linear import SOLVER_TOL

RELAXATION_SOLVED = Termination(Status.CONVERGED, "The relaxation is solved.")
ASTRAY = Termination(
    Status.STALLED, "The first stage moves ever further out: there may be no optimum."
)
_CRAWLING = Termination(Status.STALLED, "The method no longer finds new cuts.")
# After so many calls with no new cut, the model's own minimum is the better guide.
_PATIENCE = 20
# Before an integer stage, the relaxation need be solved no better than this.
_RELAXED_TOL = 1e-4


class BendersStopping:
    def __init__(self, cost: Cost, run: Run) -> None:
        self.cost, self.run = cost, run
        self.bound = self._lp_bound = -math.inf
        self._voided_by = math.inf
        self.centre = np.zeros(len(cost.linear))
        self.estimate = math.inf
        self.far = math.inf
        """A centre beyond this suggests that there is no minimum."""
        self.is_stabilized = True
        self._proven_at, self._due = 0, 8
        self._cuts_seen = 0, 0  # their number, and the call that brought the last
        problem = cost.problem
        self._has_integers = problem.first.integer.any() or problem.has_integer_recourse

    @property
    def size(self) -> float:
        value = min(self.cost.incumbent.objective, self.cost.relaxed.objective)
        value = value if math.isfinite(value) else self.estimate
        return self.run.limits.scale(value, self.cost.problem.floor) or self.cost.problem.floor

    @property
    def is_closed(self) -> bool:
        best, rounded = self.cost.incumbent.objective, self.cost.incumbent.integer_bound(self.bound)
        is_met = rounded is not None and best < math.inf and round(best) <= rounded
        return is_met or self._gap(best) <= self.run.limits.tol

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        if not self.is_stabilized:
            return self._check(self._gap(self.cost.incumbent.objective))
        self.centre, self.estimate = aggregate.centre, aggregate.value
        tol = max(self.run.limits.tol, _RELAXED_TOL * self._has_integers)
        # The gap is at least the aggregate's error, so until that is small a proof only informs.
        error = aggregate.value - aggregate.offset - float(aggregate.slope @ aggregate.centre)
        is_due = self.run.calls >= self._due or min(error, aggregate.measure) <= tol * self.size
        if is_due and self.cost.model.count > self._proven_at:
            self.prove(self.centre, time.perf_counter() + self.run.time_left)
            self._due = max(self._due, 3 * self.run.calls // 2)
        gap = self._gap(self.cost.relaxed.objective)
        if self.cost.model.count > self._cuts_seen[0]:
            self._cuts_seen = self.cost.model.count, self.run.calls
        termination = _CRAWLING if self.run.calls > self._cuts_seen[1] + _PATIENCE else None
        termination = ASTRAY if np.abs(self.centre).max(initial=0.0) > self.far else termination
        return self._check(gap, RELAXATION_SOLVED if gap <= tol else termination)

    def prove(self, near: Floats, deadline: float) -> Minimum:
        began, model = time.perf_counter(), self.cost.model
        minimum = model.least(near, self.size, deadline)
        self._lp_bound, self._proven_at = max(self._lp_bound, minimum.bound), model.count
        self.bound = max(self.bound, minimum.bound)
        self.run.master_seconds += self.is_stabilized * (time.perf_counter() - began)
        return minimum

    def void_beaten_bound(self) -> None:
        """HiGHS's bound on the integer master is no proof, so a better solution cancels it."""
        best = self.cost.incumbent.objective
        if best < min(self._voided_by, self.bound - SOLVER_TOL * self.size):
            self.bound, self._voided_by = self._lp_bound, best

    def progress(self) -> Progress:
        run, sign, best = self.run, self.cost.first.sign, self.cost.incumbent.objective
        values = sign * min(self.bound, best), math.nan, self._gap(best), None
        return Progress(run.calls, run.elapsed, *values, finite_or_none(sign * best))

    def _gap(self, value: float) -> float:
        # The margin keeps both ends within the tolerance of whatever lies between them.
        return 1.05 * self.run.limits.relative(value - self.bound, value, self.cost.problem.floor)

    def _check(self, gap: float, termination: Termination | None = None) -> ConvergenceCheck:
        termination = GAP_CLOSED if self.is_closed else termination
        return ConvergenceCheck(self.run.limits.tol * self.size, gap, termination=termination)

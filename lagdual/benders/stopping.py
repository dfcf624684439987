"""When Benders decomposition is done: the incumbent meets the master problem's bound."""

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

# These two end only the stabilized phase. The classical iteration follows.
RELAXATION_SOLVED = Termination(None, "The relaxation is solved.")
NO_NEW_CUTS = Termination(None, "The method finds no new cuts.")
DIVERGING = Termination(
    Status.STALLED, "The first stage moves ever further out: there may be no optimum."
)
# After this many calls with no new cut, the unstabilized master is the better guide.
_PATIENCE = 20
# Before an integer stage, the relaxation need be solved no better than this.
_RELAXED_TOL = 1e-4


class BendersStopping:
    """The `StoppingRule` of both phases. It keeps the bound, and solves the master to raise it."""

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
        """The objective's magnitude, to which tolerances are relative."""
        value = min(self.cost.incumbent.objective, self.cost.relaxed.objective)
        value = value if math.isfinite(value) else self.estimate
        return self.run.limits.scale(value, self.cost.problem.floor) or self.cost.problem.floor

    @property
    def is_closed(self) -> bool:
        incumbent = self.cost.incumbent
        objective, rounded = incumbent.objective, incumbent.integer_bound(self.bound)
        is_met = rounded is not None and objective < math.inf and round(objective) <= rounded
        return is_met or self._gap(objective) <= self.run.limits.tol

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        if not self.is_stabilized:
            return self._check(self._gap(self.cost.incumbent.objective))
        self.centre, self.estimate = aggregate.centre, aggregate.value
        tol = max(self.run.limits.tol, _RELAXED_TOL * self._has_integers)
        # The gap is at least the linearization error. Until that is small, proofs can be rare.
        error = aggregate.value - aggregate.offset - float(aggregate.slope @ aggregate.centre)
        is_due = self.run.calls >= self._due or min(error, aggregate.measure) <= tol * self.size
        if is_due and self.cost.master.count > self._proven_at:
            self.prove(self.centre, time.perf_counter() + self.run.time_left)
            self._due = max(self._due, 3 * self.run.calls // 2)
        gap = self._gap(self.cost.relaxed.objective)
        if self.cost.master.count > self._cuts_seen[0]:
            self._cuts_seen = self.cost.master.count, self.run.calls
        termination = NO_NEW_CUTS if self.run.calls > self._cuts_seen[1] + _PATIENCE else None
        termination = DIVERGING if np.abs(self.centre).max(initial=0.0) > self.far else termination
        return self._check(gap, RELAXATION_SOLVED if gap <= tol else termination)

    def prove(self, near: Floats, deadline: float) -> Minimum:
        """Solve the master's LP relaxation, and raise the bound to its value."""
        began, master = time.perf_counter(), self.cost.master
        minimum = master.solve_lp(near, self.size, deadline)
        self._lp_bound, self._proven_at = max(self._lp_bound, minimum.bound), master.count
        self.bound = max(self.bound, minimum.bound)
        self.run.master_seconds += self.is_stabilized * (time.perf_counter() - began)
        return minimum

    def void_beaten_bound(self) -> None:
        """Fall back to the LP's bound if the incumbent beats the integer master's."""
        objective = self.cost.incumbent.objective
        if objective < min(self._voided_by, self.bound - SOLVER_TOL * self.size):
            self.bound, self._voided_by = self._lp_bound, objective

    def progress(self) -> Progress:
        run, sign, objective = self.run, self.cost.first.sign, self.cost.incumbent.objective
        values = sign * min(self.bound, objective), math.nan, self._gap(objective), None
        return Progress(run.calls, run.elapsed, *values, finite_or_none(sign * objective))

    def _gap(self, value: float) -> float:
        # The margin keeps both ends within the tolerance of whatever lies between them.
        return 1.05 * self.run.limits.relative(value - self.bound, value, self.cost.problem.floor)

    def _check(self, gap: float, termination: Termination | None = None) -> ConvergenceCheck:
        termination = GAP_CLOSED if self.is_closed else termination
        return ConvergenceCheck(self.run.limits.tol * self.size, gap, termination=termination)

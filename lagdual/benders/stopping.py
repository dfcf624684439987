"""When Benders decomposition is done: the incumbent meets the master problem's bound."""

import math
import time
from typing import Any

import numpy as np

from lagdual.benders.cost import Cost
from lagdual.benders.master import Minimum, Proof
from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.budget import charge
from lagdual.core.errors import OracleError
from lagdual.core.inspection import Call, Kind
from lagdual.core.oracle import Request
from lagdual.core.run import Progress, Run
from lagdual.core.status import GAP_CLOSED, INTERRUPTED, Status, Terminated, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.driver import stop_at_limit
from lagdual.solvers.highs_run import SolverStatus
from lagdual.tree.search import Tree

# These two end only a phase.
RELAXATION_SOLVED = Termination(None, "The relaxation is solved.")
NO_NEW_CUTS = Termination(None, "The method finds no new cuts.")
DIVERGING = Termination(
    Status.STALLED, "The first stage moves ever further out: there may be no optimum."
)
# After this many calls with no new cut, the unstabilized master is the better guide.
_PATIENCE = 20
# Before an integer stage, the relaxation need be solved no better than this.
_RELAXED_TOL = 1e-3
# Rounds of cuts have tailed off if so many have raised the bound by less than this fraction.
_TAIL_ROUNDS, _TAIL_RISE = 5, 5e-4
_CALL_WORK = 5e-4


def has_tailed_off(bounds: list[float]) -> bool:
    if len(bounds) <= _TAIL_ROUNDS:
        return False
    return not bounds[-1] - bounds[-1 - _TAIL_ROUNDS] > _TAIL_RISE * abs(bounds[-1])


class BendersStopping:
    """The `StoppingRule` of the relaxation. It keeps the run's bound, in the tree too."""

    def __init__(self, cost: Cost, run: Run) -> None:
        self.cost, self.run = cost, run
        self.bound = self._lp_bound = -math.inf
        self.proof: Proof | None = None
        """The duals of the best bound that the master's LP relaxation has given."""
        self.tree: Tree[Any] | None = None
        self.is_resumed = False
        self._bounds: list[float] = []
        self.centre = np.zeros(len(cost.linear))
        self.estimate = math.inf
        self.far = math.inf
        """A centre beyond this suggests that there is no minimum."""
        self.is_stabilized = True
        self._proven_at, self._due = 0, 8
        self._cuts_seen = 0, 0  # their number, and the call that brought the last
        problem = cost.problem
        self.has_integers = problem.first.integer.any() or problem.has_integer_recourse

    @property
    def size(self) -> float:
        """The objective's magnitude, to which tolerances are relative."""
        value = min(self.cost.incumbent.objective, self.cost.relaxed.objective)
        value = next((v for v in (value, self.estimate) if math.isfinite(v)), self.bound)
        return self.run.limits.scale(value, self.cost.problem.floor) or self.cost.problem.floor

    @property
    def is_closed(self) -> bool:
        incumbent = self.cost.incumbent
        objective, rounded = incumbent.objective, incumbent.integer_bound(self.bound)
        is_met = rounded is not None and objective < math.inf and round(objective) <= rounded
        return is_met or self._gap(objective) <= self.run.limits.tol

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        tol = max(self.run.limits.tol, _RELAXED_TOL * self.has_integers)
        termination = self._judge_bundle(aggregate, tol) if self.is_stabilized else None
        gap = self._gap(self.cost.relaxed.objective)
        if self.has_integers and not self.is_stabilized and gap < 0.5:
            self._bounds.append(self.bound)
            termination = RELAXATION_SOLVED if has_tailed_off(self._bounds) else None
        termination = (
            GAP_CLOSED if self.is_closed else RELAXATION_SOLVED if gap <= tol else termination
        )
        return ConvergenceCheck(self.run.limits.tol * self.size, gap, termination=termination)

    def prove(self, near: Floats, deadline: float) -> Minimum:
        """Solve the master's LP relaxation, and raise the bound to its value."""
        began, master = time.perf_counter(), self.cost.master
        minimum = master.solve_lp(near, self.size, deadline)
        self._proven_at = master.count
        if minimum.status is SolverStatus.OPTIMAL and minimum.bound > self._lp_bound:
            self._lp_bound, self.proof = minimum.bound, master.proof_of(minimum)
            self.bound = max(self.bound, minimum.bound)
        self.run.master_seconds += self.is_stabilized * (time.perf_counter() - began)
        return minimum

    def call(self, x: Floats, target: float) -> None:
        """An oracle call outside a method's own loop. It leaves its cuts in the master."""
        run, incumbent = self.run, self.cost.incumbent
        stop_at_limit(run)
        began, before, run.calls = time.perf_counter(), incumbent.objective, run.calls + 1
        try:
            value = self.cost.evaluate(x, Request(0.0, target, max(run.time_left, 0.0))).value
        except OracleError as error:
            error.args = (f"oracle call {run.calls}: {error}",)
            raise
        finally:
            run.oracle_seconds += time.perf_counter() - began
        charge(_CALL_WORK)
        best = incumbent.objective
        kind: Kind = "outside" if value == math.inf else "serious" if best < before else "null"
        run.history.append(
            Call(run.calls, run.elapsed, value, kind, best, math.inf, best - self.bound)
        )
        if run.is_interrupted_by(self.progress):
            raise Terminated(*INTERRUPTED)

    def update_bound(self) -> None:
        if self.tree is not None:
            self.bound = max(self.bound, self.tree.bound)

    def progress(self) -> Progress:
        run, sign, objective = self.run, self.cost.first.sign, self.cost.incumbent.objective
        values = sign * min(self.bound, objective), math.nan, self._gap(objective), None
        progress = Progress(run.calls, run.elapsed, *values, finite_or_none(sign * objective))
        if self.tree is not None:
            progress.nodes, progress.open_nodes = self.tree.nodes, len(self.tree.open_nodes)
        return progress

    def _judge_bundle(self, aggregate: Aggregate, tol: float) -> Termination | None:
        self.centre, self.estimate = aggregate.centre, aggregate.value
        # The gap is at least the linearization error. Until that is small, proofs can be rare.
        error = aggregate.value - aggregate.offset - float(aggregate.slope @ aggregate.centre)
        is_due = self.run.calls >= self._due or min(error, aggregate.measure) <= tol * self.size
        if is_due and self.cost.master.count > self._proven_at:
            self.prove(self.centre, time.perf_counter() + self.run.time_left)
            self._due = max(self._due, 3 * self.run.calls // 2)
        if self.cost.master.count > self._cuts_seen[0]:
            self._cuts_seen = self.cost.master.count, self.run.calls
        if np.abs(self.centre).max(initial=0.0) > self.far:
            return DIVERGING
        return NO_NEW_CUTS if self.run.calls > self._cuts_seen[1] + _PATIENCE else None

    def _gap(self, value: float) -> float:
        # The margin keeps both ends within the tolerance of whatever lies between them.
        return 1.05 * self.run.limits.relative(value - self.bound, value, self.cost.problem.floor)

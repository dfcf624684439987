"""The classical Benders iteration: the next point is the minimum of the master problem.

It follows the stabilized method, to enforce integrality or to close the gap that is left.
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from lagdual.benders.enumeration import Enumeration
from lagdual.benders.master import Minimum
from lagdual.benders.stopping import DIVERGING, BendersStopping
from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts
from lagdual.core.inspection import Kind, Snapshot
from lagdual.core.oracle import Evaluation
from lagdual.core.status import EMPTY_DOMAIN, OUT_OF_TIME, Status, Termination
from lagdual.core.stopping import ActiveCuts, Aggregate, ConvergenceCheck
from lagdual.engine.protocol import Query
from lagdual.model.linear import SOLVER_TOL
from lagdual.solvers.highs_run import SolverStatus

REPEATING = Termination(Status.STALLED, "Rounding errors keep the cuts from closing the gap.")
_UNSOLVED = Termination(Status.STALLED, "HiGHS could not solve the master problem.")
# The subproblems are solved at this many of the best solutions of each integer master.
_TRIED = 4


class CuttingPlanes:
    """The unstabilized cutting-plane method, as a `MethodState`."""

    most_calls = t = math.inf
    stopping: Any = None

    def __init__(self, rule: BendersStopping, box: float) -> None:
        """While the master is unbounded, it is solved within a growing `box`."""
        self.rule, self.cost, self.master, self.box = rule, rule.cost, rule.cost.master, box
        self.first, self.point = self.cost.first, rule.centre
        self.value, self.predicted = self.cost.incumbent.objective, 0.0
        is_small = self.first.integer.any() and Enumeration.suits(self.first, self.master.terms)
        self._enumeration = Enumeration(self.master) if is_small else None
        self._waiting: list[Floats] = []
        self._visits: Counter[bytes] = Counter()
        self._is_rough = True

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        self.rule.void_beaten_bound()
        if self._waiting and not self.rule.is_closed:
            return None
        minimum = self._minimum(deadline)
        if minimum.status is SolverStatus.INFEASIBLE and self.cost.incumbent.x is None:
            return EMPTY_DOMAIN
        self.rule.bound = max(self.rule.bound, minimum.bound)
        self._queue(minimum.points)
        if not (minimum.points or self.rule.is_closed):
            return OUT_OF_TIME if minimum.status is SolverStatus.STOPPED else _UNSOLVED
        if self.box > self.rule.far:
            return DIVERGING
        self.predicted = self.value - self.rule.bound
        nothing = Cuts.none()
        active = ActiveCuts(nothing.term, nothing.offset, nothing.primal)
        return Aggregate(self.point, self.value, self.rule.bound, 0 * self.point, 0.0, active)

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if not self._waiting:
            was_rough, self._is_rough = self._is_rough, False
            return None if was_rough else REPEATING
        self.point = self._waiting.pop()
        self._visits[self.point.tobytes()] += 1
        # Cuts that exclude the point need not be exact.
        is_first = self._visits[self.point.tobytes()] == 1
        return Query(self.point, 0.0, self.value if is_first else math.inf)

    def tell(self, evaluation: Evaluation) -> Kind:
        if self.first.integer.any() and self._enumeration is None:
            self.master.include_at(self.point)
        earlier, self.value = self.value, self.cost.incumbent.objective
        if evaluation.value == math.inf:
            return "outside"
        return "serious" if self.value < earlier else "null"

    def snapshot(self) -> Snapshot:
        return Snapshot.unweighted(self.master.joined()[0])

    def _minimum(self, deadline: float) -> Minimum:
        """Solve the master problem: by enumeration, as an LP, or as a MIP."""
        if self._enumeration is not None:
            return self._enumeration.minimum(self.value)
        incumbent, rule = self.cost.incumbent.x, self.rule
        near = next(x for x in (incumbent, self.cost.relaxed.x, self.point) if x is not None)
        minimum = rule.prove(near, deadline)
        if minimum.status in (SolverStatus.UNBOUNDED, SolverStatus.FAILED):
            self.box *= 2
            return self.master.solve_lp(near, rule.size, deadline, self.box)
        if minimum.status is not SolverStatus.OPTIMAL or not self.first.integer.any():
            return minimum
        gap = 0.2 * self.cost.tolerance(rule.size)
        if self._is_rough and math.isfinite(self.value - rule.bound):
            gap = max(gap, 0.1 * (self.value - rule.bound))
        # Times a big-M, HiGHS's usual tolerance lets a point through that has been cut off.
        tolerance = SOLVER_TOL if self._is_rough else 1e-9
        return self.master.solve_integer(incumbent, gap, tolerance, deadline)

    def _queue(self, points: tuple[Floats, ...]) -> None:
        """Queue the master's solutions. The best may be visited again, to be solved more fully."""
        queued = set()
        for rank, x in enumerate(points[::-1][:_TRIED]):
            x = np.where(self.first.integer, x.round(), x) + 0.0
            if x.tobytes() not in queued and self._visits[x.tobytes()] < (1 if rank else 3):
                queued.add(x.tobytes())
                self._waiting.insert(0, x)

"""The classical Benders iteration on the LP relaxation: the next point comes from the master's LP.

It follows the bundle method to close a gap that is left, and replaces it for a large first stage.
The subproblems are solved between the LP's solution and the best point so far, as in W. Ben-Ameur
and J. Neto, "Acceleration of cutting-plane and column generation algorithms".
"""

import math
from collections import Counter
from typing import Any

import numpy as np

from lagdual.benders.cost import FEASIBLE
from lagdual.benders.stopping import DIVERGING, BendersStopping
from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.inspection import Kind, Snapshot
from lagdual.core.oracle import Evaluation
from lagdual.core.status import EMPTY_DOMAIN, OUT_OF_TIME, Status, Termination
from lagdual.core.stopping import ActiveCuts, Aggregate, ConvergenceCheck
from lagdual.engine.protocol import Query
from lagdual.solvers.highs_run import SolverStatus

REPEATING = Termination(Status.STALLED, "Rounding errors keep the cuts from closing the gap.")
_UNSOLVED = Termination(Status.STALLED, "HiGHS could not solve the master problem.")
# How far the point is from the best one, as a fraction of the way to the LP's solution.
_STEP = 0.5
# A repair goes this much further than it must, and has to promise this fraction of the gap.
_MARGIN, _WORTH = 1e-3, 0.3
_MOST_VISITS, _LARGEST_BOX = 3, 1e19


class CuttingPlanes:
    """The cutting-plane method, as a `MethodState`."""

    most_calls = t = math.inf
    stopping: Any = None

    def __init__(self, rule: BendersStopping, box: float) -> None:
        """While the master is unbounded, it is solved within a growing `box`."""
        self.rule, self.cost, self.master, self.box = rule, rule.cost, rule.cost.master, box
        self.point = self._solution = rule.centre
        self.value, self.predicted = self.cost.relaxed.objective, 0.0
        self._visits: Counter[bytes] = Counter()
        self._repaired: Floats | None = None

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        rule, best = self.rule, self.cost.relaxed.x
        near = self.point if best is None else best
        minimum = rule.prove(near, deadline)
        if minimum.status is SolverStatus.INFEASIBLE and self.cost.incumbent.x is None:
            return EMPTY_DOMAIN
        needs_box = minimum.status in (SolverStatus.UNBOUNDED, SolverStatus.FAILED)
        while needs_box and self.box < _LARGEST_BOX:
            self.box *= 2
            minimum = self.master.solve_lp(near, rule.size, deadline, self.box)
            needs_box = minimum.status is SolverStatus.INFEASIBLE
        if minimum.status is SolverStatus.OPTIMAL:
            self._solution = minimum.x
        elif not rule.is_closed:
            return OUT_OF_TIME if minimum.status is SolverStatus.STOPPED else _UNSOLVED
        if self.box > rule.far:
            return DIVERGING
        self.predicted = self.value - rule.bound
        nothing = Cuts.none()
        active = ActiveCuts(nothing.term, nothing.offset, nothing.primal)
        return Aggregate(self.point, self.value, rule.bound, 0 * self.point, 0.0, active)

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if (repaired := self._repaired) is not None:
            self.point = repaired
            return Query(repaired, 0.0, math.inf)
        key = self._solution.tobytes()
        self._visits[key] += 1
        if self._visits[key] > _MOST_VISITS:
            return REPEATING
        self.point = self._toward(self._solution) if self._visits[key] == 1 else self._solution
        # Cuts that exclude the point need not be exact.
        return Query(self.point, 0.0, self.value if self._visits[key] < _MOST_VISITS else math.inf)

    def tell(self, evaluation: Evaluation) -> Kind:
        earlier, self.value = self.value, self.cost.relaxed.objective
        was_repaired, self._repaired = self._repaired is not None, None
        if evaluation.value == math.inf:
            self._repaired = None if was_repaired else self._inside(evaluation.cuts)
            return "outside"
        return "serious" if self.value < earlier else "null"

    def snapshot(self) -> Snapshot:
        return Snapshot.unweighted(self.master.pool.cuts)

    def _inside(self, cuts: Cuts) -> Floats | None:
        """The point past these cuts on the way to the interior, if it may be the best so far."""
        cuts, interior = (
            cuts.take(np.flatnonzero(cuts.term == FEASIBILITY)),
            self.cost.interior.point,
        )
        here, there = (cuts.offset + cuts.matrix(len(x)) @ x for x in (self.point, interior))
        if (there >= 0).any():
            return None
        step = min((here / (here - there)).max(initial=0.0) * (1 + _MARGIN), 1.0)
        x = self.point + step * (interior - self.point)
        is_better = self.master.value_at(x) < self.value - _WORTH * (self.value - self.rule.bound)
        is_inside = not self.cost.first.broken_rows(x, FEASIBLE).any()
        return x if is_inside and (is_better or self.value == math.inf) else None

    def _toward(self, solution: Floats) -> Floats:
        best = self.cost.relaxed.x
        return solution if best is None else best + _STEP * (solution - best)

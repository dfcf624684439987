"""When the Held–Karp bound is found."""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.dual_stopping import MATCHED, DualStopping, PrimalEstimate
from lagdual.tsp.dual import OneTreeDual, Tour
from lagdual.tsp.one_tree.candidates import least_forest

TOUR_IS_OPTIMAL = Termination(Status.OPTIMAL, "A tour meets the bound, so none is shorter.")
_BEYOND_ANY_TOUR = Termination(
    Status.INFEASIBLE,
    "There is no tour: the penalties prove a bound above what the costliest edges would add up to.",
)
# A run that has converged to a tour goes on for this many calls, to prove it optimal.
_EXTRA_CALLS = 50


class Subtours(NamedTuple):
    """An aggregate of 1-trees: a value for each candidate edge."""

    share: Floats
    objective: float
    violation: float


class TourStopping(DualStopping):
    """Ends the run when the 1-trees' aggregate solves the subtour LP, or a tour is proven."""

    def __init__(self, dual: OneTreeDual, run: Run) -> None:
        super().__init__(run, dual.floor)
        self.dual = dual
        self.centre: Floats | None = None
        self.slope: Floats | None = None
        """Of the latest aggregate."""
        self.converged_at: int | None = None
        self._penalty_sizes = np.zeros(0)
        graph = dual.trees.pricer.graph
        self._dearest_tour = graph.cities * (graph.costliest + 1e-6 * abs(graph.costliest))

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        dual, centre = self.dual, aggregate.centre
        if centre is not self.centre:
            # Adding a constant to every penalty changes nothing.
            self._penalty_sizes = np.abs(
                dual.duplicates.averaged(centre) - centre.sum() / len(centre)
            )
        self.estimate, self.centre, self.slope = -aggregate.value, centre, aggregate.slope
        excess = np.abs(aggregate.slope)
        priced = float(self._penalty_sizes @ excess)
        latest = PrimalEstimate(aggregate.mixture, -aggregate.offset, float(excess.max()), priced)
        record = self.keep_better(latest)
        if self.converged_at is None and self.residual <= self.run.limits.tol:
            self.converged_at = self.run.calls
            self._round_to_tour(self.recover(record).share)
        dual.forget_beaten_tour(self.bound)
        return self.check(record, self._termination(record))

    def recover(self, record: PrimalEstimate) -> Subtours:
        edges = self.dual.trees.edges
        share = self.dual.combine(record.mixture.weight.tolist(), record.mixture.primal.tolist())
        share = self.dual.duplicates.dealt_out(share)
        used = share.nonzero()[0]
        degree = np.bincount(edges.ends[used].ravel(), share[used].repeat(2), edges.cities)
        objective = float(edges.cost[used] @ share[used])
        return Subtours(share, objective, float(np.abs(degree - 2).max()))

    def settled_termination(self, termination: Termination) -> Termination:
        """How a run ends that had converged, and was stopped while it tried to prove a tour."""
        return termination if termination.status in (Status.FAILED, Status.INFEASIBLE) else MATCHED

    def _termination(self, record: PrimalEstimate) -> Termination | None:
        tour, bound = self.dual.tour, self.bound
        if bound > self._dearest_tour + self.floor:
            return _BEYOND_ANY_TOUR
        # A bare length may be that of no tour, or of one that breaks a restriction.
        gap = math.inf if tour is None or tour.ends is None else tour.length - bound
        near = gap <= self.tolerance(bound)
        if gap < math.inf and self.dual.closes_gap(bound) and (near or self.converged_at):
            return TOUR_IS_OPTIMAL
        if self.converged_at is None:
            return None
        hopeful = near and self.dual.closes_gap(record.objective + record.priced)
        return None if hopeful and self.run.calls < self.converged_at + _EXTRA_CALLS else MATCHED

    def _round_to_tour(self, share: Floats) -> None:
        edges, cities = self.dual.trees.edges, self.dual.trees.cities
        chosen = np.flatnonzero(share > 0.5)
        ends, cost = edges.ends[chosen], edges.cost[chosen]
        regular = (np.bincount(ends.ravel(), minlength=cities) == 2).all()
        if regular and len(least_forest(ends, cost, np.zeros(cities))) == cities - 1:
            self.dual.offer(Tour(math.fsum(cost), ends))

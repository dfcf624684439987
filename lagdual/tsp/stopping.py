"""The stopping rule of the Held–Karp dual."""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Progress, Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.dual_stopping import MATCHED, DualStopping, PrimalEstimate
from lagdual.tsp.dual import OneTreeDual
from lagdual.tsp.one_tree.candidates import minimum_forest

TOUR_IS_OPTIMAL = Termination(Status.OPTIMAL, "A tour meets the bound, so none is shorter.")
_BEYOND_ANY_TOUR = Termination(
    Status.INFEASIBLE,
    "There is no tour: the penalties prove a bound above what the costliest edges would add up to.",
)
# A run that has converged to a tour goes on for this many calls, to prove it optimal.
_EXTRA_CALLS = 50


class SubtourSolution(NamedTuple):
    """A convex combination of 1-trees: x by candidate edge, its cost, and max |degree − 2|."""

    x: Floats
    objective: float
    violation: float


class TourStopping(DualStopping):
    """Ends the run when the aggregate solves the subtour LP, or a tour is proven optimal."""

    def __init__(self, dual: OneTreeDual, run: Run, shows_tour: bool = False) -> None:
        super().__init__(run, dual.floor)
        self.dual, self.shows_tour = dual, shows_tour
        self.centre: Floats | None = None
        self.slope: Floats | None = None
        """The latest aggregate subgradient."""
        self.converged_at: int | None = None
        self.lp_solution: SubtourSolution | None = None
        """Takes the place of the aggregate, if an LP has ended the ascent."""
        self._penalty_sizes = np.zeros(0)
        graph = dual.trees.pricer.graph
        self._longest_possible = graph.cities * (graph.costliest + 1e-6 * abs(graph.costliest))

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
        latest = PrimalEstimate(
            aggregate.active_cuts, -aggregate.offset, float(excess.max()), priced
        )
        primal = self.keep_better(latest)
        if self.converged_at is None and self.residual <= self.run.limits.tol:
            self.converged_at = self.run.calls
            self._round_to_tour(self.recover(primal).x)
        dual.forget_beaten_tour(self.bound)
        return self.check(primal, self._termination(primal))

    def progress(self) -> Progress:
        tour = self.dual.tour if self.shows_tour else None
        return super().progress()._replace(objective=None if tour is None else tour.length)

    def recover(self, primal: PrimalEstimate) -> SubtourSolution:
        x = self.dual.combine(
            primal.active_cuts.weight.tolist(), primal.active_cuts.primal.tolist()
        )
        return self.measured(self.dual.duplicates.disaggregated(x))

    def measured(self, x: Floats) -> SubtourSolution:
        edges, used = self.dual.trees.edges, x.nonzero()[0]
        degree = np.bincount(edges.ends[used].ravel(), x[used].repeat(2), edges.cities)
        objective = float(edges.cost[used] @ x[used])
        return SubtourSolution(x, objective, float(np.abs(degree - 2).max()))

    def termination_after_convergence(self, termination: Termination) -> Termination:
        """The termination of a run that converged, and was stopped while proving a tour optimal."""
        return termination if termination.status in (Status.FAILED, Status.INFEASIBLE) else MATCHED

    def _termination(self, primal: PrimalEstimate) -> Termination | None:
        tour, bound = self.dual.tour, self.bound
        if bound > self._longest_possible + self.floor:
            return _BEYOND_ANY_TOUR
        # A length alone proves nothing: no feasible tour may have it.
        gap = math.inf if tour is None or tour.ends is None else tour.length - bound
        near = gap <= self.tolerance(bound)
        if gap < math.inf and self.dual.closes_gap(bound) and (near or self.converged_at):
            return TOUR_IS_OPTIMAL
        if self.converged_at is None:
            return None
        may_close_gap = near and self.dual.closes_gap(primal.objective + primal.priced)
        has_calls_left = self.run.calls < self.converged_at + _EXTRA_CALLS
        return None if may_close_gap and has_calls_left else MATCHED

    def _round_to_tour(self, x: Floats) -> None:
        """If the edges with x > 1/2 form a tour, offer it as the incumbent."""
        edges, cities = self.dual.trees.edges, self.dual.trees.cities
        chosen = np.flatnonzero(x > 0.5)
        ends, cost = edges.ends[chosen], edges.cost[chosen]
        regular = (np.bincount(ends.ravel(), minlength=cities) == 2).all()
        if regular and len(minimum_forest(ends, cost, np.zeros(cities))) == cities - 1:
            self.dual.offer_edges(ends)

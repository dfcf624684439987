"""The search for tours: its candidates, its start, how long it goes on, and its checkpoint."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, Ints, grown
from lagdual.core.budget import Budget, charge
from lagdual.core.status import INTERRUPTED, Termination, termination_by
from lagdual.tsp.cities import neighbours_in
from lagdual.tsp.one_tree.candidates import are_among, ends_of, keys_of
from lagdual.tsp.sensitivity import Sensitivity
from lagdual.tsp.stopping import TourStopping
from lagdual.tsp.task import Task
from lagdual.tsp.tours.costs import FORCED, MISSING, costs_to, scaled_costs
from lagdual.tsp.tours.greedy import greedy_tour
from lagdual.tsp.tours.lin_kernighan import OPERATIONS, Search, improve
from lagdual.tsp.tours.two_level import TourList

_CANDIDATES = 5
# The default work for each node, and in all. Of fewer nodes than the third, each gets less.
_NODE_WORK, _MOST_WORK, _FEW_NODES = 1.5e-3, 60.0, 400
_OPERATION_WORK = 2.5e-8
# The kernel returns after so much work. A stopped run still gets so much, for a first tour.
_SLICE_WORK, _LEAST_WORK = 0.1, 1e-3
# At first a kick may lengthen the tour by this many typical differences of costs. That falls to
# zero in steps, over this fraction of the work.
_THRESHOLD, _STEPS, _COOLING = 1.5, 20, 0.8
# The typical difference is at most this multiple of a usual edge. Penalties that span more than the
# second multiple of it would round the costs away.
_MOST_TYPICAL, _WIDEST_PENALTIES = 1e3, 1e10
_RARELY_USED = 0.01


class LocalSearch:
    """Lin–Kernighan search on the α-nearest candidates at some multipliers."""

    def __init__(self, sensitivity: Sensitivity, typical: float) -> None:
        trees, self.sensitivity = sensitivity.trees, sensitivity
        edges, self.nodes = trees.edges, trees.cities
        self.forced, forbidden = edges.restrictions
        stored, needed = trees.pricer.graph.stored, edges.cost[sensitivity.tree]
        self.costs = scaled_costs(stored, forbidden, sensitivity.penalties, needed, typical)
        self._threshold = _THRESHOLD * typical * self.costs.scale
        node, other, _, rank = sensitivity.best_edges(_CANDIDATES)
        # An unused slot points to the node itself, at a cost that no gain reaches.
        neighbour = np.arange(self.nodes).repeat(_CANDIDATES).reshape(self.nodes, -1)
        neighbour[node, rank] = other
        cost = np.full(neighbour.shape, 64 * MISSING)
        cost[node, rank] = costs_to(self.costs, neighbour)[node, rank]
        order = np.argsort(cost, axis=1, kind="stable")
        self.neighbour = np.take_along_axis(neighbour, order, 1).astype(np.uint32)
        self.cost = np.take_along_axis(cost, order, 1)

    def rounded(self, ends: Ints, x: Floats) -> Ints:
        """Each node's neighbours in the greedy tour that prefers edges with a large x."""
        ends, x = ends[x > _RARELY_USED], x[x > _RARELY_USED]
        trees, penalties = self.sensitivity.trees, self.sensitivity.penalties
        length = trees.pricer.graph.cost(*ends.T) + penalties[ends].sum(axis=1)
        forced = ends_of(self.forced, self.nodes)
        return greedy_tour(self.costs, np.vstack([forced, ends[np.lexsort((length, -x.round(2)))]]))

    def improved(self, neighbours: Ints, work: float, seed: int) -> Iterator[Ints]:
        """Search from a tour. Yields the edges of the latest after each slice of the work."""
        cost, each = costs_to(self.costs, neighbours), np.arange(self.nodes).repeat(2)
        is_forced = are_among(keys_of(each, neighbours.ravel(), self.nodes), self.forced)
        cost[is_forced.reshape(-1, 2)] = FORCED
        tour = TourList.linked(neighbours, cost)
        queue = np.argsort(-cost.max(axis=1) + self.cost[:, 0], kind="stable")  # worst edges first
        search = Search.on(self.neighbour, self.cost, queue, seed)
        budget, part = Budget(work), float(np.clip(work / _STEPS, _SLICE_WORK / 100, _SLICE_WORK))
        while budget.left > _OPERATION_WORK:
            done, wanted = search.state[OPERATIONS], min(budget.left, part) / _OPERATION_WORK
            threshold = self._threshold * max(1 - (budget.spent + part) / (_COOLING * work), 0.0)
            improve(tour, self.costs, search, done + math.ceil(wanted), int(threshold))
            charge(_OPERATION_WORK * (search.state[OPERATIONS] - done))
            ends = np.column_stack([each, tour.nodes[:, :2].ravel()])
            yield ends[ends[:, 0] < ends[:, 1]]


class TourSearch:
    """The run's one long search. Each better tour goes to the dual, which keeps the incumbent."""

    def __init__(self, task: Task, stopping: TourStopping, typical: float) -> None:
        self.task, self.stopping = task, stopping
        self._typical = typical
        self.dual, self.run = stopping.dual, stopping.run
        self.local: LocalSearch | None = None
        self.is_due, self.is_cut_short, self._spent = bool(task.effort), False, 0.0
        nodes = task.cities.graph.cities
        # A directed problem has few moves, so it counts as large sooner.
        share = min(nodes * (4 if task.cities.directed else 1) / _FEW_NODES, 1.0)
        self.usual_work = min(_NODE_WORK * nodes * share, _MOST_WORK)
        if task.earlier_tour is not None and task.earlier_tour.ends is not None:
            self.dual.offer(task.earlier_tour)
        if self.run.checkpoint is not None and task.is_beyond_bound:
            if (saved := self.run.checkpoint.saved("best tour")) is not None:
                self.dual.offer_edges(saved["ends"])
                self._spent = float(saved["work"])
            self.run.checkpoint.keep("best tour", self._state)

    @property
    def typical(self) -> float:
        """The usual difference of costs. Huge ones that stand for no edge must not pass for it."""
        usual = max(self.stopping.floor, self.stopping.bound / self.dual.trees.cities)
        return min(self._typical, _MOST_TYPICAL * usual)

    def run_from(self, penalties: Floats | None, most_work: float) -> Termination | None:
        """Search with these multipliers' candidates. Returns what has stopped it early, if any."""
        if penalties is None:
            return None
        self.is_due = False
        try:
            return self._search(self.dual.duplicates.averaged(penalties), most_work)
        except BaseException as error:
            return termination_by(error)

    def sensitivity_at(self, penalties: Floats) -> Sensitivity:
        is_usable = np.ptp(penalties) <= _WIDEST_PENALTIES * self.typical
        return Sensitivity(self.task.cities, self.dual.trees, penalties * is_usable)

    def _search(self, penalties: Floats, most_work: float) -> Termination | None:
        dual, run, trees = self.dual, self.run, self.dual.trees
        self.local = local = LocalSearch(self.sensitivity_at(penalties), self.typical)
        start = local.rounded(trees.edges.ends, grown(dual.usage, len(trees.edges)))
        if (ends := dual.best_edges) is not None:
            known = neighbours_in(ends)
            start = min(known, start, key=lambda each: costs_to(local.costs, each).sum(dtype=float))
        wanted = max(self.task.effort * self.usual_work - self._spent, _LEAST_WORK)
        work = min(wanted, max(min(most_work, run.work_left), _SLICE_WORK))
        before, budget, seed = self._spent, Budget(), int(costs_to(local.costs, start).max())
        for ends in local.improved(start, work, seed):
            dual.offer_edges(ends)
            self._spent = before + budget.spent
            if dual.closes_gap(self.stopping.bound):
                return None
            if most_work and run.is_interrupted_by(self.stopping.progress):
                return INTERRUPTED
            if run.time_left <= 0 and budget.spent >= _SLICE_WORK:
                break
        self.is_cut_short = run.limits.time_limit is not None and budget.spent < 0.99 * wanted
        return None

    def _state(self) -> dict[str, Any] | None:
        ends = self.dual.best_edges
        return None if ends is None else {"ends": ends, "work": self._spent}

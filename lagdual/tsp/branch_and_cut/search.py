"""Branch-and-cut, from the solved Held–Karp dual to the shortest tour.

First the 1-tree's α excludes the edges that no shorter tour can use. Then the root LP is cut, and
its reduced costs exclude most of the others. The tree branches on the edges that remain. See
M. Padberg and G. Rinaldi, "A branch-and-cut algorithm for the resolution of large-scale symmetric
traveling salesman problems".
"""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.core.arrays import Flags, Ints
from lagdual.core.budget import Budget, charge, on_each_charge
from lagdual.core.run import Progress
from lagdual.core.status import (
    INTERRUPTED,
    OUT_OF_NODES,
    OUT_OF_TIME,
    Status,
    Terminated,
    Termination,
    termination_by,
)
from lagdual.tree import saving
from lagdual.tree.incumbent import Incumbent
from lagdual.tree.node import FractionalPoint, Split
from lagdual.tree.pseudocosts import PseudoCosts
from lagdual.tree.reliability import ReliabilityBranching
from lagdual.tree.search import Tree
from lagdual.tsp.branch_and_cut.node_solver import CuttingPlanes, SolvedNode
from lagdual.tsp.branch_and_cut.relaxation import Edges, Relaxation
from lagdual.tsp.one_tree.candidates import are_among, ends_of, keys_of, keys_of_ends
from lagdual.tsp.sensitivity import Sensitivity
from lagdual.tsp.stopping import TOUR_IS_OPTIMAL
from lagdual.tsp.task import Outcome, Task
from lagdual.tsp.tours.search import TourSearch

_NO_TOUR = Termination(Status.INFEASIBLE, "There is no tour: branching has left none.")
_GAP_REMAINS = Termination(
    Status.STALLED, "The tree has ended, but rounding or the edges that it left out keep a gap."
)
# The gap that counts as closed, unless `tol` is looser than its default, which is for the dual.
_EXACT, _DEFAULT_TOL = 1e-9, 1e-4
_MOST_EDGES = 3_000_000
_FIRST_COLUMNS = 5  # for each node
# The root's edges are priced after so many rounds of cutting. It ends when such a turn has closed
# less than this fraction of the gap.
_ROOT_ROUNDS, _ROOT_TAILING = 5, 0.05
_STRONG_FRACTION, _HEURISTIC_FRACTION, _PLUNGE = 0.5, 0.1, 0.25
_ALPHA_WORK = 3e-8


class BranchAndCut:
    def __init__(self, task: Task, outcome: Outcome, search: TourSearch) -> None:
        self.task, self.outcome, self.search = task, outcome, search
        self.dual, self.run = search.dual, search.run
        limits, self.nodes = self.run.limits, self.dual.trees.cities
        if limits.tol <= _DEFAULT_TOL:
            limits = replace(limits, tol=_EXACT)
        self.incumbent = Incumbent(limits, self.dual.floor, task.cities.graph.integral)
        self.proven = self._held_karp = outcome.bound
        """A bound on the tours that use only the remaining edges."""
        self.excluded = math.inf
        """A bound on all other tours."""
        self.tree: Tree[SolvedNode] | None = None
        self.solver: CuttingPlanes
        self._budget, self._heuristic_work = Budget(), 0.0

    @property
    def bound(self) -> float:
        inner = self.proven if self.tree is None else self.tree.bound
        bound = max(min(inner, self.excluded), self._held_karp)
        return min(self.dual.integer_bound(bound) or bound, self.incumbent.objective) + 0.0

    def solve(self) -> None:
        """Put the bound and the termination into the outcome, whatever ends the search."""
        outcome, termination = self.outcome, _GAP_REMAINS
        self._take_incumbent()
        try:
            with on_each_charge(self._heed_time):
                self._search()
        except BaseException as error:
            termination = termination_by(error)
        outcome.bound, outcome.termination = self.bound, termination
        if self.incumbent.x is not None and self.incumbent.is_optimal(outcome.bound):
            outcome.termination = TOUR_IS_OPTIMAL
        elif outcome.bound == math.inf:
            outcome.termination = _NO_TOUR
        if outcome.estimate is not None and math.isfinite(outcome.bound):
            outcome.estimate = max(outcome.estimate, outcome.bound)
        outcome.nodes = int(hasattr(self, "solver"))
        if self.tree is not None:
            outcome.nodes, outcome.tree = self.tree.nodes, np.array(self.tree.history)

    def _search(self) -> None:
        checkpoint, incumbent = self.run.checkpoint, self.incumbent
        saved = None if checkpoint is None else checkpoint.saved("tour tree")
        if saved is not None and saved["excluded"] < incumbent.cutoff:
            saved = None  # It has left out edges that a stricter tolerance needs.
        if self.proven >= incumbent.cutoff:
            return
        assert self.task.node_limit is not None
        if not self.task.node_limit:
            raise Terminated(*OUT_OF_NODES)
        self._start(None if saved is None else saved["keys"])
        if saved is None:
            self._cut_root()
        if self.proven >= incumbent.cutoff:
            return
        keys = keys_of_ends(self.solver.relaxation.edges.ends, self.nodes)
        self.branching = ReliabilityBranching(PseudoCosts(len(keys)), Budget(), _STRONG_FRACTION)
        tree = Tree(self.solver, None, self.proven, incumbent, self.branching.pseudocosts)
        tree.is_depth_first, tree.plunge, tree.rule = False, _PLUNGE, self._split
        tree.heuristic = self._round if self.search.local is not None else None
        if saved is not None:
            self.excluded = float(saved["excluded"])
            saving.restore(tree, saved)
        self.tree = tree
        if checkpoint is not None:
            checkpoint.keep("tour tree", lambda: self._state(tree, keys))
        for _ in tree.search():
            # Finding the bound takes a pass over the open nodes.
            if tree.nodes % (1 + len(tree.open_nodes) // 100) == 0:
                self._report()
            if tree.open_nodes and tree.nodes >= self.task.node_limit:
                raise Terminated(*OUT_OF_NODES)

    def _start(self, keys: Ints | None) -> None:
        """Set up the LP on these edges, or on those that α does not exclude."""
        trees = self.dual.trees
        sensitivity = self.search.sensitivity_at(self.outcome.penalties)
        self._penalties = sensitivity.penalties
        first = keys_of(*sensitivity.best_edges(_FIRST_COLUMNS)[:2], self.nodes)
        if (ends := self.dual.best_edges) is not None:
            first = np.append(first, keys_of_ends(ends, self.nodes))
        keys = self._not_excluded(sensitivity) if keys is None else keys
        is_forced = are_among(keys, trees.edges.restrictions.forced)
        edges = Edges(ends_of(keys, self.nodes), trees.edges.cost_of(keys), is_forced)
        relaxation = self._relaxation(edges, are_among(keys, np.sort(first)))
        self.solver = CuttingPlanes(relaxation, self.run, self._offer, self.task.cities.directed)

    def _not_excluded(self, sensitivity: Sensitivity) -> Ints:
        """The keys of the edges that a shorter tour may use, as far as memory allows."""
        nodes, kept = self.nodes, [sensitivity.trees.edges.restrictions.forced]
        most = max(2 * _MOST_EDGES // nodes, 2 * _FIRST_COLUMNS)
        for node in range(nodes - 1):
            others = np.arange(node + 1, nodes)
            alpha, cost = sensitivity.alphas(node, others)
            bounds = np.where(cost < np.inf, sensitivity.bound + alpha, np.inf)
            limit = self.incumbent.cutoff
            if len(others) > most:
                limit = min(limit, np.partition(bounds, most)[most])
            self.excluded = bounds.min(initial=self.excluded, where=bounds >= limit)
            kept.append(node * nodes + others[bounds < limit])
            charge(_ALPHA_WORK * nodes)
        return np.unique(np.concatenate(kept))

    def _cut_root(self) -> None:
        """Cut the root while that pays. Each turn's reduced costs exclude more edges."""
        incumbent, solver = self.incumbent, self.solver
        bound = -math.inf
        while True:
            before = bound
            bound, solved = solver.cut(incumbent.cutoff, _ROOT_ROUNDS, 0.0, _ROOT_ROUNDS)
            self.proven = max(self.proven, bound)
            if solved is None:
                return
            if self.search.local is not None:
                self._round(solved, False)
            self._report()
            if self.proven >= incumbent.cutoff:
                return
            relaxation = solver.relaxation
            bounds = bound + np.maximum(solved.proof.reduced, 0.0)
            is_kept = (bounds < incumbent.cutoff) | relaxation.edges.is_forced
            gap = min(incumbent.cutoff - before, relaxation.widest_gap)
            is_last = bound - before < _ROOT_TAILING * gap
            if is_last or 2 * is_kept.sum() < len(is_kept):
                self.excluded = bounds.min(initial=self.excluded, where=~is_kept)
                edges, is_column = relaxation.edges.take(is_kept), relaxation.is_column[is_kept]
                solver.relaxation = self._relaxation(edges, is_column)
                solver.relaxation.add_rows(relaxation.rows)
            if is_last:
                return

    def _relaxation(self, edges: Edges, first: Flags) -> Relaxation:
        return Relaxation(edges, first, self._penalties, self.search.typical)

    def _split(self, solved: SolvedNode, point: FractionalPoint) -> Split | None:
        if not len(point.variables):
            return None
        bound, relaxation = solved.proof.bound, self.solver.relaxation
        room = min(self.incumbent.cutoff - bound, relaxation.widest_gap)

        def values_with(edge: int, below: int) -> list[float]:
            return relaxation.values_with(edge, [(0.0, 0.0), (1.0, 1.0)])

        return self.branching.choose(point, values_with, bound, room)

    def _round(self, solved: SolvedNode, _: bool) -> None:
        """Search briefly from the tour that is nearest to the LP's solution."""
        local, budget = self.search.local, Budget()
        if local is None or self._heuristic_work > _HEURISTIC_FRACTION * self._budget.spent:
            return
        start = local.rounded(self.solver.relaxation.edges.ends, solved.x)
        for ends in local.improved(start, self.search.usual_work / 10, self.run.calls):
            self._offer(ends)
        self._heuristic_work += budget.spent

    def _offer(self, ends: Ints) -> None:
        self.dual.offer_edges(ends)
        self._take_incumbent()

    def _take_incumbent(self) -> None:
        """A tour that is only a length is no incumbent: nothing may rest on it."""
        tour = self.dual.tour_with_edges
        if tour is not None:
            self.incumbent.update(tour.length, np.zeros(0))

    def _heed_time(self) -> None:
        if self.run.time_left <= 0:
            raise Terminated(*OUT_OF_TIME)

    def _report(self) -> None:
        if self.run.is_interrupted_by(self._progress):
            raise Terminated(*INTERRUPTED)

    def _progress(self) -> Progress:
        fields, tree = self.incumbent.result_fields(self.bound, 1.0), self.tree
        bound, gap = fields["bound"], math.inf if fields["gap"] is None else fields["gap"]
        now = self.run.calls, self.run.elapsed
        progress = Progress(*now, bound, bound, gap, None, fields["objective"])
        progress.nodes, progress.open_nodes = (tree.nodes, len(tree.open_nodes)) if tree else (0, 1)
        return progress

    def _state(self, tree: Tree[SolvedNode], keys: Ints) -> Mapping[str, Any]:
        return {**saving.tree_state(tree), "keys": keys, "excluded": self.excluded}

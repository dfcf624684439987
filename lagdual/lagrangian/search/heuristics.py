"""Feasible solutions from the recovered primal. Each heuristic solves a small part of the model."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.run import Limits, Run
from lagdual.core.status import OUT_OF_TIME, Status, Terminated
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search import neighbourhoods
from lagdual.lagrangian.search.branching import Tree
from lagdual.lagrangian.search.integer_master import combine_stored
from lagdual.lagrangian.search.lp_dive import dive_on_lp
from lagdual.lagrangian.search.node import SETTLED, Node, solve_node
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.task import Goal
from lagdual.tree.incumbent import Incumbent

# The heuristics stop at the first relative gap. Below the second, their time shrinks with the gap.
_GOOD_ENOUGH, _POOR, _LEAST_SHARE = 1e-4, 5e-3, 0.1
_HIGHS_NODES, _TREE_NODES, _PART_NODES = 300, 100, 12
_DIVE_CALLS, _MOST_SHARE, _WAY_BACK = 40, 0.25, 6
# After a step of so many seconds, a dive also fixes what has settled.
_DEAR_STEP = 0.3
# They give up after so many turns with no gain.
_PATIENCE = 6
# A dive branches once so few blocks are not settled.
_ENDGAME_BLOCKS = 4


class Heuristics:
    """They keep to their seconds. Their oracle calls do not count toward the run."""

    def __init__(
        self, root: Node, method: Method, run: Run, best: Incumbent, seconds: float, seed: int = 0
    ) -> None:
        self.root, self.method, self.best = root, method, best
        self.bound, self.seconds = root.outcome.bound, min(seconds, run.time_left)
        self.run = Run(
            Limits(run.limits.tol, run.limits.atol, max(self.seconds, 0.0)),
            worker_pool=run.worker_pool,
        )
        self.scale = run.limits.scale(self.bound, best.model.cost_floor)
        self.call_seconds = (run.oracle_seconds + run.master_seconds) / max(run.calls, 1)
        self.rng, self.blocks_to_free = np.random.default_rng(seed), 4.0

    @property
    def time_left(self) -> float:
        """None is left once the solution is good enough."""
        gap = self.best.objective - self.bound
        if gap <= _GOOD_ENOUGH * self.scale or self.bound >= self.best.cutoff:
            return 0.0
        share = (
            1 if self.root.blocks.costly else np.clip(gap / (_POOR * self.scale), _LEAST_SHARE, 1)
        )
        return self.seconds * share - self.run.elapsed

    def search(self) -> None:
        """All of them, the likeliest first."""
        root, best = self.root, self.best
        if root.x is not None and not root.part.model.integer.any():
            self.finish_unsettled()
        elif root.x is not None and root.blocks.costly:
            self._search_without_dual(root.x)
        elif root.x is not None:
            self._dive(None)
            self.finish_unsettled(0.07)
            if best.x is None or len(root.blocks.identical.blocks):
                self.combine_stored(0.2)
            self._improve(root.x)
        if best.x is None:  # Any solution is better than none.
            self._by_highs(np.zeros(len(root.part.columns), bool), root.part.model.lower, 1.0)

    def finish_unsettled(self, share: float = 1.0) -> None:
        """Fix the integers that the aggregate has settled."""
        if self.root.x is not None:
            self._by_highs(~neighbourhoods.unsettled(self.root), self.root.x, share)

    def combine_stored(self, share: float = 1.0) -> None:
        if self.time_left > 0:
            limits = share * self.time_left, _HIGHS_NODES, _GOOD_ENOUGH * self.scale
            combine_stored(self.root.outcome, self.best, *limits)

    def _search_without_dual(self, aggregate: Floats) -> None:
        """The open blocks take their likeliest solutions, and the others may add to theirs."""
        root, best, model = self.root, self.best, self.root.part.model
        free = neighbourhoods.unsettled(root)
        if free.any() and self.time_left > 0:
            fixed, x = neighbourhoods.heaviest_solutions(root, 1.0, None)
            lower = np.where(model.integer & (fixed | ~free), x.round(), model.lower)
            part = root.part.narrowed(
                lower, np.where(model.integer & fixed, lower, model.upper), best
            )
            if part is not None:
                free |= dive_on_lp(part, best, 0.5 * self.time_left)
        self._by_highs(~(free | self._differing), aggregate, 0.5)
        if best.x is None or model.integer.all():
            self.combine_stored(0.3)
        if self.time_left > 0:
            self._by_highs(~(free | self._differing | neighbourhoods.varying(root)), aggregate, 1.0)

    @property
    def _differing(self) -> Flags:
        """The columns on which the best solution and the aggregate do not agree."""
        if self.best.x is None or self.root.x is None:
            return np.zeros(len(self.root.part.columns), bool)
        return np.abs(self.best.x - self.root.x) > SETTLED

    def _improve(self, aggregate: Floats) -> None:
        """Dives and searches near the incumbent take turns. A small model is simply solved."""
        root, half_time = self.root, self.run.time_left / 2
        if _DIVE_CALLS * self.call_seconds > _DEAR_STEP:
            core = self._fixed(root, neighbourhoods.settled(root), aggregate)
            self._by_tree(core, _TREE_NODES, 0.5)
        else:
            tree = Tree(root, self.method, self.run, self.best)
            with _limited():
                tree.search(self._watch(tree, _TREE_NODES, 0.07))
                return
        related, fruitless = neighbourhoods.RelatedBlocks(root, self.rng), 0
        while self.time_left > 0 and fruitless < _PATIENCE:
            before, began = self.best.objective, time.perf_counter()
            self._dive(self.rng)
            if self.best.x is None and self.run.time_left < half_time:
                return
            if self._search_near_best(related, 2 * time.perf_counter() - began):
                return
            fruitless = fruitless + 1 if self.best.objective == before else 0

    def _search_near_best(self, related: neighbourhoods.RelatedBlocks, turn_ends: float) -> bool:
        """Solve a few blocks again, as many as a small tree can. Returns whether that was all."""
        best = self.best
        while best.x is not None and self.time_left > 0:
            before, free = best.objective, related.draw(best.x, int(self.blocks_to_free))
            if not self._by_tree(self._fixed(self.root, ~free, best.x)):
                self.blocks_to_free = max(self.blocks_to_free - 0.5, 2)
            elif free.all():
                return True
            elif best.objective == before:
                self.blocks_to_free += max(0.5, 0.1 * self.blocks_to_free)
            if time.perf_counter() > turn_ends and best.objective == before:
                break
        return False

    def _dive(self, rng: np.random.Generator | None) -> None:
        """Give blocks one of their solutions, solve the dual of the rest, and so on.

        The dearer a step, the more blocks it fixes. If the dive ends with no solution known, HiGHS
        gets a part from a little way back.
        """
        node, best, trail = self.root, self.best, deque[NodeProblem](maxlen=_WAY_BACK)
        step_seconds, reserve = _DIVE_CALLS * self.call_seconds, self.time_left / 2
        with _limited():
            while self.time_left > 0 and node.x is not None and node.outcome.bound < best.cutoff:
                trail.append(node.part)
                open_blocks = np.unique(node.blocks.partition.of_column[node.fractional])
                if not len(open_blocks):
                    node.part.complete(node.x, best, self.time_left)
                if len(open_blocks) <= _ENDGAME_BLOCKS:
                    self._branch(node)
                    break
                share = min(0.5 * step_seconds / max(self.time_left - reserve, 1e-9), _MOST_SHARE)
                fixed, x = neighbourhoods.heaviest_solutions(node, share, rng)
                if step_seconds > _DEAR_STEP:
                    fixed |= neighbourhoods.settled(node)
                part = self._fixed(node, fixed, x)
                if part is None or len(part.columns) == len(node.part.columns):
                    break
                began, goal = time.perf_counter(), Goal(best.cutoff, _DIVE_CALLS, is_rough=False)
                node = solve_node(part, self.method, self.run, best, goal)
                step_seconds = time.perf_counter() - began
        for part in [*trail][-2::-2]:
            if best.x is None and self.time_left > 0:
                part.search_by_highs(best, 0.1 * self.time_left, 1, 4 * _POOR * self.scale)

    def _by_tree(
        self, part: NodeProblem | None, nodes: int = _PART_NODES, share: float = 1.0
    ) -> bool:
        """Whether the part was searched to its end."""
        with _limited():
            if part is not None:
                goal = Goal(self.best.cutoff, _DIVE_CALLS)
                self._branch(solve_node(part, self.method, self.run, self.best, goal), nodes, share)
            return True
        return False

    def _branch(self, node: Node, nodes: int = _PART_NODES, share: float = 1.0) -> None:
        tree = Tree(node, self.method, self.run, self.best)
        tree.search_below(math.inf, self._watch(tree, nodes, share))

    def _watch(self, tree: Tree, nodes: int, share: float) -> Callable[[], None]:
        """Ends a tree after so many nodes, or this share of the time left."""
        end = self.run.elapsed + share * self.time_left

        def check() -> None:
            is_late = self.run.elapsed > end or self.time_left <= 0
            if tree.waiting and (tree.nodes > nodes or is_late):
                raise Terminated(*OUT_OF_TIME)

        return check

    def _by_highs(self, fixed: Flags, x: Floats, share: float) -> None:
        if self.time_left > 0 and (part := self._fixed(self.root, fixed, x)) is not None:
            limits = share * self.time_left, _HIGHS_NODES, _GOOD_ENOUGH * self.scale
            part.search_by_highs(self.best, *limits)

    def _fixed(self, node: Node, fixed: Flags, x: Floats) -> NodeProblem | None:
        model = node.part.model
        fixed, x = fixed & model.integer, x.round()
        lower, upper = np.where(fixed, x, model.lower), np.where(fixed, x, model.upper)
        return node.part.narrowed(lower, upper, self.best)


@contextmanager
def _limited() -> Iterator[None]:
    """A heuristic's limit ends that heuristic alone."""
    try:
        yield
    except Terminated as conclusion:
        if conclusion.termination.status is Status.INTERRUPTED:
            raise

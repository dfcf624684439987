"""Feasible solutions from the recovered primal. Each heuristic solves a small part of the model."""

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.run import Limits, Run
from lagdual.core.status import OUT_OF_TIME, Concluded, Status
from lagdual.methods.protocol import Method
from lagdual.relaxation.search import neighbourhoods
from lagdual.relaxation.search.best import Best
from lagdual.relaxation.search.branching import Tree
from lagdual.relaxation.search.node import Node, solve_node
from lagdual.relaxation.search.part import Part
from lagdual.relaxation.search.stored import combine_stored
from lagdual.relaxation.task import Goal

# The heuristics stop at the first relative gap. Below the second they get a share of their time.
_GOOD_ENOUGH, _FAIR, _SHARE_IF_FAIR = 1e-4, 2e-3, 0.25
_HIGHS_NODES, _TREE_NODES, _PART_NODES = 300, 100, 12
_DIVE_CALLS, _MOST_SHARE, _WAY_BACK = 40, 0.25, 6
# A dive branches once so few blocks are not settled.
_ENDGAME_BLOCKS = 4


class Heuristics:
    """They keep to their seconds. Their oracle calls do not count toward the run."""

    def __init__(self, root: Node, method: Method, run: Run, best: Best, seconds: float) -> None:
        self.root, self.method, self.best = root, method, best
        self.bound, self.seconds = root.outcome.bound, min(seconds, run.time_left)
        self.run = Run(Limits(run.limits.tol, run.limits.atol, max(self.seconds, 0.0)))
        self.scale = run.limits.scale(self.bound, best.model.cost_floor)
        self.call_seconds = (run.oracle_seconds + run.master_seconds) / max(run.calls, 1)
        self.rng = np.random.default_rng(0)

    @property
    def time_left(self) -> float:
        """None is left once the solution is good enough."""
        gap = self.best.objective - self.bound
        if gap <= _GOOD_ENOUGH * self.scale or self.bound >= self.best.cutoff:
            return 0.0
        is_fair = gap <= _FAIR * self.scale and not self.root.blocks.costly
        return self.seconds * (_SHARE_IF_FAIR if is_fair else 1) - self.run.elapsed

    def search(self) -> None:
        """All of them, the likeliest first."""
        root, best = self.root, self.best
        dives = root.x is not None and not root.blocks.costly and root.part.model.integer.any()
        if dives:
            self._dive(None)
        self.finish_unsettled(0.15 if dives else 0.6)
        if best.x is None or len(root.blocks.twins.blocks):
            self.combine_stored(0.3)
        if dives:
            self._improve()
        elif self.time_left > 0 and root.x is not None:
            self._by_highs(~neighbourhoods.varying(root, best.x), root.x, 1.0)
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

    def _improve(self) -> None:
        """Dives and searches near the incumbent take turns. A small model is simply solved."""
        tree, until = Tree(self.root, self.method, self.run, self.best), 0.85 * self.time_left
        with _limited():
            tree.search(self._watch(tree, _TREE_NODES, until))
            return
        related, count = neighbourhoods.RelatedBlocks(self.root, self.rng), 4.0
        while self.time_left > 0 and (self.best.x is not None or self.run.time_left > until / 2):
            began = time.perf_counter()
            self._dive(self.rng)
            turn_ends = 2 * time.perf_counter() - began
            while self.best.x is not None and self.time_left > 0:
                before, free = self.best.objective, related.draw(self.best.x, int(count))
                if not self._by_tree(self._fixed(self.root, ~free, self.best.x)):
                    count = max(count - 0.5, 2)
                elif free.all():
                    return
                elif self.best.objective == before:
                    count += max(0.5, 0.1 * count)
                if time.perf_counter() > turn_ends and self.best.objective == before:
                    break

    def _dive(self, rng: np.random.Generator | None) -> None:
        """Give blocks one of their solutions, solve the dual of the rest, and so on.

        The dearer a step, the more blocks it fixes. If the dive ends with no solution known, HiGHS
        gets a part from a little way back.
        """
        node, best, trail = self.root, self.best, deque[Part](maxlen=_WAY_BACK)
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
                part = self._fixed(node, *neighbourhoods.heaviest_solutions(node, share, rng))
                if part is None or len(part.columns) == len(node.part.columns):
                    break
                began, goal = time.perf_counter(), Goal(best.cutoff, _DIVE_CALLS, is_rough=False)
                node = solve_node(part, self.method, self.run, best, goal)
                step_seconds = time.perf_counter() - began
        for part in [*trail][-2::-2]:
            if best.x is None and self.time_left > 0:
                part.search_by_highs(best, 0.1 * self.time_left, 1, 10 * _FAIR * self.scale)

    def _by_tree(self, part: Part | None) -> bool:
        """Whether the part was searched to its end."""
        with _limited():
            if part is not None:
                goal = Goal(self.best.cutoff, _DIVE_CALLS)
                self._branch(solve_node(part, self.method, self.run, self.best, goal))
            return True
        return False

    def _branch(self, node: Node) -> None:
        tree = Tree(node, self.method, self.run, self.best)
        tree.search_below(math.inf, self._watch(tree, _PART_NODES, 0.0))

    def _watch(self, tree: Tree, nodes: int, time_left: float) -> Callable[[], None]:
        def check() -> None:
            if tree.waiting and (tree.nodes > nodes or self.time_left <= time_left):
                raise Concluded(*OUT_OF_TIME)

        return check

    def _by_highs(self, fixed: Flags, x: Floats, share: float) -> None:
        if self.time_left > 0 and (part := self._fixed(self.root, fixed, x)) is not None:
            limits = share * self.time_left, _HIGHS_NODES, _GOOD_ENOUGH * self.scale
            part.search_by_highs(self.best, *limits)

    def _fixed(self, node: Node, fixed: Flags, x: Floats) -> Part | None:
        model = node.part.model
        fixed, x = fixed & model.integer, x.round()
        lower, upper = np.where(fixed, x, model.lower), np.where(fixed, x, model.upper)
        return node.part.narrowed(lower, upper, self.best)


@contextmanager
def _limited() -> Iterator[None]:
    """A heuristic's limit ends that heuristic alone."""
    try:
        yield
    except Concluded as conclusion:
        if conclusion.ending.status is Status.INTERRUPTED:
            raise

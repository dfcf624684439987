"""Branch-and-bound on the Lagrangian bound.

Fixing by reduced cost is strongest under a low cutoff. So each pass searches, depth first, only
for a solution below a target, and a pass that finds none raises the bound to that target.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.node import SETTLED, Node, solve_node
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.task import Goal
from lagdual.tree.incumbent import Incumbent

_NODE_CALLS, _THOROUGH_CALLS = 30, 2000
# With no solution known, so many passes have a target.
_BLIND_PASSES = 6


class Child(NamedTuple):
    """A part within new bounds, which is yet to be solved."""

    bound: float
    parent: NodeProblem
    lower: Floats
    upper: Floats
    branch: tuple[int, int, float] | None = None
    """The whole model's column, 1 if it went up, and how far."""


class Tree:
    def __init__(self, root: Node, method: Method, run: Run, best: Incumbent) -> None:
        self.root, self.method, self.run, self.best = root, method, run, best
        self.explore: Callable[[Node, bool], float] = lambda node, has_target: -math.inf
        """Looks for solutions in a node, and returns what it has proven of it."""
        self.split: Callable[[Node], tuple[int, float] | None] = lambda node: None
        """A column to branch on, of any kind, and where; or None to leave the choice to us."""
        self.nodes = 1
        self.proven = root.outcome.bound
        """By the passes that have ended."""
        self.target, self.step = math.inf, 0.0
        self.waiting: list[Child] = []
        self.least_closed = -math.inf
        """The least bound of the parts that this pass is done with."""
        self.gains = np.zeros((2, 2, len(root.part.base)))
        """By direction and column: the sum of the bound's rises for each unit, and their count."""

    @property
    def bound(self) -> float:
        of_pass = min((child.bound for child in self.waiting), default=math.inf)
        return min(max(self.proven, min(of_pass, self.least_closed)), self.best.objective)

    @property
    def cutoff(self) -> float:
        return min(self.best.reaching(self.target), self.best.cutoff)

    def search(self, report: Callable[[], None]) -> None:
        """Until the gap is closed. A limit raises `Terminated`, and `bound` still holds."""
        self.step = self.step or self._first_step()
        earlier = passes = 0
        while self.proven < self.best.cutoff:
            before, passes = self.nodes, passes + 1
            is_blind = self.best.x is None and passes > _BLIND_PASSES
            is_last = is_blind or not self._floor + 1.5 * self.step < self.best.objective
            if is_resumed := bool(self.waiting):  # A checkpoint has left this pass unfinished.
                self._finish_pass(report)
            else:
                self.search_below(math.inf if is_last else self._floor + self.step, report)
            self.proven = self.bound
            # A resumed pass may have closed parts under a looser tolerance.
            if self.cutoff == self.best.cutoff and not is_resumed:
                return
            # Passes should grow fast enough for the last to dwarf the others.
            self.step *= 2 if self.nodes - before <= 2 * earlier + 2 else 1
            earlier = self.nodes - before

    @property
    def _floor(self) -> float:
        is_whole = self.best.model.has_integral_objective and math.isfinite(self.proven)
        return math.ceil(self.proven - 1e-6) if is_whole else self.proven

    def _first_step(self) -> float:
        model, blocks = self.best.model, self.root.outcome.blocks
        # Where nothing is fixed by reduced cost, a target would gain little.
        if blocks is None or blocks.costly or not math.isfinite(self.proven):
            return math.inf
        scale = self.run.limits.scale(self.proven, model.cost_floor)
        step = min((self.best.objective - self.proven) / 8, 1e-3 * scale)
        return max(step // 2, 1.0) if model.has_integral_objective else step

    def search_below(self, target: float, report: Callable[[], None]) -> None:
        """One pass."""
        self.waiting = [Child(self.proven, self.root.part, *_bounds(self.root.part))]
        self.target, self.least_closed = target, math.inf
        self.waiting = self._children(self.root, self.proven)
        self._finish_pass(report)

    def _finish_pass(self, report: Callable[[], None]) -> None:
        while self.waiting:
            if self.root.blocks.costly and self.best.x is not None:
                # There are no passes to raise the bound, and few nodes to keep: best first.
                self.waiting.sort(key=lambda child: -child.bound)
            # It waits until it has its children, so that its bound counts if the run ends now.
            self.waiting[-1:] = self._expand(self.waiting[-1])
            report()

    def _close(self, bound: float) -> list[Child]:
        self.least_closed = min(self.least_closed, bound)
        return []

    def _expand(self, child: Child) -> list[Child]:
        if child.bound >= self.cutoff:
            return self._close(child.bound)
        if (part := child.parent.narrowed(child.lower, child.upper, self.best)) is None:
            return []
        self.nodes += 1
        if not part.model.integer.any():
            return self._close(max(child.bound, part.solve_lp(self.best, self.run.time_left)))
        node = solve_node(part, self.method, self.run, self.best, Goal(self.cutoff, _NODE_CALLS))
        if node.outcome.bound < self.cutoff and node.x is not None and not node.fractional.any():
            node.part.complete(node.x, self.best, self.run.time_left)
            goal = Goal(self.cutoff, _THOROUGH_CALLS, is_rough=False)
            node = solve_node(node.part, self.method, self.run, self.best, goal)
        bound = max(child.bound, node.outcome.bound)
        if child.branch is not None and math.isfinite(
            rise := min(bound, self.cutoff) - child.bound
        ):
            column, direction, distance = child.branch
            self.gains[:, direction, column] += rise / max(distance, SETTLED), 1
        if bound < self.cutoff:
            bound = max(bound, self.explore(node, self.target < math.inf))
        return self._children(node, bound)

    def _children(self, node: Node, bound: float) -> list[Child]:
        """The likelier one last."""
        if bound >= self.cutoff:
            return self._close(bound)
        part, model = node.part, node.part.model
        lower, upper = _bounds(part)
        if (flips := node.flips(self.cutoff)) is not None:
            lower, upper = flips.fixed(model, self.cutoff)
            self._close(self.cutoff)
        free = model.integer & (np.ceil(lower) < np.floor(upper))
        if (lower > upper).any() or not free.any():
            return [Child(bound, part, lower, upper)]
        x = (np.zeros(len(lower)) if node.x is None else node.x).clip(lower, upper)
        column, at = self.split(node) or (-1, math.nan)
        if column >= 0 and not model.integer[column] and lower[column] < at < upper[column]:
            capped, raised = upper.copy(), lower.copy()
            capped[column] = raised[column] = at
            return [Child(bound, part, lower, capped), Child(bound, part, raised, upper)]
        if column >= 0 and free[column]:
            x[column] = at
        else:
            column = self._choose(part, x, free)
        below = min(max(math.floor(x[column]), np.ceil(lower[column])), np.floor(upper[column]) - 1)
        capped, raised, share = upper.copy(), lower.copy(), x[column] - below
        capped[column], raised[column] = below, below + 1
        down = Child(bound, part, lower, capped, (int(part.columns[column]), 0, share))
        up = Child(bound, part, raised, upper, (int(part.columns[column]), 1, 1 - share))
        return [down, up] if share > 0.3 else [up, down]

    def _choose(self, part: NodeProblem, x: Floats, free: np.ndarray) -> int:
        """By the product of the two rises that earlier branches lead us to expect."""
        sums, counts = self.gains[:, :, part.columns]
        usual = (self.gains[0].sum(axis=1) + 1e-9) / (self.gains[1].sum(axis=1) + 1e-9)
        rates = (sums + 0.5 * usual[:, None] + 1e-12) / (counts + 0.5)
        share = x % 1
        return int(np.where(free, share * (1 - share) * rates.prod(axis=0), -1.0).argmax())


def _bounds(part: NodeProblem) -> tuple[Floats, Floats]:
    return part.model.lower, part.model.upper

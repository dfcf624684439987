"""Finding solutions for dual decomposition, and choosing where to branch."""

import math
import time
from collections.abc import Callable, Iterator

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.core.status import GAP_CLOSED, Status, Terminated
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.search.node import Node
from lagdual.stochastic.candidates import Candidates
from lagdual.stochastic.copies import Copies
from lagdual.tree.incumbent import Incumbent

# The share of the run's time that candidates may take while it goes on, and at the dual's end.
_SHARE, _LAST_SHARE, _LEAST_SECONDS = 0.25, 0.35, 1.0
# Copies that differ by less than this share of their variable's size agree.
_AGREEING = 1e-6
# Branching on a continuous variable has no end, so the scenarios' own integers take over once its
# copies nearly agree, or few of those are fractional.
_NEARLY_AGREEING, _FEW = 0.01, 20


class ScenarioGuide:
    """A `Guide`. Its candidates take a share of the run's time."""

    def __init__(self, copies: Copies, candidates: Candidates, spread: Floats, run: Run) -> None:
        self.copies, self.candidates, self.spread, self.run = copies, candidates, spread, run
        self.seconds = 0.0

    def watch(self, dual: DualFunction, aggregate: Callable[[], Floats], bound: float) -> None:
        """Ends the first dual as soon as the gap is closed."""
        best = self.candidates.best
        if self.seconds <= _SHARE * self.run.elapsed:
            self._spend(
                self.candidates.attempts(aggregate(), dual.latest.x[None], 1), _SHARE, bound
            )
        if best.x is not None:
            dual.offer(best.x)
            if dual.incumbent and self._meets(bound):
                raise Terminated(*GAP_CLOSED)

    def explore(self, node: Node, best: Incumbent, is_root: bool) -> None:
        own, part = self.candidates.best, node.part
        if best.x is not None:
            own.offer(best.x)
        if node.x is not None and (is_root or self.seconds <= _SHARE * self.run.elapsed):
            points = part.expanded(node.x), np.array([*map(part.expanded, part.points)])
            if is_root:
                attempts = self.candidates.attempts(*points, 5, is_thorough=True)
                self._spend(attempts, _LAST_SHARE, node.outcome.bound, _LEAST_SECONDS)
            else:
                self._spend(self.candidates.attempts(*points, 3), _SHARE, -math.inf)
        if own.x is not None:
            best.offer(own.x)

    def split(self, node: Node) -> tuple[int, float] | None:
        """The common variable on which the groups' solutions disagree most, integers first."""
        part, copies, recovery = node.part, self.copies, node.outcome.recovery
        if node.x is None or recovery is None or not copies.commons:
            return None
        mean = copies.mean(part.expanded(node.x)[copies.copy])
        centre = np.zeros(len(part.base))
        centre[copies.copy] = mean[copies.common]
        deviation = np.zeros(len(centre))
        for block in np.unique(
            recovery.partition.of_column[np.isin(part.columns, copies.copy)]
        ).tolist():
            columns, weights, solutions, _ = recovery.block(block)
            columns = part.columns[columns]
            deviation[columns] = weights @ np.abs(solutions - centre[columns])
        mass = np.bincount(copies.common, copies.weight)
        disagreement = copies.mean(deviation[copies.copy]) / self.spread
        whole = copies.width + np.arange(copies.commons)
        is_whole = copies.model.integer[whole]
        least = _NEARLY_AGREEING if node.fractional.sum() > _FEW else math.inf
        disagreement *= disagreement > np.where(is_whole, _AGREEING, least)
        score = disagreement * mass * np.where(is_whole, 10.0, 1.0) * np.isin(whole, part.columns)
        if not score.any():
            return None
        chosen = int(score.argmax())
        return int(np.searchsorted(part.columns, whole[chosen])), float(mean[chosen])

    def _meets(self, bound: float) -> bool:
        best = self.candidates.best
        gap = best.limits.relative(best.objective - bound, best.objective, best.model.cost_floor)
        return gap <= best.limits.tol

    def _spend(
        self, attempts: Iterator[None], share: float, bound: float, least_seconds: float = 0.0
    ) -> None:
        began = time.perf_counter()
        allowed = max(share * self.run.elapsed - self.seconds, least_seconds)
        try:
            for _ in attempts:
                if time.perf_counter() - began > allowed or self._meets(bound):
                    break
        except Terminated as conclusion:  # The run itself will see that its time is up.
            if conclusion.termination.status is not Status.TIME_LIMIT:
                raise
        self.seconds += time.perf_counter() - began

"""Finding solutions for dual decomposition, and choosing where to branch."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.core.status import Concluded, Status
from lagdual.linear.highs import solve_mip
from lagdual.relaxation.dual import DualFunction
from lagdual.relaxation.search.best import Best
from lagdual.relaxation.search.node import Node
from lagdual.relaxation.search.part import Part
from lagdual.relaxation.stopping import GAP_CLOSED
from lagdual.stochastic.copies import Copies
from lagdual.stochastic.stages import Stages

# The share of the run's time that candidates may take while it goes on, and at the dual's end.
_SHARE, _LAST_SHARE, _LEAST_SECONDS = 0.3, 0.5, 1.0
# Copies that differ by less than this share of their variable's size agree.
_AGREEING = 1e-6


class ScenarioGuide:
    """A candidate is a first stage. It is completed by solving each branch of the tree, once."""

    def __init__(self, copies: Copies, stages: Stages, spread: Floats, run: Run) -> None:
        self.copies, self.stages, self.spread, self.run = copies, stages, spread, run
        self.best = Best(copies.model, run.limits)
        self.evaluated: dict[bytes, float] = {}
        self.seconds = 0.0
        self._whole = Part.whole(copies.model, np.zeros(len(copies.model.row_lower), bool))
        self._root = copies.column[:, stages.first_columns]
        self._probability = stages.original.probability

    def watch(self, dual: DualFunction, aggregate: Callable[[], Floats], bound: float) -> None:
        """Ends the first dual as soon as the gap is closed."""
        best, limits = self.best, self.best.limits
        if self.seconds <= _SHARE * self.run.elapsed:
            self._try_each(self._candidates(aggregate(), dual.latest.x[None]), _SHARE, 3)
        if best.x is not None:
            dual.offer(best.x)
            if (
                dual.incumbent
                and limits.relative(best.objective - bound, best.objective, best.model.cost_floor)
                <= limits.tol
            ):
                raise Concluded(*GAP_CLOSED)

    def explore(self, node: Node, best: Best, is_root: bool) -> None:
        if best.x is not None:
            self.best.offer(best.x)
        if node.x is not None and (is_root or self.seconds <= _SHARE * self.run.elapsed):
            part = node.part
            candidates = self._candidates(
                part.expanded(node.x), np.array([*map(part.expanded, part.points)])
            )
            if is_root:
                self._try_each(candidates, _LAST_SHARE, math.inf, _LEAST_SECONDS)
            else:
                self._try_each(candidates, _SHARE, 10)
        if self.best.x is not None:
            best.offer(self.best.x)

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
        disagreement *= np.isin(whole, part.columns) & (disagreement > _AGREEING)
        score = disagreement * mass * np.where(copies.model.integer[whole], 10.0, 1.0)
        if not score.any():
            return None
        chosen = int(score.argmax())
        return int(np.searchsorted(part.columns, whole[chosen])), float(mean[chosen])

    def _candidates(self, aggregate: Floats, points: Floats) -> Iterator[Floats]:
        """The aggregate's mean, and then the scenarios' own, the nearest to that first."""
        mean = self._probability @ aggregate[self._root]
        yield from self._made_feasible(mean)
        own = np.unique(points[:, self._root].reshape(-1, len(mean)), axis=0)
        size = np.abs(own).max(axis=0) + 1e-9
        yield from own[np.argsort((((own - mean) / size) ** 2).sum(axis=1), kind="stable")]

    def _made_feasible(self, x: Floats) -> Iterator[Floats]:
        """Rounded, or else the nearest solution of the first stage."""
        first = self.stages.first
        rounded = np.where(first.integer, x.round(), x).clip(first.lower, first.upper)
        if not first.broken_rows(rounded).any():
            yield rounded
            return
        width, height = len(x), len(first.row_lower)
        identity, free = sp.eye_array(width), np.full(2 * width, np.inf)
        model = first.padded(height, 3 * width)
        model = replace(
            model,
            matrix=sp.csr_array(
                sp.vstack([model.matrix, sp.hstack([identity, identity, -identity])])
            ),
            row_lower=np.r_[first.row_lower, x],
            row_upper=np.r_[first.row_upper, x],
            upper=np.r_[first.upper, free],
        )
        distance = np.r_[np.zeros(width), np.tile(1 / np.maximum(np.abs(x), 1.0), 2)]
        found = solve_mip(model, distance, gap=1e-3, time_left=self.run.time_left, nodes=100)
        yield from (solution[:width] for solution in found.solutions[-1:])

    def _try_each(
        self, candidates: Iterator[Floats], share: float, most: float, least_seconds: float = 0.0
    ) -> None:
        began, tried = time.perf_counter(), 0
        allowed = max(share * self.run.elapsed - self.seconds, least_seconds)
        try:
            for x in candidates:
                tried += self._try(x)
                if tried >= most or (tried and time.perf_counter() - began > allowed):
                    break
        except Concluded as conclusion:  # The run itself will see that its time is up.
            if conclusion.ending.status is not Status.TIME_LIMIT:
                raise
        self.seconds += time.perf_counter() - began

    def _try(self, x: Floats) -> bool:
        """Whether it was new."""
        best, key = self.best, (x.round(9) + 0.0).tobytes()
        if key in self.evaluated:
            return False
        before = best.objective
        accuracy = 0.1 * best.limits.tol * best.limits.scale(before, self.stages.floor)
        value, table = self.stages.completed(x, accuracy, self.run.time_left)
        self.evaluated[key] = value
        if table is not None and value < before + self._slack(before):
            point = self.copies.point(table)
            best.offer(point)
            if not self.stages.first.integer.all():
                # With the scenarios' integers fixed, an LP moves the first stage to what they need.
                self._whole.complete(point, best, self.run.time_left)
            if best.x is not None and best.objective < min(before, value) - accuracy:
                self._try(best.x[self._root[0]])
        return True

    def _slack(self, value: float) -> float:
        return float(__import__("os").environ.get("SL", 0.002)) * abs(value)

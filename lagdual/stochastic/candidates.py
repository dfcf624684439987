"""The primal heuristic of dual decomposition: first stages are guessed, and then evaluated."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.model.propagation import tighten
from lagdual.solvers.mip import solve_mip
from lagdual.stochastic.completion import Completion
from lagdual.stochastic.copies import Copies
from lagdual.stochastic.stages import Stages
from lagdual.tree.incumbent import ModelIncumbent

# The local search moves each variable by these fractions of its size, in turn.
_STEPS = 0.3, 0.1, 0.03, 0.01, 0.003


class Candidates:
    """Tries first stages. Each is evaluated once, by solving all scenarios with it fixed."""

    def __init__(self, copies: Copies, stages: Stages, size: Floats, run: Run) -> None:
        self.copies, self.first, self.size, self.run = copies, stages.first, size, run
        self.incumbent = ModelIncumbent(copies.model, run.limits)
        self.values: dict[bytes, float] = {}
        self.start: Floats | None = None
        self._complete = Completion(stages)
        self._problem = NodeProblem.root(copies.model, np.zeros(len(copies.model.row_lower), bool))
        self._root = copies.column[:, stages.first_columns]
        self._probability = stages.original.probability
        self._search: Iterator[None] = iter(())

    def attempts(
        self, aggregate: Floats, points: Floats, own: int, is_thorough: bool = False
    ) -> Iterator[None]:
        """Try the mean first stage, the `own` nearest scenario solutions, then a local search.

        It yields after each evaluation, so that the caller can stop it.
        """
        mean, before = self._probability @ aggregate[self._root], self.incumbent.objective
        seen = np.unique(points[:, self._root].reshape(-1, len(mean)), axis=0)
        seen = seen[np.argsort((((seen - mean) / self.size) ** 2).sum(axis=1), kind="stable")]
        for x in (self.start, self._made_feasible(mean), *seen[:own]):
            yield from self._try(x)
        if self.incumbent.objective < before:
            self._search = self._local_search()
        # Not `yield from`, which would close the search when these attempts are dropped.
        for _ in self._search:
            yield
        if is_thorough or self.incumbent.x is None:
            before = self.incumbent.objective
            for x in seen:
                yield from self._try(x)
            if self.incumbent.objective < before:
                yield from self._local_search()

    def _local_search(self) -> Iterator[None]:
        """Coordinate search from the incumbent. The mean misses the steps of integer recourse."""
        free = np.flatnonzero(self.first.lower < self.first.upper)
        before = math.inf
        while self.incumbent.objective < before - self._accuracy:
            before = self.incumbent.objective
            for fraction in _STEPS:
                for column in free.tolist():
                    step = fraction * self.size[column]
                    step = math.ceil(step) if self.first.integer[column] else step
                    yield from self._move(column, step)
            yield from self._polish()

    def _move(self, column: int, step: float) -> Iterator[None]:
        """Move one variable up, or else down, for as long as the objective improves."""
        for signed in (step, -step):
            before, improvements = self.incumbent.objective, 0
            while self.incumbent.x is not None:
                x = self.incumbent.x[self._root[0]]
                x[column] += signed * 2 ** max(improvements - 1, 0)
                yield from self._try(self._clipped(x))
                if self.incumbent.objective >= before - self._accuracy:
                    break
                before, improvements = self.incumbent.objective, improvements + 1
            if improvements:
                return

    def _polish(self) -> Iterator[None]:
        """With all integers fixed, an LP moves the first stage to just what the scenarios need."""
        incumbent = self.incumbent
        if incumbent.x is not None and not self.first.integer.all():
            self._problem.complete(incumbent.x, incumbent, self.run.time_left)
            yield from self._try(incumbent.x[self._root[0]])

    def _clipped(self, x: Floats) -> Floats:
        """Round the integers of x, and clip the rest to the bounds that then hold."""
        first = self.first
        x = np.where(first.integer, x.round(), x).clip(first.lower, first.upper)
        if not first.broken_rows(x).any():
            return x
        sides = (np.where(first.integer, x, side) for side in (first.lower, first.upper))
        lower, upper, *_ = tighten(first, next(sides), next(sides))
        return x.clip(lower, upper)

    def _made_feasible(self, x: Floats) -> Floats | None:
        """The clipped x if that is feasible, or else the nearest feasible first stage."""
        first = self.first
        if not first.broken_rows(clipped := self._clipped(x)).any():
            return clipped
        width, height = len(x), len(first.row_lower)
        identity, model = sp.eye_array(width), first.padded(height, 3 * width)
        model = replace(
            model,
            matrix=sp.csr_array(
                sp.vstack([model.matrix, sp.hstack([identity, identity, -identity])])
            ),
            row_lower=np.r_[first.row_lower, x],
            row_upper=np.r_[first.row_upper, x],
            upper=np.r_[first.upper, np.full(2 * width, np.inf)],
        )
        distance = np.r_[np.zeros(width), np.tile(1 / self.size, 2)]
        found = solve_mip(model, distance, gap=1e-2, time_left=self.run.time_left, nodes=100)
        return found.solutions[-1][:width] if found.solutions else None

    @property
    def _accuracy(self) -> float:
        """A hundredth of the tolerance, or of the usual one if that is less."""
        incumbent, limits = self.incumbent, self.incumbent.limits
        return 0.01 * min(limits.tol, 1e-4) * limits.scale(incumbent.objective, incumbent.floor)

    def _try(self, x: Floats | None) -> Iterator[None]:
        """Evaluate x and yield, unless it has been tried before."""
        if x is None or (key := (x.round(9) + 0.0).tobytes()) in self.values:
            return
        self.values[key], table = self._complete(x, self._accuracy, self.run.time_left)
        if table is not None and self.values[key] < self.incumbent.objective:
            self.incumbent.offer(self.copies.point(table))
        yield

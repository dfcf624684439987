"""Dives with backtracking, by column generation.

R. Sadykov, F. Vanderbeck, A. Pessoa, I. Tahiri and E. Uchoa, "Primal heuristics for branch and
price: the assets of diving methods".
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.budget import work_left
from lagdual.lagrangian.search.column_generation import ColumnGeneration, MasterNode
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.restricted_master import Restriction
from lagdual.model.linear import SOLVER_TOL
from lagdual.tree.incumbent import ModelIncumbent

# A step makes at most so many calls. Its error is this fraction of the objective, or of the gap.
_CALLS, _ERROR, _GAP_ERROR = 30, 2e-4, 0.03
# A step is compared with the next best if it costs this fraction of the objective, or of the gap.
_STEEP, _GAP_STEEP = 1e-3, 0.15
# A node of a dive on columns has at most so many children.
_WIDTH = 3


class MasterDive:
    """A depth-first search. A step takes one of the master's columns, or rounds variables."""

    def __init__(
        self, generation: ColumnGeneration, root: NodeProblem, incumbent: ModelIncumbent
    ) -> None:
        self.generation, self.root, self.incumbent = generation, root, incumbent
        groups, integer = generation.groups, root.model.integer
        is_shared = np.append(groups.sizes > 1, False)[groups.of_variable]
        self._is_own = integer & ~is_shared
        self._is_shared = is_shared
        self.has_integer_blocks = self.by_columns = not groups.count(~integer).any()
        """Whether to take whole columns, where single variables could be rounded instead."""
        self.rng: np.random.Generator | None = None

    def around(self, x: Floats, free: Flags) -> Restriction:
        """The restriction that keeps the integers of x, apart from the `free` ones."""
        groups, (lower, upper, _) = self.generation.groups, self.generation.root.restriction
        self.generation.master.add(groups.columns_of(x))
        block = groups.partition.of_column
        kept = np.setdiff1d(block[self._is_shared & (x != 0)], block[free])
        columns = {column.key: column for column in groups.columns_of(x, kept)}
        taken = dict.fromkeys(columns.values(), 0)
        for column in groups.columns_of(x, kept):
            taken[columns[column.key]] += 1
        fixed = self._is_own & ~free
        return Restriction(np.where(fixed, x, lower), np.where(fixed, x, upper), taken)

    def search(self, restriction: Restriction, most_failures: float = math.inf) -> bool:
        """Go on until the work is spent or so many dives have ended. True if nothing is left."""
        waiting: list[tuple[MasterNode, Iterator[Restriction]] | MasterNode] = []
        node: MasterNode | None = self._solved(self.generation.root, restriction)
        while node is not None:
            if self._value(node) < self.incumbent.cutoff and (child := self._child(node, waiting)):
                node = child
                continue
            if (most_failures := most_failures - 1) <= 0 or work_left() <= 0:
                return not waiting
            node = self._backtrack(waiting)
        return True

    def _child(self, node: MasterNode, waiting: list) -> MasterNode | None:
        """Take a step. The steps not taken go to `waiting`."""
        steps = self._steps(node)
        if (first := next(steps, None)) is None:
            return None
        child, scale = self._solved(node, first), self.generation.scale
        waiting.append((node, steps))
        steep = min(_STEEP * scale, _GAP_STEEP * self._gap)
        if self.by_columns and self.incumbent.x is None:  # Any solution comes first.
            steep = scale
        if self._value(child) > self._value(node) + steep and (second := next(steps, None)):
            child, other = sorted((child, self._solved(node, second)), key=self._value)
            waiting.append(other)
        return child

    def _backtrack(self, waiting: list) -> MasterNode | None:
        while waiting:
            if isinstance(waiting[-1], MasterNode):
                return waiting.pop()
            parent, steps = waiting[-1]
            if self._value(parent) < self.incumbent.cutoff and (step := next(steps, None)):
                return self._solved(parent, step)
            waiting.pop()
        return None

    @property
    def _gap(self) -> float:
        return self.incumbent.objective - self.generation.root.bound

    def _solved(self, parent: MasterNode, restriction: Restriction) -> MasterNode:
        error = min(_ERROR * self.generation.scale, _GAP_ERROR * self._gap)
        return self.generation.solve(parent, restriction, self.incumbent.cutoff, error, _CALLS)

    def _value(self, node: MasterNode) -> float:
        return node.bound if node.mix is not None and node.mix.is_feasible else math.inf

    def _steps(self, node: MasterNode) -> Iterator[Restriction]:
        """The ways to go on, the most promising first. An integer point is offered instead."""
        assert node.mix is not None
        x = self.generation.master.point(node.mix)
        is_fractional = self.root.model.integer & (np.abs(x - x.round()) > SOLVER_TOL)
        in_blocks = is_fractional & (self.generation.groups.of_variable >= 0)
        if not is_fractional.any():
            self.incumbent.offer(x)
            if not self.root.model.integer.all():
                self.root.complete(x, self.incumbent, self.generation.run.time_left)
        elif (in_blocks & self._is_shared).any() or (self.by_columns and in_blocks.any()):
            yield from islice(self._column_steps(node, in_blocks), _WIDTH)
        else:
            yield from self._rounding_steps(node.restriction, x, np.flatnonzero(is_fractional))

    def _column_steps(self, node: MasterNode, is_fractional: Flags) -> Iterator[Restriction]:
        """Take the column that is nearest to being used once more, or several heavy ones."""
        assert node.mix is not None
        groups, taken = self.generation.groups, node.restriction.taken
        is_open = np.isin(np.arange(len(groups)), groups.of_variable[is_fractional])
        known = {column.key: column for column in taken}
        weights = {known.get(each.key, each): weight for each, weight in node.mix.weights.items()}
        left = {
            column: weight - taken.get(column, 0)
            for column, weight in weights.items()
            if is_open[column.group] and len(column.values)
        }
        columns, amounts = [*left], np.fromiter(left.values(), float)
        order = np.argsort(-self._blurred(amounts.clip(max=1.5)), kind="stable")
        steps = [[place] for place in order[amounts[order] > SOLVER_TOL].tolist()]
        # Two columns of one block cannot both weigh more than a half.
        heavy = [k for (k,) in steps if amounts[k] > 0.5 and groups.sizes[columns[k].group] == 1]
        if len(heavy) > 3:
            steps.insert(0, heavy[: len(heavy) // 2])
        for step in steps:
            more = {columns[k]: taken.get(columns[k], 0) + max(int(amounts[k]), 1) for k in step}
            yield node.restriction._replace(taken={**taken, **more})

    def _rounding_steps(
        self, within: Restriction, x: Floats, fractional: np.ndarray
    ) -> Iterator[Restriction]:
        """Round the largest fractions up. If there are only small ones, round the least down."""
        parts = x[fractional] % 1
        ranked = fractional[np.argsort(-self._blurred(parts), kind="stable")]
        goes_up = parts.max() >= 0.5
        if goes_up:
            chosen = ranked[: 1 + np.count_nonzero(parts > 0.6) // 2]
        else:
            chosen = ranked[::-1][: 1 + len(ranked) // 8]
        other = chosen[:1] if goes_up else ranked[:1]
        for columns, is_up in (chosen, goes_up), (other, not goes_up):
            lower, upper = within.lower.copy(), within.upper.copy()
            if is_up:
                lower[columns] = np.ceil(x[columns])
            else:
                upper[columns] = np.floor(x[columns])
            yield within._replace(lower=lower, upper=upper)

    def _blurred(self, scores: Floats) -> Floats:
        return scores if self.rng is None else scores * self.rng.uniform(0.7, 1, len(scores))

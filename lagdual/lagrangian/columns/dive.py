"""Dives by column generation, with backtracking or with limited discrepancy.

R. Sadykov, F. Vanderbeck, A. Pessoa, I. Tahiri and E. Uchoa, "Primal heuristics for branch and
price: the assets of diving methods".
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.budget import work_left
from lagdual.lagrangian.columns.generation import ColumnGeneration, Goal, MasterNode
from lagdual.lagrangian.columns.groups import RAY, Column
from lagdual.lagrangian.columns.restriction import Restriction
from lagdual.model.linear import SOLVER_TOL
from lagdual.tree.incumbent import ModelIncumbent

# A step makes at most so many calls. Its error is this fraction of the objective, or of the gap.
_CALLS, _ERROR, _GAP_ERROR = 30, 2e-4, 0.03
_CALLS_FOR_COPIES = 200
# A step is compared with the next best if it costs this fraction of the objective, or of the gap.
_STEEP, _GAP_STEEP = 1e-3, 0.15
# A node of a dive on columns has at most so many children.
_WIDTH = 3


class _Choice(NamedTuple):
    """A node, with the steps from it that are untried. With None it is itself such a step."""

    node: MasterNode
    steps: Iterator[Restriction] | None
    discrepancies: int
    """How often the search will have left the first choice, once it takes the next step."""


class MasterDive:
    """A depth-first search. A step takes one of the master's columns, or rounds variables."""

    def __init__(
        self,
        generation: ColumnGeneration,
        incumbent: ModelIncumbent,
        offer: Callable[[Floats], object],
    ) -> None:
        """`offer` gets the points of the full model that have no fraction."""
        self.generation, self.incumbent, self.offer = generation, incumbent, offer
        self.groups = groups = generation.groups
        self._is_shared = groups.size_of_variable > 1
        self.has_integer_blocks = self.by_columns = not groups.sums(~groups.model.integer).any()
        """Whether to take whole columns, where single variables could be rounded instead."""
        self.rng: np.random.Generator | None = None

    def around(self, x: Floats, free: Flags) -> Restriction:
        """The restriction that keeps the integers of x, apart from the `free` ones."""
        groups, model, block = self.groups, self.groups.model, self.groups.partition.of_column
        self.generation.master.add(groups.columns_of(x))
        is_shared = np.append(groups.sizes > 1, False)[groups.of_block[block]]
        kept = np.setdiff1d(block[is_shared & (x != 0)], block[free])
        fixed, x_own = (
            model.integer & ~self._is_shared & ~free[groups.variables],
            x[groups.variables],
        )
        bounds = np.where(fixed, x_own, model.lower), np.where(fixed, x_own, model.upper)
        return Restriction(*bounds, taken=Counter(groups.columns_of(x, kept)))

    def search(
        self,
        restriction: Restriction,
        most_failures: float = math.inf,
        parent: MasterNode | None = None,
        is_limited: bool = False,
    ) -> bool:
        """Go on until the work is spent or so many dives have ended. True if nothing is left.

        If `is_limited`, it backtracks to the earliest choice with the fewest discrepancies.
        """
        waiting, discrepancies = list[_Choice](), 0
        node = self._solved(parent or self.generation.root, restriction)
        while True:
            is_open = self._value(node) < self.incumbent.cutoff
            if is_open and (child := self._child(node, waiting, discrepancies + 1)):
                node = child
                continue
            is_done = self.generation.root.bound >= self.incumbent.cutoff
            if (most_failures := most_failures - 1) <= 0 or work_left() <= 0 or is_done:
                return not waiting
            if (other := self._backtrack(waiting, is_limited)) is None:
                return True
            node, discrepancies = other

    def _child(self, node: MasterNode, waiting: list[_Choice], later: int) -> MasterNode | None:
        """Take a step. The steps not taken go to `waiting`."""
        steps = self._steps(node)
        if (first := next(steps, None)) is None:
            return None
        child, scale = self._solved(node, first), self.generation.scale
        waiting.append(_Choice(node, steps, later))
        steep = min(_STEEP * scale, _GAP_STEEP * self._gap)
        if self.by_columns and self.incumbent.x is None and not self.generation.is_integral:
            steep = scale  # Any solution comes first.
        if self._level(child) > self._level(node) + steep and (second := next(steps, None)):
            child, other = sorted((child, self._solved(node, second)), key=self._value)
            waiting.append(_Choice(other, None, later))
        return child

    def _backtrack(self, waiting: list[_Choice], is_limited: bool) -> tuple[MasterNode, int] | None:
        while waiting:
            place = len(waiting) - 1
            if is_limited:
                place = min(range(len(waiting)), key=lambda k: waiting[k].discrepancies)
            node, steps, discrepancies = waiting[place]
            if steps and self._value(node) < self.incumbent.cutoff and (step := next(steps, None)):
                waiting[place] = _Choice(node, steps, discrepancies + 1)
                return self._solved(node, step), discrepancies
            del waiting[place]
            if steps is None:
                return node, discrepancies
        return None

    @property
    def _gap(self) -> float:
        return self.incumbent.objective - self.generation.root.bound

    def _solved(self, parent: MasterNode, restriction: Restriction) -> MasterNode:
        error = min(_ERROR * self.generation.scale, _GAP_ERROR * self._gap)
        calls = _CALLS_FOR_COPIES if self._is_shared.any() else _CALLS
        goal = Goal(self.incumbent.cutoff, error, calls, proves=False)
        return self.generation.solve(parent, restriction, goal)

    def _value(self, node: MasterNode) -> float:
        """Quick searches for paths prove nothing, so the LP's value stands in for the bound."""
        if node.mix is None or not node.mix.is_feasible:
            return math.inf
        return node.mix.value if self.generation.pricing.paths else node.bound

    def _level(self, node: MasterNode) -> float:
        value = self._value(node)
        is_rounded = self.generation.is_integral and math.isfinite(value)
        return math.ceil(value - 1e-6) if is_rounded else value

    def _steps(self, node: MasterNode) -> Iterator[Restriction]:
        """The ways to go on, the most promising first. An integer point is offered instead."""
        assert node.mix is not None
        groups, x = self.groups, self.generation.master.totals(node.mix)
        if (solution := groups.solution(node.mix.weights, x)) is not None:
            self.offer(solution)
            return
        is_fractional = groups.model.integer & (np.abs(x - x.round()) > SOLVER_TOL)
        is_open = (groups.sums(is_fractional) > 0) & self.by_columns
        for own in groups.patterns(node.mix.weights).values():
            total = sum(own.values())
            is_open[next(iter(own)).group] |= abs(total - round(total)) > SOLVER_TOL
        if is_open.any():
            yield from islice(self._column_steps(node, is_open), _WIDTH)
        elif is_fractional.any():
            yield from self._rounding_steps(node.restriction, x, np.flatnonzero(is_fractional))

    def _column_steps(self, node: MasterNode, is_open: Flags) -> Iterator[Restriction]:
        """Take the column that is nearest to being used once more, or several heavy ones."""
        assert node.mix is not None
        groups, taken = self.groups, node.restriction.taken
        left: dict[Column, float] = {
            column: weight - taken.get(column, 0)
            for column, weight in node.mix.weights.items()
            if column.group != RAY and is_open[column.group] and len(column.values)
        }
        columns, amounts = [*left], np.fromiter(left.values(), float)
        order = np.argsort(-self._blurred(amounts.clip(max=1.5)), kind="stable")
        steps = [[place] for place in order[amounts[order] > SOLVER_TOL].tolist()]
        # Two columns of one block cannot both weigh more than a half.
        heavy = [
            k
            for (k,) in steps
            if amounts[k] > (0.5 if groups.sizes[columns[k].group] == 1 else 1 - SOLVER_TOL)
        ]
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

"""Column generation. The LP only proposes multipliers: each bound is a value of the Lagrangian.

The blocks are priced between the best multipliers so far and the LP's, with the weight that
A. Pessoa, R. Sadykov, E. Uchoa and F. Vanderbeck adapt in "Automation and combination of
linear-programming based stabilization techniques in column generation".
"""

import math
import time
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.engine.driver import stop_at_limit
from lagdual.lagrangian.columns.groups import Groups
from lagdual.lagrangian.columns.master import Mix, RestrictedMaster
from lagdual.lagrangian.columns.pricing import Effort, Pricing, Round
from lagdual.lagrangian.columns.restriction import MasterRow, Restriction
from lagdual.tree.incumbent import rounded_up

_FIRST_SMOOTHING, _MOST_SMOOTHING = 0.5, 0.9
# The penalty on violated rows grows by this factor, so many times at most, while the LP pays it.
_PENALTY_GROWTH, _MOST_GROWTHS = 30.0, 5


class MasterNode(NamedTuple):
    """What column generation has found under a restriction."""

    restriction: Restriction
    bound: float
    multipliers: Floats
    prices: dict[MasterRow, float]
    """With the multipliers: the duals of the best bound that was found in this node itself."""
    mix: Mix | None


class Goal(NamedTuple):
    """It is met once the bound reaches the cutoff, or the LP's value is within `error` of it."""

    cutoff: float
    error: float
    most_calls: int = 100_000
    proves: bool = True
    """If not, quick searches for columns are enough."""


class ColumnGeneration:
    """Solves the Dantzig–Wolfe master of the root's blocks under restrictions."""

    def __init__(
        self, groups: Groups, run: Run, bound: float, multipliers: Floats, points: Iterable[Floats]
    ) -> None:
        """The `multipliers`, by side, prove the `bound`. The `points` hold block solutions."""
        self.groups, self.run, model = groups, run, groups.dual.model
        known = abs(bound - model.constant) if math.isfinite(bound) else 10 * model.typical_cost
        self.scale = max(known, model.cost_floor)
        self.master = RestrictedMaster(groups, multipliers, self.scale)
        self.pricing = Pricing(self.master)
        for point in points:
            self.master.add(groups.columns_of(point, groups.first))
        restriction = Restriction(groups.model.lower, groups.model.upper)
        self.root = MasterNode(restriction, bound, multipliers, {}, None)
        self.is_integral = model.has_integral_objective
        self._smoothing = _FIRST_SMOOTHING

    def solve(self, parent: MasterNode, restriction: Restriction, goal: Goal) -> MasterNode:
        master, pricing, bound = self.master, self.pricing, parent.bound
        stop_at_limit(self.run)
        pricing.restrict(restriction, [] if parent.mix is None else [*parent.mix.weights])
        master.set_penalty(1.0)
        centre = master.clipped(self.duals_of(parent))
        mix = self.solve_lp() if pricing.pricers else None
        best, growths, is_exact = -math.inf, 0, not pricing.pricers
        misses = 0 if pricing.paths else -1  # The first round is at the centre.
        for _ in range(goal.most_calls):
            if mix is not None and mix.is_feasible and self._is_close(mix, bound, goal):
                break
            weight = max(1 - (misses + 1) * (1 - self._smoothing), 0.0) * (not pricing.paths)
            point = centre if mix is None else weight * centre + (1 - weight) * mix.duals
            found = self._price(self.groups.model.cost, point, goal, is_exact, mix)
            if mix is not None and not misses and weight:
                self._adapt_smoothing(found, mix.duals - centre)
            if (value := found.bound + self.groups.model.constant) > best:
                best, bound, centre = value, max(bound, value), point
            if bound >= goal.cutoff:
                break
            is_close = mix is not None and self._is_close(mix, bound, goal)
            if (not is_close and master.add(found.columns, mix)) or mix is None:
                misses, is_exact = 0, not pricing.pricers
            elif weight and not is_close:
                misses = 2 * misses + 1 if misses > 0 else misses + 1
                continue
            elif not (is_exact or is_close) and goal.proves:
                is_exact = True
                continue
            elif mix.is_feasible or growths == (_MOST_GROWTHS if goal.proves else 1):
                break
            elif goal.proves and self._is_infeasible(mix, goal):
                bound = math.inf
                break
            else:
                master.set_penalty(_PENALTY_GROWTH ** (growths := growths + 1))
            if (mix := self.solve_lp()) is None:
                break
        linking = len(parent.multipliers)
        prices = {row: y for row, y in zip(master.rows, centre[linking:], strict=True) if y}
        return MasterNode(restriction, bound, centre[:linking], prices, mix)

    def duals_of(self, node: MasterNode) -> Floats:
        return np.r_[node.multipliers, [node.prices.get(row, 0.0) for row in self.master.rows]]

    def solve_lp(self) -> Mix | None:
        began = time.perf_counter()
        mix = self.master.solve(self.run.time_left)
        self.run.iterations += 1
        self.run.master_seconds += time.perf_counter() - began
        if mix is None:
            stop_at_limit(self.run)
        return mix

    def _is_close(self, mix: Mix, bound: float, goal: Goal) -> bool:
        """With an integral objective, it is enough that the bound's ceiling cannot rise."""
        if not math.isfinite(bound):
            return False
        if self.is_integral and rounded_up(mix.value) <= rounded_up(bound):
            return True
        return mix.value - bound <= goal.error

    def _adapt_smoothing(self, found: Round, direction: Floats) -> None:
        """Move towards the LP's duals if the dual function rises that way."""
        slope = self.groups.dual.coupling.limit - self.groups.model.matrix @ found.totals
        if slope @ direction[: len(slope)] > 0:
            self._smoothing = max(self._smoothing - 0.1, 0.0) + 1e-3
        else:
            self._smoothing = min(0.9 * self._smoothing + 0.1, _MOST_SMOOTHING)

    def _is_infeasible(self, mix: Mix, goal: Goal) -> bool:
        """The Farkas test: at the LP's duals and with no costs, is the Lagrangian positive?"""
        direction = mix.duals / self.master.penalty
        exact = goal._replace(error=0.0)
        found = self._price(0 * self.groups.model.cost, direction, exact, True, None, 1.0)
        return found.bound > 1e-7 * (1 + np.abs(direction) @ np.abs(self.master.limits))

    def _price(
        self,
        cost: Floats,
        duals: Floats,
        goal: Goal,
        is_exact: bool,
        mix: Mix | None,
        room: float | None = None,
    ) -> Round:
        run, began = self.run, time.perf_counter()
        stop_at_limit(run)
        if room is None:
            room = goal.cutoff - self.root.bound
            room = max(room, 0.0) if math.isfinite(room) else self.scale
        prices = None if mix is None else mix.group_prices
        try:
            return self.pricing.price(
                cost, duals, Effort(0.1 * goal.error, run.deadline, room, is_exact, prices)
            )
        finally:
            run.calls += 1
            run.oracle_seconds += time.perf_counter() - began

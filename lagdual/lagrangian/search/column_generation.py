"""Column generation for the heuristics, whose steps are too small to set up a new dual for each.

The blocks stay those of the root. A decision on a variable reaches them as a penalty on leaving it,
which any solver can take. The LP proposes multipliers, and each bound is the Lagrangian's value at
some of them.
"""

import math
import time
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.core.budget import charge
from lagdual.core.oracle import Request
from lagdual.core.run import Run
from lagdual.engine.driver import stop_at_limit
from lagdual.lagrangian.search.columns import Column
from lagdual.lagrangian.search.restricted_master import Mix, RestrictedMaster, Restriction
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.model.linear import ROUNDING, SOLVER_TOL

# The blocks are priced between the best multipliers so far, with this weight, and the LP's:
# P. Wentges, "Weighted Dantzig-Wolfe decomposition for linear mixed-integer programming".
_SMOOTHING = 0.5
# The penalty on violated rows grows by this factor, so many times at most, while the LP pays it.
_PENALTY_GROWTH, _MOST_GROWTHS = 30.0, 2
_CALL_WORK, _VARIABLE_WORK = 2e-4, 2e-8


class MasterNode(NamedTuple):
    """What column generation has found under a restriction."""

    restriction: Restriction
    bound: float
    multipliers: Floats
    """Those that prove the bound."""
    mix: Mix | None


class _Priced(NamedTuple):
    bound: float
    x: Floats
    obeys: Flags
    """By group: whether x is within the restriction."""


class ColumnGeneration:
    """Solves the Dantzig–Wolfe master of the root's blocks under restrictions."""

    def __init__(self, root: SolvedNode, run: Run) -> None:
        outcome, self.run = root.outcome, run
        assert outcome.dual is not None
        self.dual, blocks = outcome.dual, outcome.dual.blocks
        multipliers, model = self.dual.coupling.by_side(outcome.multipliers), self.dual.model
        self.scale = max(abs(outcome.bound - model.constant), model.cost_floor)
        self.master = RestrictedMaster(self.dual, multipliers, self.scale)
        self.groups = self.master.groups
        for point in outcome.bundle():
            self.master.add(self.groups.columns_of(point))
        self.root = MasterNode(
            Restriction(blocks.lower, blocks.upper), outcome.bound, multipliers, None
        )
        assert root.x is not None
        self._reach = np.minimum(blocks.upper - blocks.lower, 100 * (1 + np.abs(root.x).max()))
        self._is_branched = model.integer & (self.groups.of_variable >= 0)

    def solve(
        self,
        parent: MasterNode,
        restriction: Restriction,
        cutoff: float,
        error: float,
        most_calls: int,
    ) -> MasterNode:
        """Go on until the bound reaches the cutoff, or the LP's value is within `error` of it."""
        master, bound, centre = self.master, parent.bound, parent.multipliers
        master.add(() if parent.mix is None else parent.mix.weights)
        master.restrict(restriction)
        best, smoothing, growths, mix = -math.inf, 1.0, 0, None
        for _ in range(most_calls):
            point = (
                centre if mix is None else smoothing * centre + (1 - smoothing) * mix.multipliers
            )
            priced = self._price(point, restriction, cutoff, 0.1 * error)
            if priced.bound > best:
                best, bound, centre = priced.bound, max(bound, priced.bound), point
            if bound >= cutoff:
                break
            is_close = mix is not None and mix.value - bound <= error
            if (not is_close and master.add(self._improving(priced, mix))) or mix is None:
                smoothing, mix = _SMOOTHING, self._solve_lp()
                if mix is None or (mix.is_feasible and mix.value - bound <= error):
                    break
            elif smoothing and not is_close:
                smoothing = 0.0
            elif mix.is_feasible or growths == _MOST_GROWTHS:
                break
            else:
                master.set_penalty(_PENALTY_GROWTH ** (growths := growths + 1))
                mix = self._solve_lp()
        if growths:
            master.set_penalty(1.0)
        return MasterNode(restriction, bound, centre, mix)

    def _solve_lp(self) -> Mix | None:
        began = time.perf_counter()
        mix = self.master.solve(self.run.time_left)
        self.run.iterations += 1
        self.run.master_seconds += time.perf_counter() - began
        return mix

    def _improving(self, priced: _Priced, mix: Mix | None) -> list[Column]:
        """The solutions that obey the restriction, and have a negative reduced cost in the LP."""
        wanted = priced.obeys
        if mix is not None:
            paid = self._by_group(self.dual.priced(mix.multipliers) * priced.x)
            wanted = wanted & (paid < mix.group_prices - 1e-10 * self.scale)
        return self.groups.columns_of(priced.x, self.groups.first[wanted])

    def _price(self, point: Floats, within: Restriction, cutoff: float, error: float) -> _Priced:
        """One oracle call, and the Lagrangian bound of the restricted problem."""
        run, dual, groups, root = self.run, self.dual, self.groups, self.root.restriction
        stop_at_limit(run)
        began, cost, block = time.perf_counter(), dual.priced(point), groups.partition.of_column
        # No solution of a block gains as much as its penalty by leaving a decision.
        spread = sums_by(block, np.abs(cost) * self._reach, groups.partition.count)
        room = cutoff - self.root.bound if math.isfinite(cutoff - self.root.bound) else self.scale
        held = np.flatnonzero(self._is_branched & (within.lower == within.upper))
        side = (within.upper == root.lower)[held] * 1.0 - (within.lower == root.upper)[held]
        penalty, penalized = (
            2 * (spread[block[held]] + max(room, 0.0)) * side,
            dual.model.cost.copy(),
        )
        penalized[held] += penalty
        pricing = dual.price(penalized, point, Request(error, time_left=run.time_left))
        x, run.calls = pricing.x, run.calls + 1

        paid = cost * x
        paid[held] += penalty * (x - within.lower)[held]
        least = self._by_group(paid) - pricing.loss[groups.first]
        bound = float(least @ groups.sizes) + self._lone_bound(cost, pricing.noise, within)
        for column, count in within.taken.items():
            bound += count * (cost[column.variables] @ column.values - least[column.group])
        bound += dual.model.constant + float(dual.coupling.limit @ point)
        rounding = np.abs(paid).sum() + np.abs(dual.coupling.limit) @ np.abs(point)
        bound -= ROUNDING * (rounding + 10 * np.abs(penalty) @ np.abs(within.lower[held]))
        has_ray = any(groups.of_variable[columns[0]] >= 0 for columns, _ in pricing.rays)
        strays = self._is_branched & (
            (x < within.lower - SOLVER_TOL) | (x > within.upper + SOLVER_TOL)
        )
        obeys = pricing.solved[groups.first] & (groups.count(strays) == 0)
        charge(_CALL_WORK + _VARIABLE_WORK * len(x))
        run.oracle_seconds += time.perf_counter() - began
        return _Priced(-math.inf if has_ray or math.isnan(bound) else bound, x, obeys)

    def _lone_bound(self, cost: Floats, noise: Floats | None, within: Restriction) -> float:
        lone = self.groups.lone
        cost, lower, upper = cost[lone], within.lower[lone], within.upper[lone]
        best = np.where(cost > 0, lower, upper)
        if noise is not None:
            is_flat = np.isinf(best) & (np.abs(cost) <= noise[lone])
            best = np.where(is_flat, np.clip(0.0, lower, upper), best)
        return float(cost @ best)

    def _by_group(self, values: Floats) -> Floats:
        partition = self.groups.partition
        return sums_by(partition.of_column, values, partition.count)[self.groups.first]

"""Lagrangian reduced costs: how much the bound would rise if a binary variable were forced."""

import math
import time
from typing import NamedTuple

import numpy as np

from lagdual.blocks.diagram_blocks import DiagramBlocks
from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Flags, Floats, group_by, segment_of, sums_by
from lagdual.core.budget import charge
from lagdual.core.oracle import Request
from lagdual.lagrangian.dual import DualFunction
from lagdual.model.linear import LinearModel

# The counted work of one turn, apart from its pricing.
_TURN_WORK, _COLUMN_WORK = 3e-5, 5e-9


class ReducedCosts(NamedTuple):
    """A solution with x[j] = 1 costs at least `bound + up[j]`, and likewise for 0."""

    bound: float
    up: Floats
    down: Floats

    def bounds_below(self, model: LinearModel, cutoff: float) -> tuple[Floats, Floats]:
        """Reduced-cost fixing: the bounds that every solution below the cutoff satisfies."""
        room = cutoff - self.bound
        if not room > 0:
            return model.lower.copy(), model.upper.copy()
        lower = np.where(self.down >= room, 1.0, model.lower)
        return lower, np.where(self.up >= room, 0.0, model.upper)


def reduced_costs_of(
    dual: DualFunction, multipliers: Floats, cap: float, deadline: float
) -> ReducedCosts | None:
    """The reduced costs, up to `cap`. None if a block is too costly to solve so often.

    A bonus of `cap` on flipping a variable either flips it, at a cost that then shows, or proves
    that it costs more. Each round does so for one variable in every block at once.
    """
    blocks, point = dual.blocks, dual.coupling.by_side(multipliers)
    if blocks.costly or not 0 < cap < math.inf:
        return None
    bound = -dual.evaluate(point, Request(time_left=deadline - time.perf_counter())).bound
    pricing = dual.latest
    if not math.isfinite(bound):
        return None
    cost, x, block = pricing.cost, pricing.x.copy(), blocks.partition.of_column
    least = _block_bounds(pricing, block)
    is_binary = dual.model.integer & (blocks.lower == 0) & (blocks.upper == 1)
    # If a solution stays feasible without a variable, that variable adds at least its own cost.
    flip = np.where(is_binary & (x == 0) & blocks.model.may_lower, cost.clip(0), 0.0)
    is_original = blocks.identical.source == np.arange(len(x))
    is_open, solvers = is_binary & (flip < cap) & is_original, []
    for solver in blocks.oracles:
        if isinstance(solver, DiagramBlocks):
            flip[solver.columns], is_open[solver.columns] = (
                solver.costs_of_change(cost).clip(max=cap),
                False,
            )
        else:
            solvers.append(solver)
    wanted = np.flatnonzero(is_open)
    order, start = group_by(block[wanted], len(least))
    order, start = wanted[order], start[:-1][np.diff(start) > 0]
    ends = np.append(start[1:], len(order))
    for turn in range(int((ends - start).max(initial=0)) if len(order) else 0):
        if time.perf_counter() > deadline:  # The other costs stay at zero, which is true too.
            break
        columns = order[(start + turn)[start + turn < ends]]
        own, was_zero = cost[columns], x[columns] == 0
        cost[columns] += np.where(was_zero, -cap, cap)
        pricing.x[:], pricing.loss[:] = x, 0.0
        pricing.solve(solvers)
        flip[columns] = (_block_bounds(pricing, block) - least)[block[columns]] + cap * was_zero
        cost[columns] = own
        charge(_TURN_WORK + _COLUMN_WORK * len(cost))
    pricing.x[:] = x
    rounding = 1e-12 * (cap + sums_by(block, np.abs(cost), len(least))[block])
    flip = (flip[blocks.identical.source] - rounding).clip(0) * is_binary
    up, down = _with_choice_rows(dual, is_binary, flip * (x == 0), flip * (x != 0))
    return ReducedCosts(bound, up, down)


def _block_bounds(pricing: PricingRound, block: np.ndarray) -> Floats:
    return sums_by(block, pricing.cost * pricing.x, len(pricing.loss)) - pricing.loss


def _with_choice_rows(
    dual: DualFunction, is_binary: Flags, up: Floats, down: Floats
) -> tuple[Floats, Floats]:
    """Where a relaxed row picks one variable among different blocks, a flip forces others too.

    M. Posta, J. A. Ferland and P. Michelon, "An exact method with variable fixing for solving the
    generalized assignment problem".
    """
    rows, partition = dual.coupling.model, dual.blocks.partition
    count, row, column = len(rows.row_lower), segment_of(rows.matrix.indptr), rows.matrix.indices
    _, first = np.unique(row * partition.count + partition.of_column[column], return_index=True)
    is_plain = sums_by(row[first], ((rows.matrix.data == 1) & is_binary[column])[first], count)
    is_choice = (is_plain == np.diff(rows.matrix.indptr)) & (rows.row_upper == 1)
    row, column = row[is_choice[row]], column[is_choice[row]]
    chosen = up[column] + sums_by(row, down[column], count)[row] - down[column]
    # Without this variable, an equality takes the cheapest of the others.
    order = np.lexsort((chosen, row))
    is_first = np.diff(row[order], prepend=-1) != 0
    cheapest, second = np.full((2, count), np.inf)
    cheapest[row[order[is_first]]] = chosen[order[is_first]]
    np.minimum.at(second, row[order[~is_first]], chosen[order[~is_first]])
    other = np.where(chosen == cheapest[row], second[row], cheapest[row])
    up, down = up.copy(), down.copy()
    np.maximum.at(up, column, chosen)
    np.maximum.at(down, column, np.where(rows.row_lower[row] == 1, other, 0.0))
    return up, down

"""The compiled search on a mixed block's decision diagram."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Index, Ints
from lagdual.core.jit import inlined, kernel, subroutine

# A search gives up beyond these limits, and leaves the block to the MIP solver.
_MOST_OPERATIONS, _MOST_DEPTH, _MOST_STEPS = 20_000_000, 200, 100
# The solutions at hand: one beyond the side constraint's limit, one short of it, and the latest.
_BEYOND, _SHORT, _LATEST = 0, 1, 2


class Paths(NamedTuple):
    """A diagram whose last node is the root. Each arc takes an option: one value of one variable.

    An option has a case for each group of continuous variables that it decides, and a case has the
    vertices that the group may then take.
    """

    first_arc: Ints  # by node
    child: Ints  # by arc
    option: Ints
    integer: Ints  # by option: its column, or -1
    value: Floats
    first_case: Ints
    first_vertex: Ints  # by case
    first_entry: Ints  # by vertex
    column: Ints  # by entry
    entry: Floats


class Side(NamedTuple):
    """The side constraint, `least <= weight @ x <= most`, and the columns' domains."""

    weight: Floats
    lower: Floats
    upper: Floats
    is_open_below: Flags
    is_open_above: Flags
    integer: Flags
    items: Ints
    """The columns that are in no other row, and so not in the diagram."""
    least: float
    most: float
    rounding: float


class Workspace(NamedTuple):
    vertex_cost: Floats
    vertex_weight: Floats
    best_vertex: Ints  # by case
    option_price: Floats
    below: Floats  # by node
    taken: Ints
    lower: Floats  # by column, in the node of the search
    upper: Floats
    influence: Floats  # by column: how much of the weight it decides
    x: Floats  # by solution at hand, and column
    totals: Floats  # by solution at hand: its cost, its weight, and the size of its terms
    decisions: Floats  # by depth: column, its old bounds, the other child's, price, parent's bound
    operations: Ints


def workspace(paths: Paths, side: Side) -> Workspace:
    nodes, width = len(paths.first_arc) - 1, len(side.weight)
    vertex = np.repeat(np.arange(len(paths.first_entry) - 1), np.diff(paths.first_entry))
    weight = np.zeros(len(paths.first_entry) - 1)
    np.add.at(weight, vertex, side.weight[paths.column] * paths.entry)
    influence = np.append(np.abs(side.weight), 0.0)
    owner = np.repeat(paths.integer, np.diff(paths.first_vertex[paths.first_case]))
    np.maximum.at(influence, owner, np.abs(weight))
    return Workspace(
        np.empty(len(weight)),
        weight,
        np.empty(len(paths.first_vertex), np.int64),
        np.empty(len(paths.integer)),
        np.empty(nodes),
        np.empty(nodes, np.int64),
        np.empty(width),
        np.empty(width),
        influence,
        np.zeros((3, width)),
        np.zeros((3, 3)),  # A solution with no share is still multiplied by zero.
        np.empty((_MOST_DEPTH, 7)),
        np.zeros(1, np.int64),
    )


@subroutine
def _cheapest(
    paths: Paths, side: Side, work: Workspace, cost: Floats, share: float, price: float
) -> bool:
    """Minimize `(share * cost + price * weight) @ x`, as the latest solution. False if none."""
    for option in range(len(paths.integer)):
        column, value, total = paths.integer[option], paths.value[option], 0.0
        if column >= 0:
            is_allowed = work.lower[column] <= value <= work.upper[column]
            total = (share * cost[column] + price * side.weight[column]) * value
            total = total if is_allowed else np.inf
        for case in range(paths.first_case[option], paths.first_case[option + 1]):
            least = np.inf
            for vertex in range(paths.first_vertex[case], paths.first_vertex[case + 1]):
                paid = share * work.vertex_cost[vertex] + price * work.vertex_weight[vertex]
                if paid < least:
                    least, work.best_vertex[case] = paid, vertex
            total += least
        work.option_price[option] = total
    work.below[0], node = 0.0, len(work.below) - 1
    for each in range(1, len(work.below)):
        least, best = np.inf, 0
        for arc in range(paths.first_arc[each], paths.first_arc[each + 1]):
            total = work.option_price[paths.option[arc]] + work.below[paths.child[arc]]
            if total < least:
                least, best = total, arc
        work.below[each], work.taken[each] = least, best
    work.operations[0] += len(paths.child) + 2 * len(work.vertex_cost) + 4 * len(cost) + 20
    if work.below[node] == np.inf:
        return False
    x = work.x[_LATEST]
    while node:
        option, node = paths.option[work.taken[node]], paths.child[work.taken[node]]
        if paths.integer[option] >= 0:
            x[paths.integer[option]] = paths.value[option]
        for case in range(paths.first_case[option], paths.first_case[option + 1]):
            vertex = work.best_vertex[case]
            for k in range(paths.first_entry[vertex], paths.first_entry[vertex + 1]):
                x[paths.column[k]] = paths.entry[k]
    for item in side.items:
        falls = share * cost[item] + price * side.weight[item] < 0.0
        x[item] = work.upper[item] if falls else work.lower[item]
    paid = weight = size = 0.0
    for column in range(len(x)):
        term, load = cost[column] * x[column], side.weight[column] * x[column]
        paid, weight, size = paid + term, weight + load, size + abs(term) + abs(price * load)
    work.totals[_LATEST, 0], work.totals[_LATEST, 1], work.totals[_LATEST, 2] = paid, weight, size
    return True


@subroutine
def _keep(work: Workspace, place: Index) -> None:
    for column in range(work.x.shape[1]):
        work.x[place, column] = work.x[_LATEST, column]
    for total in range(3):
        work.totals[place, total] = work.totals[_LATEST, total]


@subroutine
def _dual_value(side: Side, work: Workspace, price: float) -> float:
    """The bound that the latest solution proves, if it is the cheapest at this price."""
    paid, weight, size = work.totals[_LATEST, 0], work.totals[_LATEST, 1], work.totals[_LATEST, 2]
    if price != 0.0:
        paid += price * (weight - (side.most if price > 0.0 else side.least))
    return paid - 1e-14 * size - abs(price) * side.rounding


@inlined
def _relax(
    paths: Paths, side: Side, work: Workspace, cost: Floats, price: float, cutoff: float
) -> tuple[float, float, float]:
    """Price the side constraint by the secant method, from two solutions near the parent's `price`.

    Returns the bound, the best price, and the share of `_SHORT` in the mix that meets the limit.
    """
    totals, bound, has_beyond, has_short = work.totals, -np.inf, False, False
    sign, limit = (1.0, side.most) if price > 0.0 else (-1.0, side.least)
    for factor in (1.02, 1.2, 1.0):
        if price == 0.0 or (has_beyond and has_short):
            break
        if not _cheapest(paths, side, work, cost, 1.0, price):
            return np.inf, price, 0.0
        bound = max(bound, _dual_value(side, work, price))
        if bound >= cutoff:
            return bound, price, 0.0
        is_beyond = sign * (totals[_LATEST, 1] - limit) > 0.0
        _keep(work, np.int64(_BEYOND if is_beyond else _SHORT))
        has_beyond, has_short = has_beyond or is_beyond, has_short or not is_beyond
        price = price * factor if is_beyond else price / factor
    if not has_beyond:
        if not _cheapest(paths, side, work, cost, 1.0, 0.0):
            return np.inf, price, 0.0
        bound = max(bound, _dual_value(side, work, 0.0))
        _keep(work, np.int64(_BEYOND))
        if bound >= cutoff or side.least <= totals[_BEYOND, 1] <= side.most:
            return bound, 0.0, 0.0
        has_short &= sign * (totals[_BEYOND, 1] - limit) > 0.0
        sign, limit = (1.0, side.most) if totals[_BEYOND, 1] > side.most else (-1.0, side.least)
    if not has_short:
        _cheapest(paths, side, work, cost, 0.0, sign)
        if sign * (totals[_LATEST, 1] - limit) > side.rounding:
            return np.inf, price, 0.0
        _keep(work, np.int64(_SHORT))
    for _ in range(_MOST_STEPS):
        span = sign * (totals[_BEYOND, 1] - totals[_SHORT, 1])
        if sign * (totals[_BEYOND, 1] - limit) <= side.rounding:
            return bound, price, 0.0  # It is optimal at its price, and meets the limit.
        price = sign * max(totals[_SHORT, 0] - totals[_BEYOND, 0], 0.0) / span
        _cheapest(paths, side, work, cost, 1.0, price)
        bound = max(bound, _dual_value(side, work, price))
        gain = totals[_BEYOND, 0] - totals[_LATEST, 0]
        gain += price * (totals[_BEYOND, 1] - totals[_LATEST, 1])
        if bound >= cutoff or gain <= 1e-13 * (totals[_LATEST, 2] + totals[_BEYOND, 2]):
            if sign * (totals[_SHORT, 1] - limit) >= -side.rounding:
                return bound, price, 1.0
            return bound, price, sign * (totals[_BEYOND, 1] - limit) / span
        _keep(work, np.int64(_BEYOND if sign * (totals[_LATEST, 1] - limit) > 0.0 else _SHORT))
    return np.nan, price, 0.0


@inlined
def _branching_column(side: Side, work: Workspace) -> int:
    """Of the integers on which the two solutions differ, the one that moves most weight; or -1."""
    chosen = -1
    for column in range(len(side.integer)):
        differs = side.integer[column] and work.x[_BEYOND, column] != work.x[_SHORT, column]
        if differs and (chosen < 0 or work.influence[column] > work.influence[chosen]):
            chosen = column
    return chosen


@inlined
def _load(paths: Paths, side: Side, work: Workspace, cost: Floats) -> bool:
    """Price the vertices. False if the cost might fall along a ray, where no vertex is optimal."""
    for vertex in range(len(work.vertex_cost)):
        work.vertex_cost[vertex] = 0.0
        for k in range(paths.first_entry[vertex], paths.first_entry[vertex + 1]):
            work.vertex_cost[vertex] += cost[paths.column[k]] * paths.entry[k]
    is_bounded = True
    for column in range(len(cost)):
        work.lower[column], work.upper[column] = side.lower[column], side.upper[column]
        is_bounded &= cost[column] >= 0.0 or not side.is_open_above[column]
        is_bounded &= cost[column] <= 0.0 or not side.is_open_below[column]
    return is_bounded


@kernel
def solve(
    paths: Paths,
    side: Side,
    work: Workspace,
    cost: Floats,
    x: Floats,
    is_warm: bool,
    accuracy: float,
) -> float:
    """As `DynamicProgram.solve`. The search is depth first."""
    work.operations[0], best, proven, price, depth = 0, 0.0 if is_warm else np.inf, np.inf, 0.0, 0
    if not _load(paths, side, work, cost):
        return np.nan
    for column in range(len(x) if is_warm else 0):
        best += cost[column] * x[column]
    while work.operations[0] < _MOST_OPERATIONS and depth < _MOST_DEPTH:
        cutoff = best - accuracy - 1e-12 * min(abs(best), 1e300)
        bound, price, share = _relax(paths, side, work, cost, price, cutoff)
        if np.isnan(bound):
            break
        chosen = _branching_column(side, work) if bound < cutoff and 0.0 < share < 1.0 else -1
        if chosen >= 0:
            one, other = work.x[_BEYOND, chosen], work.x[_SHORT, chosen]
            value, decision = one + share * (other - one), work.decisions[depth]
            below = min(max(np.floor(value), min(one, other)), max(one, other) - 1)
            lower, upper, goes_up = work.lower[chosen], work.upper[chosen], value - below > 0.5
            decision[0], decision[1], decision[2] = chosen, lower, upper
            decision[3], decision[4] = (lower, below) if goes_up else (below + 1, upper)
            decision[5], decision[6], depth = price, bound, depth + 1
            work.lower[chosen], work.upper[chosen] = (
                (below + 1, upper) if goes_up else (lower, below)
            )
            continue
        proven = min(proven, bound)
        value = (1.0 - share) * work.totals[_BEYOND, 0] + share * work.totals[_SHORT, 0]
        if bound < cutoff and value < best:
            best = value
            for column in range(len(x)):
                one, other = work.x[_BEYOND, column], work.x[_SHORT, column]
                x[column] = other if share == 1.0 else one + share * (other - one)
        while depth and work.decisions[depth - 1, 6] >= best - accuracy:
            depth -= 1
            decision = work.decisions[depth]
            proven, chosen = min(proven, decision[6]), int(decision[0])
            work.lower[chosen], work.upper[chosen] = decision[1], decision[2]
        if not depth:
            return proven if best < np.inf else np.nan
        decision = work.decisions[depth - 1]
        chosen, price, decision[6] = int(decision[0]), decision[5], np.inf
        work.lower[chosen], work.upper[chosen] = decision[3], decision[4]
    return np.nan

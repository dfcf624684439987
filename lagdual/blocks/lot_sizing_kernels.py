"""The compiled solver of a lot-sizing block: cheapest paths, and then facility location.

For one item at one plant, raising each period's dual in turn is exact whatever the signs of the
costs: A. Wagelmans, S. van Hoesel and A. Kolen, "Economic lot sizing: an O(n log n) algorithm that
runs in linear time in the Wagner-Whitin case". Otherwise the search is that of D. Erlenkotter,
"A dual-based procedure for uncapacitated facility location".
"""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Index, Ints
from lagdual.core.jit import inlined, kernel, subroutine

_FREE, _OPEN, _CLOSED = 0, 1, 2
# A search gives up after this many operations, and leaves the block to the MIP solver.
_MOST_OPERATIONS = 100_000_000


class Network(NamedTuple):
    """The arcs are the block's columns, and then slacks. Source 0 needs no setup."""

    tail: Ints  # by arc; -1 is the outside
    head: Ints
    take: Floats  # by arc: what one unit takes from its tail
    give: Floats
    least: Floats  # by arc: the flow that it has in any case
    most: Floats
    leaving: Ints  # the arcs by tail, without those of optional demands
    first_leaving: Ints
    supplying: Ints  # the arcs from the outside, by source
    first_supplying: Ints
    setup: Ints  # by source: its column
    node: Ints  # by demand
    amount: Floats
    outlet: Ints  # by demand: the arc on which it leaves if it is optional, and otherwise -1
    has_cycles: bool


class Checks(NamedTuple):
    """What facility location leaves out, beside the upper bounds. The rows read `<= 0`."""

    integer: Flags
    start: Ints
    column: Ints
    entry: Floats


class Workspace(NamedTuple):
    cost: Floats  # by arc
    flow: Floats
    distance: Floats  # by node: the cost of one unit there
    via: Ints
    waiting: Flags
    table: Floats  # by demand and source: the cost of meeting all of it
    dual: Floats  # by demand
    blocker: Ints  # by demand: the source that keeps its dual from rising
    fixed: Floats  # by source: its setup cost, if that is positive
    slack: Floats
    overpaid: Floats
    saving: Floats
    is_open: Flags
    is_best: Flags
    states: Ints  # the open nodes of the search: each source's state
    operations: Ints


def workspace(network: Network) -> Workspace:
    nodes, demands, sources = len(network.first_leaving) - 1, len(network.node), len(network.setup)
    return Workspace(
        np.zeros(len(network.tail)),
        np.zeros(len(network.tail)),
        np.empty(nodes),
        np.empty(nodes, np.int64),
        np.empty(nodes, bool),
        np.empty((demands, sources)),
        np.empty(demands),
        np.empty(demands, np.int64),
        np.zeros(sources),
        np.zeros(sources),
        np.zeros(sources),
        np.zeros(sources),
        np.zeros(sources, bool),
        np.zeros(sources, bool),
        np.empty((sources + 1, sources), np.int8),
        np.zeros(1, np.int64),
    )


@subroutine
def _cheapest_paths(net: Network, work: Workspace, source: Index) -> bool:
    """Bellman and Ford's method from a source, or with -1 from all nodes at once.

    False if more flow than is demanded would lower the cost.
    """
    distance, waiting = work.distance, work.waiting
    for node in range(len(distance)):
        distance[node], work.via[node], waiting[node] = (
            0.0 if source < 0 else np.inf,
            -1,
            source < 0,
        )
    for k in range(net.first_supplying[source], net.first_supplying[source + 1]):
        arc = net.supplying[k]
        head, price = net.head[arc], work.cost[arc] / net.give[arc]
        if price < distance[head]:
            distance[head], work.via[head], waiting[head] = price, arc, True
    for _ in range(len(distance) + 1):
        again = False
        work.operations[0] += len(distance) + len(net.leaving)
        for node in range(len(distance)):
            if not waiting[node]:
                continue
            waiting[node] = False
            for k in range(net.first_leaving[node], net.first_leaving[node + 1]):
                arc = net.leaving[k]
                head, paid = net.head[arc], distance[node] * net.take[arc] + work.cost[arc]
                if head < 0:
                    if paid < 0.0 and source >= 0:
                        return False
                elif paid < (distance[head] - 1e-14 * abs(paid)) * net.give[arc]:
                    distance[head], work.via[head], waiting[head] = paid / net.give[arc], arc, True
                    again |= head < node
        if not again:
            return True
    return False


@inlined
def _cost_of_meeting(net: Network, work: Workspace, demand: int) -> float:
    outlet, price = net.outlet[demand], work.distance[net.node[demand]]
    if price == np.inf:
        return np.inf
    return net.amount[demand] * (price + (work.cost[outlet] / net.take[outlet]) * (outlet >= 0))


@subroutine
def _ascend(work: Workspace, state: Ints, in_turn: bool) -> float:
    """Dual ascent, which returns a bound. The duals rise together, or each in turn to its end."""
    table, dual, slack, bound, rising = work.table, work.dual, work.slack, 0.0, len(work.dual)
    for source in range(len(slack)):
        slack[source] = work.fixed[source] * (state[source] == _FREE)
        bound += work.fixed[source] * (state[source] == _OPEN)
    for demand in range(len(dual)):
        dual[demand], work.blocker[demand] = np.inf, -1
        for source in range(len(slack)):
            if state[source] != _CLOSED:
                dual[demand] = min(dual[demand], table[demand, source])
        if dual[demand] == np.inf:
            return np.inf
    while rising:
        for demand in range(len(dual)):
            while work.blocker[demand] < 0:
                level, room, following, tightest = dual[demand], np.inf, np.inf, 0
                for source in range(len(slack)):
                    if state[source] == _CLOSED:
                        continue
                    if table[demand, source] > level:
                        following = min(following, table[demand, source])
                    elif slack[source] < room:
                        room, tightest = slack[source], source
                if room <= following - level:
                    work.blocker[demand], following, rising = tightest, level + room, rising - 1
                step, dual[demand] = min(room, following - level), following
                for source in range(len(slack)):
                    slack[source] -= step * (table[demand, source] <= level)
                work.operations[0] += 2 * len(slack)
                if not in_turn:
                    break
    size = bound
    for value in dual:
        bound, size = bound + value, size + abs(value)
    return bound - 1e-14 * size


@subroutine
def _evaluate(work: Workspace) -> float:
    """The cost with the open sources. Also what closing each saves, and what it is overpaid."""
    table, total = work.table, 0.0
    for source in range(len(work.fixed)):
        total += work.fixed[source] * work.is_open[source]
        work.saving[source], work.overpaid[source] = work.fixed[source] * work.is_open[source], 0.0
    for demand in range(len(table)):
        first, second, nearest = np.inf, np.inf, 0
        for source in range(len(work.fixed)):
            if work.is_open[source] and table[demand, source] < second:
                second = max(first, table[demand, source])
                if table[demand, source] < first:
                    first, nearest = table[demand, source], source
        total += first
        if first < np.inf:
            work.saving[nearest] -= second - first
        for source in range(len(work.fixed) if second < work.dual[demand] else 0):
            if work.is_open[source] and table[demand, source] < work.dual[demand]:
                work.overpaid[source] += work.dual[demand] - second
    work.operations[0] += table.size
    return total


@inlined
def _open_blockers(work: Workspace, state: Ints) -> None:
    """From the last demand back, open what blocks each one that no open source serves yet."""
    for source in range(len(state)):
        work.is_open[source] = state[source] == _OPEN
    for demand in range(len(work.dual) - 1, -1, -1):
        is_served = False
        for source in range(len(state)):
            is_served |= work.is_open[source] and work.table[demand, source] <= work.dual[demand]
        work.is_open[work.blocker[demand]] |= not is_served


@subroutine
def _keep_after_dropping(work: Workspace, total: float, best: float) -> float:
    """Close sources while that saves, and keep the result if it beats `best`."""
    while total < np.inf:
        dropped = 0
        for source in range(len(work.saving)):
            dropped = source if work.saving[source] > max(work.saving[dropped], 0.0) else dropped
        if not dropped:
            break
        work.is_open[dropped] = False
        total = _evaluate(work)
    for source in range(len(work.fixed) if total < best else 0):
        work.is_best[source] = work.is_open[source]
    return min(total, best)


@inlined
def _search(work: Workspace, best: float, accuracy: float) -> float:
    """Depth-first branch-and-bound on the sources. Returns a bound, or NaN if it gives up."""
    states, waiting, proven, in_turn = work.states, 1, np.inf, True
    for source in range(len(work.fixed)):
        states[0, source] = _FREE if work.fixed[source] > 0.0 else _OPEN
    while waiting:
        if work.operations[0] > _MOST_OPERATIONS:
            return np.nan
        state, chosen = states[waiting - 1], 0
        bound = _ascend(work, state, in_turn)
        if bound < best - accuracy:
            _open_blockers(work, state)
            total = _evaluate(work)
            for source in range(len(state)):
                if state[source] == _FREE and work.overpaid[source] > work.overpaid[chosen] * (
                    chosen > 0
                ):
                    chosen = source
            best = _keep_after_dropping(work, total, best)
        cutoff = best - accuracy - 1e-12 * abs(best)
        if bound >= cutoff or bound == np.inf or not chosen:
            proven, waiting = min(proven, bound), waiting - 1
        elif not in_turn:
            for source in range(len(state)):
                if state[source] == _FREE and bound + work.slack[source] >= cutoff:
                    state[source], proven = _CLOSED, min(proven, bound + work.slack[source])
                states[waiting, source] = state[source]
            state[chosen], states[waiting, chosen], waiting = _CLOSED, _OPEN, waiting + 1
        in_turn = False
    return proven if best < np.inf else np.nan


@inlined
def _send(net: Network, work: Workspace) -> bool:
    """Meet each demand from its nearest open source. False if a path does not end."""
    for arc in range(len(work.flow)):
        work.flow[arc] = net.least[arc]
    for demand in range(len(net.node)):
        work.blocker[demand] = 0
        for source in range(len(work.fixed)):
            nearest = work.table[demand, work.blocker[demand]]
            if work.is_best[source] and work.table[demand, source] < nearest:
                work.blocker[demand] = source
    for source in range(len(work.fixed)):
        is_used = False
        for demand in range(len(net.node) if work.is_best[source] else 0):
            outlet, node, amount = net.outlet[demand], net.node[demand], net.amount[demand]
            if work.blocker[demand] != source or (outlet >= 0 and work.table[demand, source] >= 0):
                continue
            is_used = is_used or _cheapest_paths(net, work, np.int64(source))
            if outlet >= 0:
                work.flow[outlet] = net.most[outlet]
            for _ in range(len(work.via)):
                arc = work.via[node]
                work.flow[arc] += amount / net.give[arc]
                node, amount = net.tail[arc], amount / net.give[arc] * net.take[arc]
                if node < 0:
                    break
            if node >= 0:
                return False
        if source:
            work.flow[net.setup[source]] = is_used or work.cost[net.setup[source]] < 0.0
    return True


@inlined
def _is_feasible(net: Network, checks: Checks, flow: Floats) -> bool:
    for arc in range(len(flow)):
        rounding = 1e-13 * (abs(flow[arc]) + abs(net.least[arc]))
        is_integer = arc < len(checks.integer) and checks.integer[arc]
        value = min(np.rint(flow[arc]) if is_integer else flow[arc], net.most[arc])
        if abs(value - flow[arc]) > rounding:
            return False
        flow[arc] = value
    for row in range(len(checks.start) - 1):
        total = size = 0.0
        for k in range(checks.start[row], checks.start[row + 1]):
            term = checks.entry[k] * flow[checks.column[k]]
            total, size = total + term, size + abs(term)
        if total > 1e-14 * size:
            return False
    return True


@kernel
def solve(
    net: Network,
    checks: Checks,
    work: Workspace,
    cost: Floats,
    x: Floats,
    is_warm: bool,
    accuracy: float,
) -> float:
    """As `DynamicProgram.solve`."""
    work.operations[0], constant = 0, 0.0
    for column in range(len(cost)):
        work.cost[column] = cost[column]
        constant += cost[column] * net.least[column]
    if net.has_cycles and not _cheapest_paths(net, work, np.int64(-1)):
        return np.nan
    work.is_open[0] = True
    for source in range(len(net.setup)):
        if not _cheapest_paths(net, work, np.int64(source)):
            return np.nan
        for demand in range(len(net.node)):
            work.table[demand, source] = _cost_of_meeting(net, work, demand)
        if source:
            setup = net.setup[source]
            work.fixed[source], constant = max(cost[setup], 0.0), constant + min(cost[setup], 0.0)
            work.is_open[source] = cost[setup] <= 0.0 or (is_warm and x[setup] != 0.0)
    for demand in range(len(net.node)):
        work.dual[demand] = -np.inf
        if net.outlet[demand] >= 0:
            work.table[demand, 0] = min(work.table[demand, 0], 0.0)
    bound = _search(work, _keep_after_dropping(work, _evaluate(work), np.inf), accuracy)
    if np.isnan(bound) or not _send(net, work) or not _is_feasible(net, checks, work.flow):
        return np.nan
    for column in range(len(x)):
        x[column] = work.flow[column]
    return constant + bound

"""Blocks that send one amount from a source to a sink: recognizing them, and their cheapest paths.

Costs that are not negative go to Dijkstra's algorithm, and others to Bellman and Ford's. With a
negative cycle the cheapest flow is more than a path, so the general oracle takes that call.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from lagdual.blocks.networks import in_order_of_flow, row_factors
from lagdual.blocks.pricing_round import BlockSolver, PricingRound
from lagdual.core.arrays import Flags, Floats, Ints, group_by, starts_from_counts, sums_by
from lagdual.core.budget import charge
from lagdual.core.jit import inlined, kernel, subroutine
from lagdual.model.linear import ROUNDING, SOLVER_TOL, LinearModel
from lagdual.model.partition import Partition

_ARC_WORK = 2e-8


class Networks(NamedTuple):
    """One graph for each block. Flows count from the columns' lower bounds."""

    first_node: Ints  # by block
    source: Ints
    sink: Ints
    first_arc: Ints  # by node: the arcs that leave it
    tail: Ints  # by arc
    head: Ints
    column: Ints
    unused: Floats  # the column's value off the path
    used: Floats  # its value on the path; infinite if that is beyond its bound


class Workspace(NamedTuple):
    distance: Floats  # by node
    via: Ints  # the arc that gave the distance, or -1
    waiting: Flags  # whether the distance has fallen since the node's arcs were last tried
    walk: Ints  # the node from which the search for a cycle came here
    heap_key: Floats
    heap_node: Ints


class PathBlocks:
    """Solves all path blocks. One with no optimal path goes to the solver `general(block)`."""

    def __init__(
        self, blocks: Ints, networks: Networks, general: Callable[[int], BlockSolver]
    ) -> None:
        self.blocks, self.networks = blocks, networks
        self.general = cache(general)
        nodes = networks.first_node[-1]
        room = 1 + np.diff(networks.first_arc[networks.first_node]).max()
        self.work = Workspace(
            np.empty(nodes),
            np.empty(nodes, np.int64),
            np.empty(nodes, bool),
            np.empty(nodes, np.int64),
            np.empty(room),
            np.empty(room, np.int64),
        )
        self.found = np.zeros(len(blocks), bool)

    def solve(self, pricing: PricingRound) -> None:
        _solve_blocks(self.networks, pricing.cost, self.work, pricing.x, self.found)
        charge(_ARC_WORK * int(self.networks.first_arc[-1]))
        solved = self.blocks[self.found]
        pricing.solved[solved] = True
        pricing.loss[solved] = 0.0
        for block in self.blocks[~self.found].tolist():
            self.general(block).solve(pricing)


class _Rows(NamedTuple):
    """The rows as `Σ ±flow = supply`, and the entries of the columns that are not fixed."""

    supply: Floats  # by row
    row: Ints  # by entry
    column: Ints
    sign: Floats


class _Graph(NamedTuple):
    """A node for each row, then one for each block's redundant row, which may have no arcs."""

    block: Ints  # by node
    supply: Floats
    tail: Ints  # by column
    head: Ints


def recognize_paths(
    model: LinearModel,
    partition: Partition,
    candidates: Flags,
    general: Callable[[int], BlockSolver],
) -> PathBlocks | None:
    """The candidates that are path problems. `model` has their rows and tightened bounds."""
    # Each test costs more than the one before, and most models fail the first.
    taken = candidates & (np.diff(partition.row_groups[1]) > 0)
    _reject(taken, partition.of_row, model.row_lower != model.row_upper)
    if not taken.any():
        return None
    entries = np.bincount(model.matrix.indices, minlength=len(model.lower))
    _reject(taken, partition.of_column, (entries > 2) | np.isinf(model.lower))
    if not taken.any():
        return None
    rows = _unit_rows(model, partition, taken)
    if not taken.any():
        return None
    graph = _orient(rows, partition, taken)
    amount = _amounts(model, partition, graph, taken)
    if not taken.any():
        return None
    return PathBlocks(np.flatnonzero(taken), _pack(model, partition, graph, amount, taken), general)


def _reject(taken: Flags, block: Ints, wrong: Flags) -> None:
    taken[block[wrong & (block >= 0)]] = False


def _unit_rows(model: LinearModel, partition: Partition, taken: Flags) -> _Rows:
    """Scale the rows. Rejects blocks with uneven coefficients, or more than two supplies."""
    count, ours = len(model.row_lower), taken[partition.of_column[model.matrix.indices]]
    row, column, value = model.entry_row[ours], model.matrix.indices[ours], model.matrix.data[ours]
    unit = np.zeros(count)
    unit[row] = np.abs(value)
    uneven = (np.abs(np.abs(value) - unit[row]) > ROUNDING * unit[row]) | (value == 0)
    _reject(taken, partition.of_column[column], uneven)

    # Tightening may have fixed an arc, or raised its lower bound, which moves the supply on.
    lower = np.where(np.isinf(model.lower), 0.0, model.lower)
    rest = np.where(unit > 0, model.row_lower - model.matrix @ lower, 0.0)
    rest[np.abs(rest) <= ROUNDING * (model.absolute_matrix @ np.abs(lower))] = 0.0
    taken &= np.isin(np.bincount(partition.of_row[rest != 0], minlength=len(taken)), (1, 2))
    ours = taken[partition.of_column[column]]
    supply = rest / np.where(unit > 0, unit, 1.0)
    return _Rows(supply, row[ours], column[ours], np.sign(value[ours]))


def _orient(rows: _Rows, partition: Partition, taken: Flags) -> _Graph:
    """Negate rows so that each arc leaves one node and enters another, or reject their block."""
    count = len(rows.supply)
    flip = row_factors(rows.row, rows.column, rows.sign, count)
    sign = rows.sign * flip[rows.row]
    net = sums_by(rows.column, sign, len(partition.of_column))
    _reject(taken, partition.of_column, np.abs(net) > 1)

    tail, head = count + partition.of_column, count + partition.of_column
    tail[rows.column[sign > 0]] = rows.row[sign > 0]
    head[rows.column[sign < 0]] = rows.row[sign < 0]
    supply, block = rows.supply * flip, partition.of_row.clip(min=0)
    left_out = -sums_by(block, supply, len(taken))
    left_out[np.abs(left_out) <= ROUNDING * sums_by(block, np.abs(supply), len(taken))] = 0.0
    of_node = np.append(partition.of_row, np.arange(len(taken)))
    return _Graph(of_node, np.append(supply, left_out), tail, head)


def _amounts(model: LinearModel, partition: Partition, graph: _Graph, taken: Flags) -> Floats:
    """What each block sends. Rejects those in which one path cannot carry it all."""
    count, block = len(taken), partition.of_column
    sources, sinks = graph.supply > 0, graph.supply < 0
    for ends in (sources, sinks):
        taken &= np.bincount(graph.block[ends], minlength=count) == 1
    amount = sums_by(graph.block[sources], graph.supply[sources], count)
    _reject(taken, block, model.upper < amount[block] * (1 - ROUNDING))

    integer = sums_by(block, model.integer, count) > 0
    taken &= ~integer | (np.abs(amount - amount.round()) <= ROUNDING * amount)
    # With integer bounds too, the block's LP is its convex hull whatever the cycles carry.
    room = np.nan_to_num(model.upper - model.lower, posinf=0.0)
    _reject(taken, block, integer[block] & (np.abs(room - room.round()) > SOLVER_TOL))
    return np.where(integer, amount.round(), amount)


def _pack(
    model: LinearModel, partition: Partition, graph: _Graph, amount: Floats, taken: Flags
) -> Networks:
    columns = np.flatnonzero(taken[partition.of_column])
    nodes = _in_order_of_flow(graph, columns, taken)
    number = np.empty(len(graph.block), np.int64)
    number[nodes] = np.arange(len(nodes))
    by_tail, first_arc = group_by(number[graph.tail[columns]], len(nodes))
    columns = columns[by_tail]
    lower, upper = model.lower[columns], model.upper[columns]
    used = lower + amount[partition.of_column[columns]]
    return Networks(
        starts_from_counts(np.bincount(graph.block[nodes], minlength=len(taken))[taken]),
        np.flatnonzero(graph.supply[nodes] > 0),
        np.flatnonzero(graph.supply[nodes] < 0),
        first_arc,
        number[graph.tail[columns]],
        number[graph.head[columns]],
        columns,
        lower,
        np.where(used - ROUNDING * np.abs(used) <= upper, np.minimum(used, upper), np.inf),
    )


def _in_order_of_flow(graph: _Graph, columns: Ints, taken: Flags) -> Ints:
    """The nodes by block, in topological order if there is one: Bellman–Ford needs one pass."""
    nodes = np.flatnonzero(taken[graph.block] & (graph.block >= 0))
    roots = nodes[np.argsort(graph.supply[nodes] <= 0, kind="stable")]
    order = in_order_of_flow(graph.tail[columns], graph.head[columns], roots, len(graph.block))
    return order[np.argsort(graph.block[order], kind="stable")]


@inlined
def _push(keys: Floats, nodes: Ints, size: int, key: float, node: int) -> None:
    place = size
    while place and keys[(place - 1) >> 1] > key:
        parent = (place - 1) >> 1
        keys[place], nodes[place] = keys[parent], nodes[parent]
        place = parent
    keys[place], nodes[place] = key, node


@inlined
def _drop_top(keys: Floats, nodes: Ints, last: int) -> None:
    place, child = 0, 1
    while child < last:
        if child + 1 < last and keys[child + 1] < keys[child]:
            child += 1
        if keys[child] >= keys[last]:
            break
        keys[place], nodes[place] = keys[child], nodes[child]
        place, child = child, 2 * child + 1
    keys[place], nodes[place] = keys[last], nodes[last]


@subroutine
def _dijkstra(net: Networks, cost: Floats, work: Workspace, source: int, sink: int) -> None:
    distance, keys, nodes = work.distance, work.heap_key, work.heap_node
    keys[0], nodes[0], size = 0.0, source, 1
    while size and keys[0] < distance[sink]:
        key, node = keys[0], nodes[0]
        size -= 1
        _drop_top(keys, nodes, size)
        if key > distance[node]:  # The node has been queued again since.
            continue
        for arc in range(net.first_arc[node], net.first_arc[node + 1]):
            head, reached = net.head[arc], key + cost[net.column[arc]]
            if reached < distance[head]:
                distance[head], work.via[head] = reached, arc
                _push(keys, nodes, size, reached, head)
                size += 1


@inlined
def _closes_cycle(tail: Ints, via: Ints, walk: Ints, begin: int, end: int) -> bool:
    """Whether the arcs that gave the distances form a cycle. Only a negative one can do that."""
    for node in range(begin, end):
        walk[node] = -1
    for start in range(begin, end):
        node = start
        while walk[node] < 0 and via[node] >= 0:
            walk[node] = start
            node = tail[via[node]]
        if walk[node] == start:
            return True
    return False


@subroutine
def _bellman_ford(net: Networks, cost: Floats, work: Workspace, begin: int, end: int) -> bool:
    """Lower the distances from the waiting nodes on. False if a negative cycle is in reach."""
    distance, waiting = work.distance, work.waiting
    for _ in range(end - begin):
        again = False
        for node in range(begin, end):
            if not waiting[node]:
                continue
            waiting[node] = False
            for arc in range(net.first_arc[node], net.first_arc[node + 1]):
                head, reached = net.head[arc], distance[node] + cost[net.column[arc]]
                if reached < distance[head]:
                    distance[head], work.via[head], waiting[head] = reached, arc, True
                    again |= head < node
        if _closes_cycle(net.tail, work.via, work.walk, begin, end):
            return False
        if not again:
            return True
    return False


@inlined
def _search(net: Networks, cost: Floats, work: Workspace, block: int) -> bool:
    """Find a shortest path, in `work.via`. False if there is none, or a negative cycle exists."""
    begin, end = net.first_node[block], net.first_node[block + 1]
    source, sink = net.source[block], net.sink[block]
    for node in range(begin, end):
        work.distance[node], work.via[node], work.waiting[node] = np.inf, -1, False
    work.distance[source], work.waiting[source] = 0.0, True
    negative = False
    for arc in range(net.first_arc[begin], net.first_arc[end]):
        negative |= cost[net.column[arc]] < 0.0
    if not negative:
        _dijkstra(net, cost, work, source, sink)
        return work.via[sink] >= 0
    if not _bellman_ford(net, cost, work, begin, end) or work.via[sink] < 0:
        return False
    # Flow may also go round a cycle that the source cannot reach.
    for node in range(begin, end):
        work.waiting[node] = work.distance[node] == np.inf
        work.distance[node] = 0.0 if work.waiting[node] else -np.inf
    return _bellman_ford(net, cost, work, begin, end)


@inlined
def _send(net: Networks, via: Ints, block: int, x: Floats) -> bool:
    """Write the path into x, unless a lower bound has left one of its arcs too little room."""
    arc = via[net.sink[block]]
    while arc >= 0:
        if net.used[arc] == np.inf:
            return False
        arc = via[net.tail[arc]]
    begin, end = net.first_node[block], net.first_node[block + 1]
    for arc in range(net.first_arc[begin], net.first_arc[end]):
        x[net.column[arc]] = net.unused[arc]
    arc = via[net.sink[block]]
    while arc >= 0:
        x[net.column[arc]] = net.used[arc]
        arc = via[net.tail[arc]]
    return True


@kernel
def _solve_blocks(net: Networks, cost: Floats, work: Workspace, x: Floats, found: Flags) -> None:
    """Write each block's shortest path into x. Where none is `found`, x is left as it was."""
    for block in range(len(found)):
        found[block] = _search(net, cost, work, block)
        if found[block]:
            found[block] = _send(net, work.via, block, x)

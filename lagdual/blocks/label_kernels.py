"""Labelling for shortest paths with resources, from both ends.

A label is a path from one end. It remembers only those of its nodes that are near to its last one,
which is the ng-relaxation of R. Baldacci, A. Mingozzi and R. Roberti, "New route relaxation and
pricing strategies for the vehicle routing problem". Subset-row cuts enter as in M. Jepsen,
B. Petersen, S. Spoorendonk and D. Pisinger, "Subset-row inequalities applied to the vehicle-routing
problem with time windows". The backward search is the forward one on negated resources.
"""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.bits import ONE, lowest_bit
from lagdual.core.jit import inlined, kernel, subroutine

DONE, OUT_OF_ROOM, OUT_OF_WORK = 0, 1, 2


class Direction(NamedTuple):
    """The arcs that may be used, as seen from the source or from the sink."""

    start: int
    first: Ints  # by node: where its arcs begin
    arc: Ints  # by place
    head: Ints
    least: Floats  # by node and resource
    most: Floats


class Prices(NamedTuple):
    cost: Floats  # by arc
    use: Floats  # by arc and resource
    cuts: Ints  # by arc: the subset-row cuts that it counts for, as bits
    penalty: Floats  # by cut
    bit: Ints  # by node: its number among those to visit at most once, or -1
    memory: Ints  # by node: those that a label there remembers


class Labels(NamedTuple):
    cost: Floats
    node: Ints
    parent: Ints
    arc: Ints
    used: Floats  # by label and resource
    visited: Ints
    halves: Ints  # by label: the cuts on which it has paid for half
    heap: Ints
    # Each node's finished labels lie together, the cheapest first.
    begin: Ints
    size: Ints
    room: Ints
    listed: Ints
    listed_cost: Floats
    counts: Ints  # the labels made, the places listed, and the operations


def labels(count: int, nodes: int, resources: int, words: int, cut_words: int) -> Labels:
    return Labels(
        np.zeros(count),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros(count, np.int32),
        np.zeros((count, resources)),
        np.zeros((count, words), np.uint64),
        np.zeros((count, cut_words), np.uint64),
        np.zeros(count, np.int32),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(nodes, np.int64),
        np.zeros(2 * count, np.int32),
        np.zeros(2 * count),
        np.zeros(3, np.int64),
    )


@inlined
def _paid(bits: int, word: int, penalty: Floats) -> float:
    total = 0.0
    while bits:
        total, bits = total + penalty[64 * word + lowest_bit(bits)], bits & (bits - ONE)
    return total


@inlined
def _is_dominated(own: Labels, label: int, penalty: Floats, is_rough: bool) -> bool:
    """The rough test looks only at the cost and the resources, and so may lose the best path."""
    node, cost = own.node[label], own.cost[label]
    used, visited, halves = own.used, own.visited, own.halves
    first = place = own.begin[node]
    end, is_dominated = first + own.size[node], False
    while place < end and not is_dominated and own.listed_cost[place] <= cost + 1e-12 * abs(cost):
        other, total, is_dominated = own.listed[place], own.listed_cost[place], True
        place += 1
        if not is_rough:
            for word in range(visited.shape[1]):
                is_dominated &= not visited[other, word] & ~visited[label, word]
            if not is_dominated:
                continue
        for resource in range(used.shape[1]):
            is_dominated &= used[other, resource] <= used[label, resource]
        if is_dominated and not is_rough:
            for word in range(halves.shape[1]):
                total += _paid(halves[other, word] & ~halves[label, word], word, penalty)
            is_dominated = total <= cost + 1e-12 * abs(cost)
    own.counts[2] += place - first + 8
    return is_dominated


@inlined
def _finish(own: Labels, label: int) -> bool:
    """List a label at its node. False if there is no room."""
    node = own.node[label]
    size = own.size[node]
    if size == own.room[node]:
        begin, own.room[node] = own.counts[1], 2 * size + 4
        own.counts[1] += own.room[node]
        if own.counts[1] > len(own.listed):
            return False
        for place in range(size):
            own.listed[begin + place] = own.listed[own.begin[node] + place]
            own.listed_cost[begin + place] = own.listed_cost[own.begin[node] + place]
        own.begin[node] = begin
    place, own.size[node] = own.begin[node] + size, size + 1
    while place > own.begin[node] and own.listed_cost[place - 1] > own.cost[label]:
        own.listed[place], own.listed_cost[place] = (
            own.listed[place - 1],
            own.listed_cost[place - 1],
        )
        place -= 1
    own.listed[place], own.listed_cost[place] = label, own.cost[label]
    return True


@inlined
def _is_before(own: Labels, one: int, other: int) -> bool:
    if own.used[one, 0] != own.used[other, 0]:
        return own.used[one, 0] < own.used[other, 0]
    return own.cost[one] < own.cost[other]


@inlined
def _pop(own: Labels, waiting: int) -> int:
    """Take the first of the `waiting` labels from the heap."""
    heap, place = own.heap, 0
    label, last = heap[0], heap[waiting - 1]
    while 2 * place + 2 < waiting:
        child = 2 * place + 1
        if child + 2 < waiting and _is_before(own, heap[child + 1], heap[child]):
            child += 1
        if not _is_before(own, heap[child], last):
            break
        heap[place], place = heap[child], child
    heap[place] = last
    return label


@kernel
def extend(
    way: Direction, prices: Prices, own: Labels, half: float, is_rough: bool, limit: int
) -> int:
    """Make all undominated labels whose first resource is at most `half`."""
    own.size[:], own.room[:], own.counts[:] = 0, 0, 0
    own.cost[0], own.node[0], own.parent[0], own.heap[0] = 0.0, way.start, -1, 0
    own.visited[0, :], own.halves[0, :] = 0, 0
    for resource in range(own.used.shape[1]):
        own.used[0, resource] = way.least[way.start, resource]
    waiting = new = 1
    while waiting:
        label, waiting = _pop(own, waiting), waiting - 1
        if _is_dominated(own, label, prices.penalty, is_rough):
            continue
        node = own.node[label]
        if not _finish(own, label) or new + way.first[node + 1] - way.first[node] >= len(own.cost):
            return OUT_OF_ROOM
        own.counts[2] += 20 + 2 * (way.first[node + 1] - way.first[node])
        if own.counts[2] > limit:
            return OUT_OF_WORK
        for place in range(way.first[node], way.first[node + 1]):
            arc, head = way.arc[place], way.head[place]
            bit, fits = prices.bit[head], True
            if bit >= 0 and own.visited[label, bit >> 6] >> np.uint64(bit & 63) & ONE:
                continue
            for resource in range(own.used.shape[1]):
                used = own.used[label, resource] + prices.use[arc, resource]
                own.used[new, resource] = used = max(used, way.least[head, resource])
                fits &= used <= way.most[head, resource]
            if not fits or own.used[new, 0] > half:
                continue
            cost = own.cost[label] + prices.cost[arc]
            for word in range(own.halves.shape[1]):
                cost += _paid(
                    own.halves[label, word] & prices.cuts[arc, word], word, prices.penalty
                )
                own.halves[new, word] = own.halves[label, word] ^ prices.cuts[arc, word]
            for word in range(own.visited.shape[1]):
                own.visited[new, word] = own.visited[label, word] & prices.memory[head, word]
            if bit >= 0:
                own.visited[new, bit >> 6] |= ONE << np.uint64(bit & 63)
            own.cost[new], own.node[new], own.parent[new], own.arc[new] = cost, head, label, arc
            if _is_dominated(own, new, prices.penalty, is_rough):
                continue
            slot = waiting
            while slot and _is_before(own, new, own.heap[(slot - 1) >> 1]):
                own.heap[slot], slot = own.heap[(slot - 1) >> 1], (slot - 1) >> 1
            own.heap[slot], waiting, new = new, waiting + 1, new + 1
    own.counts[0] = new
    return DONE


@subroutine
def _cheapest_end(
    prices: Prices, ahead: Labels, behind: Labels, label: int, arc: int, head: int, below: float
) -> tuple[float, int]:
    """The cheapest way to finish a forward label by this arc, if it costs less than `below`."""
    cost, best, spare = ahead.cost[label] + prices.cost[arc], -1, ahead.counts[0]
    for word in range(ahead.halves.shape[1]):
        cost += _paid(ahead.halves[label, word] & prices.cuts[arc, word], word, prices.penalty)
        ahead.halves[spare, word] = ahead.halves[label, word] ^ prices.cuts[arc, word]
    first = place = behind.begin[head]
    while place < first + behind.size[head] and cost + behind.listed_cost[place] < below:
        other, total, fits = behind.listed[place], cost + behind.listed_cost[place], True
        place += 1
        for resource in range(ahead.used.shape[1]):
            used = ahead.used[label, resource] + prices.use[arc, resource]
            fits &= used <= -behind.used[other, resource]
        for word in range(ahead.visited.shape[1]):
            fits &= not ahead.visited[label, word] & behind.visited[other, word]
        if fits:
            for word in range(ahead.halves.shape[1]):
                both = ahead.halves[spare, word] & behind.halves[other, word]
                total += _paid(both, word, prices.penalty)
            if total < below:
                below, best = total, other
    ahead.counts[2] += place - first + 6
    return below, best


@kernel
def join(
    way: Direction,
    prices: Prices,
    ahead: Labels,
    behind: Labels,
    half: float,
    limit: int,
    below: Floats,
    ends: Ints,
) -> int:
    """For each arc: the cheapest path that passes `half` there, if it costs less than `below`.

    `ends` gets its two labels. With `half` at -inf, every path over the arc counts.
    """
    sink = behind.node[0]
    for node in range(len(ahead.size)):
        for place in range(way.first[node], way.first[node + 1]):
            arc, head = way.arc[place], way.head[place]
            if not behind.size[head]:
                continue
            least = prices.cost[arc] + behind.listed_cost[behind.begin[head]]
            for slot in range(ahead.begin[node], ahead.begin[node] + ahead.size[node]):
                if ahead.listed_cost[slot] + least >= below[arc]:
                    break
                label = ahead.listed[slot]
                arrival = max(ahead.used[label, 0] + prices.use[arc, 0], way.least[head, 0])
                if (arrival > half or head == sink) and arrival <= way.most[head, 0]:
                    found = _cheapest_end(prices, ahead, behind, label, arc, head, below[arc])
                    if found[1] >= 0:
                        below[arc], ends[arc, 0], ends[arc, 1] = found[0], label, found[1]
            if ahead.counts[2] > limit:
                return OUT_OF_WORK
    return DONE

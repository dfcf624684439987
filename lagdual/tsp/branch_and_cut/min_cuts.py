"""Minimum cuts by augmenting paths: all small ones, or the Gomory–Hu tree of those between pairs.

The tree is built as in D. Gusfield, "Very simple methods for all pairs network flow analysis".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Index, Ints
from lagdual.core.budget import charge
from lagdual.core.jit import inlined, kernel, subroutine
from lagdual.tsp.branch_and_cut.adjacency import Adjacency

_EMPTY = 1e-9  # An arc with less room than this is full.
# A kernel returns to Python after visiting so many nodes, so that the limits are heeded.
_BATCH = 5_000_000
_VISIT_WORK = 1.5e-8
# The entries of `_Flows.counts`. The last search has reached so many nodes.
_SEARCHES, _VISITS, _REACHED = range(3)


class CutTree(NamedTuple):
    """Each node but the root, 0, stands for the cut around its subtree."""

    parent: Ints
    place: Ints
    """In preorder, so that a subtree is an interval."""
    size: Ints

    def side(self, node: int) -> Flags:
        return (self.place >= self.place[node]) & (self.place < self.place[node] + self.size[node])


class _Flows(NamedTuple):
    tail: Ints
    room: Floats
    leader: Ints
    """A node that no small cut parts from its leader is as good a sink as that."""
    seen: Ints
    """The last search that has reached each node."""
    via: Ints
    queue: Ints
    counts: Ints

    @classmethod
    def none(cls, ends: Ints, capacity: Floats, nodes: int) -> _Flows:
        seen, via, queue = np.zeros((3, nodes), np.int64)
        leader, counts = np.arange(nodes), np.zeros(3, np.int64)
        return cls(ends.ravel(), capacity.repeat(2), leader, seen, via, queue, counts)


@inlined
def _reach(graph: Adjacency, flows: _Flows, source: int, target: int) -> Index:
    """Breadth-first search along arcs with room. Returns a node that `target` leads, or -1."""
    _, room, leader, seen, via, queue, counts = flows
    counts[_SEARCHES] += 1
    stamp, done, count, sink = counts[_SEARCHES], 0, 1, np.int64(-1)
    seen[source], queue[0] = stamp, source
    while done < count and sink < 0:
        node = queue[done]
        done += 1
        for k in range(graph.start[node], graph.start[node + 1]):
            head = graph.head[k]
            if seen[head] != stamp and room[graph.arc[k]] > _EMPTY:
                seen[head], via[head], queue[count] = stamp, graph.arc[k], head
                count, sink = count + 1, np.int64(head) if leader[head] == target else sink
    counts[_REACHED], counts[_VISITS] = count, counts[_VISITS] + count
    return sink


@subroutine
def _max_flow(graph: Adjacency, flows: _Flows, source: int, target: int, enough: float) -> float:
    """If the flow to the sinks is less than `enough`, the queue holds a minimum cut's near side."""
    tail, room, via, total = flows.tail, flows.room, flows.via, 0.0
    while total < enough:
        sink = _reach(graph, flows, source, target)
        if sink < 0:
            break
        amount, node = np.inf, sink
        while node != source:
            amount, node = min(amount, float(room[via[node]])), tail[via[node]]
        node, total = sink, total + amount
        while node != source:
            room[via[node]] -= amount
            room[via[node] ^ 1] += amount
            node = tail[via[node]]
    return total


@kernel
def _join(
    graph: Adjacency, flows: _Flows, order: Ints, first: int, limit: float
) -> tuple[int, bool]:
    """Make nodes sinks, until one has a small cut. Returns how many, and whether that is so."""
    for done in range(len(order)):
        is_small = _max_flow(graph, flows, order[done], first, limit) < limit
        flows.leader[order[done]] = first
        if is_small or flows.counts[_VISITS] > _BATCH:
            return done + 1, is_small
    return len(order), False


def small_cuts(
    ends: Ints, graph: Adjacency, capacity: Floats, order: Ints, limit: float
) -> Iterator[Ints]:
    """Sets of nodes whose cuts are below the limit. If there is any, one is found.

    Each node in turn is cut from all before it. In a random `order`, most have one of those nearby.
    The earlier flows may stay, since they lead from sinks to sinks.
    """
    flows = _Flows.none(ends, capacity, len(order))
    first, order = int(order[0]), order[1:]
    while len(order):
        done, is_small = _join(graph, flows, order, first, limit)
        charge(_VISIT_WORK * flows.counts[_VISITS])
        order, flows.counts[_VISITS] = order[done:], 0
        if is_small:
            yield flows.queue[: flows.counts[_REACHED]].copy()


@kernel
def _grow(
    graph: Adjacency, flows: _Flows, capacity: Floats, parent: Ints, source: int, limit: float
) -> int:
    """Cut nodes from their parents, from `source` on. Returns the next one."""
    counts = flows.counts
    while source < len(parent) and counts[_VISITS] < _BATCH:
        sink = parent[source]
        flow = _max_flow(graph, flows, source, sink, limit)
        if flow > 0:
            for arc in range(len(flows.room)):
                flows.room[arc] = capacity[arc >> 1]
            counts[_VISITS] += len(capacity) // 16
        flows.leader[source] = source if flow < limit else sink
        for node in flows.queue[1 : counts[_REACHED] if flow < limit else 0]:
            parent[node] = source if parent[node] == sink else parent[node]
        if flow < limit and parent[sink] >= 0 and flows.seen[parent[sink]] == counts[_SEARCHES]:
            parent[source], parent[sink] = parent[sink], source
        source += 1
    return source


@kernel
def _number(tree: CutTree, waiting: Ints, order: Ints) -> None:
    """Find the sizes from the leaves up, and then the places from the root down."""
    parent, place, size = tree
    done = 0
    for node in range(1, len(parent)):
        while node > 0 and waiting[node] == 0:
            order[done], waiting[node], done = node, -1, done + 1
            place[node] = size[parent[node]]
            size[parent[node]] += size[node]
            node = parent[node]
            waiting[node] -= 1
    for k in range(done - 1, -1, -1):
        place[order[k]] += place[parent[order[k]]]


def cut_tree(ends: Ints, graph: Adjacency, capacity: Floats, limit: float) -> CutTree:
    """It holds only the minimum cuts below the limit. The other nodes become leaves."""
    count = len(graph.start) - 1
    flows, (parent, place) = _Flows.none(ends, capacity, count), np.zeros((2, count), np.int64)
    parent[0], source = -1, 1
    while source < count:
        source = _grow(graph, flows, capacity, parent, source, limit)
        charge(_VISIT_WORK * flows.counts[_VISITS])
        flows.counts[_VISITS] = 0
    tree = CutTree(parent, place, np.ones(count, np.int64))
    _number(tree, np.bincount(parent[1:], minlength=count), flows.queue)
    return tree


@kernel
def _add_up(tree: CutTree, ends: Ints, x: Floats, sums: Floats) -> None:
    parent, place, size = tree
    for edge in range(len(x)):
        for side in range(2):
            node, other = ends[edge, side], place[ends[edge, 1 - side]]
            while not place[node] <= other < place[node] + size[node]:
                sums[0, node] += min(x[edge], 1 - x[edge])
                sums[1, node] += x[edge] > 0.5
                sums[2, node] = min(sums[2, node], abs(1 - 2 * x[edge]))
                node = parent[node]


def cut_sums(tree: CutTree, ends: Ints, x: Floats) -> Floats:
    """Over each cut's edges: Σ min(x, 1 − x), the count of x > ½, and the least |1 − 2x|."""
    sums = np.zeros((3, len(tree.parent)))
    sums[2] = np.inf
    _add_up(tree, ends, x, sums)
    return sums

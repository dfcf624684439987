"""A tour as a two-level list, in which a k-opt move takes O(√n) time.

The nodes lie in an array that is cut into segments. A move splits segments where it removes edges,
and then only renumbers whole segments. Once there are too many, the array is written anew. See
M. L. Fredman and others, "Data structures for traveling salesmen".

A sequential move is a list t of 2k nodes. It removes the edges (t₀, t₁), (t₂, t₃), … and adds
(t₁, t₂), (t₃, t₄), … and the closing edge from its last node to t₀.
"""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Index, Ints
from lagdual.core.jit import inlined, kernel, subroutine

# The columns of `TourList.nodes`. The first two hold the neighbours before and after in the array.
_SEGMENT, _INDEX = 2, 3
# The columns of `TourList.segments`. A node's place in the tour is offset ± its index, modulo n.
_LOW, _HIGH, _FORWARD, _OFFSET = range(4)
MOST_EDGES = 3
"""The largest k of a move."""


class TourList(NamedTuple):
    nodes: Ints
    cost: Ints
    """Of the edges to each node's two neighbours."""
    order: Ints
    """The array."""
    segments: Ints
    """The last row is no segment: its first entry counts those in use."""
    scratch: Ints

    @classmethod
    def linked(cls, neighbours: Ints, cost: Ints) -> TourList:
        """The tour in which each node has these two neighbours."""
        count = len(neighbours)
        nodes = np.zeros((count, 4), np.uint32)
        nodes[:, :2] = neighbours
        segments = np.zeros((2 * math.isqrt(count) + 4 * MOST_EDGES, 4), np.int64)
        scratch = np.zeros((3, 2 * MOST_EDGES), np.int64)
        tour = cls(nodes, cost, np.zeros(count, np.uint32), segments, scratch)
        rewrite(tour)
        return tour


@kernel
def rewrite(tour: TourList) -> None:
    """Put the nodes into the array in the order of the tour, in segments of equal size."""
    nodes, cost, order, segments, _ = tour
    count = len(nodes)
    size = 4 * count // len(segments) + 2
    node = np.uint32(0)
    before = nodes[node, 1 - segments[nodes[node, _SEGMENT], _FORWARD]]
    used = 0
    for low in range(0, count, size):
        high = min(low + size, count)
        for index in range(low, high):
            if nodes[node, 0] != before:
                nodes[node, 0], nodes[node, 1] = before, nodes[node, 0]
                cost[node, 0], cost[node, 1] = cost[node, 1], cost[node, 0]
            nodes[node, _SEGMENT], nodes[node, _INDEX], order[index] = used, index, node
            before, node = node, nodes[node, 1]
        segments[used, _LOW], segments[used, _HIGH] = low, high - 1
        segments[used, _FORWARD], segments[used, _OFFSET] = 1, 0
        used += 1
    segments[-1, 0] = used


@inlined
def forward_side(nodes: Ints, segments: Ints, node: Index) -> Index:
    """Which of a node's two neighbours follows it in the tour."""
    return np.uint64(segments[nodes[node, _SEGMENT], _FORWARD])


@subroutine
def place_of(nodes: Ints, segments: Ints, node: Index) -> int:
    segment, index = nodes[node, _SEGMENT], np.int64(nodes[node, _INDEX])
    place = segments[segment, _OFFSET] + (index if segments[segment, _FORWARD] else -index)
    return place - len(nodes) if place >= len(nodes) else place


@inlined
def _rank_ends(nodes: Ints, segments: Ints, scratch: Ints, t: Ints, size: int) -> None:
    """Number the ends of a move's removed edges along the tour.

    Row 0 of `scratch` lists them by rank, so the path from rank 2r + 1 to 2r + 2 stays whole. Row 1
    has the place of each edge's earlier end, and whether that is its first.
    """
    for end in range(0, size, 2):
        is_forward = nodes[t[end], forward_side(nodes, segments, t[end])] == t[end + 1]
        scratch[1, end] = place_of(nodes, segments, t[end] if is_forward else t[end + 1])
        scratch[1, end + 1] = is_forward
    for end in range(0, size, 2):
        rank = 0
        for other in range(0, size, 2):
            rank += 2 * (scratch[1, other] < scratch[1, end])
        rank += 1 - scratch[1, end + 1]
        scratch[0, rank], scratch[0, rank ^ 1] = end, end + 1


@inlined
def _partner(end: int, size: int) -> int:
    """The other end of the added edge, or in ranks, the other end of the path that stays."""
    other = end + 1 if end & 1 else end - 1
    return 0 if other == size else size - 1 if other < 0 else other


@inlined
def _split(nodes: Ints, order: Ints, segments: Ints, first: Index, second: Index) -> None:
    """Make two neighbours lie in different segments. The smaller part becomes a new one."""
    old, new = nodes[first, _SEGMENT], segments[-1, 0]
    one, other = np.int64(nodes[first, _INDEX]), np.int64(nodes[second, _INDEX])
    if old != nodes[second, _SEGMENT] or abs(one - other) != 1:
        return
    low, high, cut = segments[old, _LOW], segments[old, _HIGH], max(one, other)
    if cut - low <= high - cut:
        segments[old, _LOW], high = cut, cut - 1
    else:
        segments[old, _HIGH], low = cut - 1, cut
    segments[new, _LOW], segments[new, _HIGH], segments[-1, 0] = low, high, new + 1
    segments[new, _FORWARD], segments[new, _OFFSET] = (
        segments[old, _FORWARD],
        segments[old, _OFFSET],
    )
    for index in range(np.uint64(low), np.uint64(high + 1)):
        nodes[order[index], _SEGMENT] = new


@subroutine
def make_move(tour: TourList, t: Ints, edge_costs: Ints, size: int) -> None:
    """Make a move that gives a tour. `edge_costs[j]` is for the edge from t[j] to the next node.

    The costs of the added edges are read from it, and those of the removed ones are written to it.
    """
    nodes, cost, order, segments, scratch = tour
    count = len(nodes)
    if segments[-1, 0] + MOST_EDGES >= len(segments):
        rewrite(tour)
    _rank_ends(nodes, segments, scratch, t, size)
    # The longest path keeps its places, and the others are numbered on from its last node.
    longest, kept = -1, 0
    for rank in range(0, size, 2):
        before = scratch[0, _partner(rank, size)]
        length = scratch[1, scratch[0, rank] & ~1] - scratch[1, before & ~1]
        length += count if length < 0 else 0
        longest, kept = (length, rank) if length > longest else (longest, kept)
    for end in range(size):
        scratch[2, end] = nodes[t[end], 1] == t[end ^ 1]
    for end in range(0, size, 2):
        _split(nodes, order, segments, t[end], t[end + 1])
        edge_costs[end] = cost[t[end], scratch[2, end]]
    for end in range(size):
        other, side = _partner(end, size), scratch[2, end]
        nodes[t[end], side], cost[t[end], side] = t[other], edge_costs[end if end & 1 else other]
    last, left = t[scratch[0, kept]], count - longest
    place, side = place_of(nodes, segments, last) + 1, np.uint64(scratch[2, scratch[0, kept]])
    while left:
        node = nodes[last, side]
        segment, is_forward = nodes[node, _SEGMENT], nodes[node, 0] == last
        low, high = segments[segment, _LOW], segments[segment, _HIGH]
        place -= count if place >= count else 0
        segments[segment, _FORWARD] = is_forward
        segments[segment, _OFFSET] = place - low if is_forward else place + high
        last, side = order[np.uint64(high if is_forward else low)], np.uint64(is_forward)
        place, left = place + high - low + 1, left - (high - low + 1)

"""The minimum spanning forest of a list of edges, by Borůvka's algorithm."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Index, Ints
from lagdual.core.jit import kernel, subroutine

_NO_EDGE = np.iinfo(np.int64).max


class Workspace(NamedTuple):
    """The edges between the current components, and what is known of each component."""

    first: Ints
    second: Ints
    key: Ints
    edge: Ints
    least: Ints
    parent: Ints
    label: Ints

    @classmethod
    def sized(cls, cities: int, edges: int) -> Workspace:
        first, second, edge = np.empty((3, edges + 1), np.uint32)
        parent, label = np.empty((2, cities), np.uint32)
        key, least = np.empty(edges + 1, np.int64), np.empty(cities, np.int64)
        return cls(first, second, key, edge, least, parent, label)


@subroutine
def _merge(
    work: Workspace, components: int, mask: int, tree: Ints, size: Index
) -> tuple[Index, Index]:
    """Join each component along its least edge. Returns the new numbers of components and edges."""
    first, second, _, edge, least, parent, label = work
    merged = 0
    for own in range(np.uint64(components)):
        key = least[own]
        if key == _NO_EDGE:
            parent[own], label[own] = own, merged
            merged += 1
            continue
        slot = np.uint64(key & mask)
        other = np.uint64(first[slot] ^ second[slot]) ^ own
        # Of two components that choose each other, the first is the root.
        root = (least[other] == key) & (own < other)
        parent[own], label[own], tree[size] = own if root else other, merged, edge[slot]
        merged += root
        size += not root
    for own in range(np.uint64(components)):
        top = parent[parent[parent[own]]]
        while parent[top] != top:
            top = parent[top]
        parent[own] = top
    for own in range(np.uint64(components)):
        label[own] = label[parent[own]]
    return merged, size


@kernel
def spanning_forest(
    ends: Ints, cost: Floats, penalties: Floats, mask: int, work: Workspace, tree: Ints
) -> Index:
    """Put a minimum spanning forest's edges into `tree`, which has a spare slot, and count them.

    Each edge is one integer: the bits of its penalized cost, with its position under `mask`. So
    the loops need no branch, at the price of taking costs that differ in those last bits as equal.
    """
    first, second, key, edge, least, _, label = work
    components, edges, size = len(penalties), np.uint64(len(cost)), np.int64(0)
    least[:] = _NO_EDGE
    for slot in range(edges):
        a, b = ends[slot, 0], ends[slot, 1]
        bits = np.float64(cost[slot] + penalties[a] + penalties[b]).view(np.int64)
        packed = ((bits ^ ((bits >> 63) & _NO_EDGE)) & ~mask) | np.int64(slot)
        first[slot], second[slot], key[slot], edge[slot] = a, b, packed, slot
        least[a], least[b] = min(least[a], packed), min(least[b], packed)
    while edges > 0:
        components, size = _merge(work, components, mask, tree, size)
        kept = np.uint64(0)
        for slot in range(edges):
            a, b = label[first[slot]], label[second[slot]]
            first[kept], second[kept], key[kept], edge[kept] = a, b, key[slot], edge[slot]
            kept += np.uint64(a != b)
        edges = kept
        least[:components] = _NO_EDGE
        for slot in range(edges):
            a, b, packed = first[slot], second[slot], (key[slot] & ~mask) | np.int64(slot)
            least[a], least[b] = min(least[a], packed), min(least[b], packed)
    return size


@kernel
def tally(tree: Ints, ends: Ints, cost: Floats, excess: Floats) -> float:
    """Put each city's degree less two into `excess`, and return the tree's cost."""
    excess[:] = -2.0
    total = 0.0
    for signed in tree:
        edge = np.uint64(signed)
        excess[ends[edge, 0]] += 1.0
        excess[ends[edge, 1]] += 1.0
        total += cost[edge]
    return total


def components(ends: Ints, cities: int) -> Ints:
    """The number of each city's connected component."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    links = coo_array((np.ones(len(ends)), ends.T.astype(np.int32)), (cities, cities))
    return connected_components(links, directed=False)[1]

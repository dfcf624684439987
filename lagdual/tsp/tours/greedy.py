"""A first tour: take edges in a given order while they form paths, and then join the paths."""

import numpy as np

from lagdual.core.arrays import Index, Ints
from lagdual.core.jit import kernel, subroutine
from lagdual.tsp.tours.costs import EdgeCosts, edge_cost

# A path is joined to the nearest of at most so many loose ends, which keeps the time linear.
_MOST_ENDS = 4000


@subroutine
def _join(neighbours: Ints, far_end: Ints, first: Index, second: Index) -> None:
    neighbours[first, np.int64(neighbours[first, 0] >= 0)] = second
    neighbours[second, np.int64(neighbours[second, 0] >= 0)] = first
    one, other = far_end[first], far_end[second]
    far_end[one], far_end[other] = other, one


@kernel
def _build(costs: EdgeCosts, ends: Ints, neighbours: Ints, far_end: Ints, loose: Ints) -> None:
    for edge in range(len(ends)):
        first, second = ends[edge, 0], ends[edge, 1]
        if neighbours[first, 1] < 0 and neighbours[second, 1] < 0 and far_end[first] != second:
            _join(neighbours, far_end, first, second)
    count = 0
    for node in range(len(neighbours)):
        loose[count] = node
        count += neighbours[node, 1] < 0
    home, nearest = loose[0], -1
    while nearest != home:
        tip, nearest, least, place = far_end[home], home, 1 << 62, count - 1
        while place >= max(count - _MOST_ENDS, 0):
            node = loose[place]
            if neighbours[node, 1] >= 0 or node in (home, tip):
                count -= 1
                loose[place] = loose[count]
            else:
                cost = edge_cost(costs, np.uint32(tip), np.uint32(node))
                nearest, least = (node, cost) if cost < least else (nearest, least)
            place -= 1
        _join(neighbours, far_end, tip, nearest)


def greedy_tour(costs: EdgeCosts, ends: Ints) -> Ints:
    """Each node's two neighbours. The edges `ends` come best first, and hold no loop."""
    count = len(costs.penalties)
    neighbours = np.full((count, 2), -1)
    _build(costs, ends.astype(np.int64), neighbours, np.arange(count), np.empty(count, np.int64))
    return neighbours

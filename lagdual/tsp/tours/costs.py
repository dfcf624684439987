"""The costs that the local search sees: penalized by the multipliers, and scaled to integers.

The penalties add the same to every tour, but make the gain criterion far more selective. Integers
keep the gains exact, so that a search cannot cycle. A tour's true length is measured afterwards.
"""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Index, Ints
from lagdual.core.jit import kernel, subroutine
from lagdual.tsp.one_tree.search import Rows, Space, distance, stored_cost

MISSING = 1 << 52
"""The cost of an edge that is absent or forbidden. The search gets rid of it like any long one."""
FORCED = -(1 << 60)
"""The cost of a forced edge. No move that removes it can gain."""


class EdgeCosts(NamedTuple):
    """The nodes are points if `rows` is empty. A node beyond them all is the depot of a route."""

    space: Space
    rows: Rows
    forbidden: Ints
    penalties: Ints
    shift: float
    scale: float


@subroutine
def edge_cost(costs: EdgeCosts, first: Index, second: Index) -> int:
    space, rows, forbidden, penalties, shift, scale = costs
    i, j = np.uint64(min(first, second)), np.uint64(max(first, second))
    if j >= max(len(space.coordinates), len(rows.start) - 1):
        cost = 0.0
    elif len(space.coordinates):
        cost = distance(space.norm, space.rounding, space.coordinates, i, j)
    else:
        cost = stored_cost(rows, i, j)
    key, low, high = np.int64(i) * len(penalties) + np.int64(j), 0, len(forbidden)
    while low < high:
        middle = (low + high) >> 1
        low, high = (middle + 1, high) if forbidden[middle] < key else (low, middle)
    if cost == np.inf or (low < len(forbidden) and forbidden[low] == key):
        return MISSING
    scaled = min(max(np.floor((cost - shift) * scale + 0.5), -MISSING / 4), MISSING / 4)
    return np.int64(scaled) + penalties[i] + penalties[j]


@kernel
def _fill(costs: EdgeCosts, neighbours: Ints, into: Ints) -> None:
    for node in range(len(into)):
        for slot in range(into.shape[1]):
            into[node, slot] = edge_cost(costs, np.uint32(node), neighbours[node, slot])


def costs_to(costs: EdgeCosts, neighbours: Ints) -> Ints:
    """The cost from each node to each entry of its row."""
    into = np.empty(neighbours.shape, np.int64)
    _fill(costs, np.ascontiguousarray(neighbours, np.uint32), into)
    return into


def scaled_costs(
    stored: tuple[Space, Rows], forbidden: Ints, penalties: Floats, needed: Floats, typical: float
) -> EdgeCosts:
    """`needed` has costs that must be told apart, and `typical` is the usual difference."""
    shift, penalties = float(np.median(needed)), penalties - np.median(penalties)
    largest = max(np.abs(needed - shift).max(), np.abs(penalties).max(), typical)
    scale = 2.0 ** np.floor(np.log2(min(2.0**24 / typical, MISSING / 256 / largest)))
    return EdgeCosts(*stored, forbidden, np.rint(penalties * scale).astype(np.int64), shift, scale)

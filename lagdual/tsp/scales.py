"""The sizes of a problem's costs, from each city's nearest edges."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.tsp.one_tree.pricing import Found
from lagdual.tsp.one_tree.trees import OneTrees

# Costs that differ by less than this share differ by rounding.
_TIED = 1e-10


class Scales(NamedTuple):
    typical: float
    """Of the penalties."""
    floor: float
    """What errors near a length of zero are relative to."""


def scales_of(nearest: Found, trees: OneTrees, directed: bool) -> Scales:
    costs = nearest.alpha
    if directed:
        costs = np.where(nearest.neighbour == np.arange(len(costs))[:, None] ^ 1, np.inf, costs)
    typical = _typical_difference(costs, trees)
    return Scales(typical, min(typical, _cheap_edge(costs)))


def _typical_difference(costs: Floats, trees: OneTrees) -> float:
    """Between a city's best edges, since adding a constant to all costs changes no penalty."""
    least = costs.min(axis=1)
    spread = costs.max(axis=1, where=costs < np.inf, initial=-np.inf) - least
    spread = spread[spread > _TIED * np.abs(least)]
    if 10 * len(spread) < len(least):  # Most cities have many equal neighbours.
        edges = trees.edges.priority[np.isfinite(trees.edges.priority)]
        rise = edges - edges.min(initial=np.inf)
        spread = np.sort(rise[rise > _TIED * np.abs(edges)])[:1]
    return float(np.median(spread)) if len(spread) else abs(trees.pricer.graph.costliest) or 1.0


def _cheap_edge(costs: Floats) -> float:
    """A cost that is neither zero nor a large number that stands for a missing edge."""
    sizes = np.abs(costs)
    cheapest = sizes.min(axis=1)
    cheapest = cheapest[(cheapest > 0) & (cheapest < np.inf)]
    if len(cheapest):
        return float(np.quantile(cheapest, 0.5, method="lower"))
    return float(sizes.min(where=sizes > 0, initial=np.inf))

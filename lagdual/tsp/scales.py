"""The scale of a problem's costs, estimated from each city's nearest edges."""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.tsp.one_tree.pricing import PricedEdges
from lagdual.tsp.one_tree.trees import OneTrees

# A relative difference between costs that is below this is only rounding.
_TIED = 1e-10


def scales_of(nearest: PricedEdges, trees: OneTrees, directed: bool) -> tuple[float, float]:
    """The typical size of a penalty, and the floor under the denominator of relative errors."""
    costs = nearest.alpha
    if directed:
        costs = np.where(nearest.neighbour == np.arange(len(costs))[:, None] ^ 1, np.inf, costs)
    typical = _typical_difference(costs, trees)
    return typical, min(typical, _cheap_edge(costs))


def _typical_difference(costs: Floats, trees: OneTrees) -> float:
    """The median spread of a city's nearest costs. A constant added to all changes no penalty."""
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

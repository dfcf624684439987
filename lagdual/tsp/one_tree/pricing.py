"""Pricing: searching the full graph for edges of negative reduced cost α."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.tsp.one_tree.candidates import Restrictions, keys_of
from lagdual.tsp.one_tree.dendrogram import Dendrogram, log2_table, range_maxima
from lagdual.tsp.one_tree.graphs import Graph
from lagdual.tsp.one_tree.search import Search


class PricedEdges(NamedTuple):
    """Each city's edges with α below `limit`, by rising α. Unused slots hold the limit."""

    neighbour: Ints
    alpha: Floats
    limit: float

    @property
    def keys(self) -> Ints:
        city, rank = np.nonzero(self.alpha < self.limit)
        return keys_of(city, self.neighbour[city, rank], len(self.alpha))


class Pricer:
    """Searches a graph's edges that are not forbidden."""

    def __init__(self, graph: Graph, restrictions: Restrictions) -> None:
        self.graph = graph
        first, second = np.divmod(restrictions.forbidden, graph.cities)
        order, self._forbidden_start = group_by(np.concatenate([first, second]), graph.cities)
        self._forbidden = np.concatenate([second, first])[order].astype(np.uint32)

    def nearest(self, count: int, penalties: Floats) -> PricedEdges:
        """Each city's edges of least penalized cost. That is α for a tree whose lengths are 0."""
        cities = self.graph.cities
        gaps = np.zeros((cities.bit_length(), cities))
        return self._search(penalties, np.arange(cities), gaps, count, np.inf)

    def least_alpha(
        self, tree: Dendrogram, penalties: Floats, special: int, count: int, limit: float = 0.0
    ) -> PricedEdges:
        """Each city's `count` edges of least α below `limit`. The special city is left out."""
        penalties = penalties.copy()
        penalties[special] = np.inf
        return self._search(penalties, tree.place, range_maxima(tree.gaps), count, limit)

    def _search(
        self, penalties: Floats, place: Ints, gaps: Floats, count: int, limit: float
    ) -> PricedEdges:
        shape = len(place), count
        found = PricedEdges(np.zeros(shape, np.uint32), np.full(shape, limit), limit)
        log2, forbidden = log2_table(len(place)), (self._forbidden_start, self._forbidden)
        self.graph.search(Search(penalties, place, gaps, log2, *forbidden, *found[:2]))
        return found

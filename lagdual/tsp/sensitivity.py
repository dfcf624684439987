"""α-nearness: how much longer the minimum 1-tree gets if it must contain a given edge.

See K. Helsgaun, "An effective implementation of the Lin–Kernighan traveling salesman heuristic". A
tour through an edge is at least w(π) + α long, which allows reduced-cost fixing.
"""

import math
from collections.abc import Hashable, Iterator, Set
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints
from lagdual.tsp.cities import Cities, Edge
from lagdual.tsp.one_tree.candidates import are_among, keys_of
from lagdual.tsp.one_tree.trees import OneTrees


class Sensitivity:
    """The minimum 1-tree of the full graph at given penalties, and the α of any edge."""

    def __init__(self, cities: Cities, trees: OneTrees, penalties: Floats) -> None:
        self.cities, self.trees, self.penalties = cities, trees, penalties
        self.tree, self.bound = trees.prove(trees.least(penalties), penalties, 0.0)
        self.clusters = trees.dendrogram(self.tree, penalties)
        edges = trees.edges
        lengths = edges.priority[: trees.cities] + penalties
        # An edge of the special city would replace the longer of its two.
        with np.errstate(invalid="ignore"):
            rise = lengths - lengths[self.tree[1]]
        self.special_alpha = np.where(lengths == -np.inf, 0.0, np.maximum(rise, 0.0))

    def alphas(self, node: int, others: Ints) -> tuple[Floats, Floats]:
        """The α and the cost of the edges from a node to others. A missing edge costs infinity."""
        trees, penalties = self.trees, self.penalties
        keys = keys_of(np.full(len(others), node), others, trees.cities)
        cost = trees.edges.cost_of(keys)
        if node == trees.special:
            return self.special_alpha[others], cost
        longest = self.clusters.bottlenecks(node)[others]
        alpha = np.maximum(cost + (penalties[node] + penalties[others]) - longest, 0.0)
        alpha[others == trees.special] = self.special_alpha[node]
        alpha[are_among(keys, trees.edges.restrictions.forced)] = 0.0
        return alpha, cost

    def best_edges(self, count: int) -> tuple[Ints, Ints, Floats, Ints]:
        """Each node's `count` edges of least α: the node, its neighbour, the α, and the rank.

        Of two with the same α, the cheaper comes first.
        """
        cities, trees, special = self.cities, self.trees, self.trees.special
        # A few more, since several edges often have an α of zero.
        found = trees.pricer.least_alpha(self.clusters, self.penalties, special, count + 2, np.inf)
        node, rank = np.nonzero(found.alpha < np.inf)
        in_tree = trees.edges.ends[self.tree[2:]]
        every, hub = np.arange(trees.cities), np.full(trees.cities, special)
        first = np.concatenate([*in_tree.T, node, every, hub])
        second = np.concatenate([*in_tree.T[::-1], found.neighbour[node, rank], hub, every])
        parts = np.zeros(in_tree.size), found.alpha[node, rank], np.tile(self.special_alpha, 2)
        alpha = np.concatenate(parts)
        alpha[alpha < 8 * EPSILON * np.abs(self.penalties).max()] = 0.0

        order = np.unique(first * trees.cities + second, return_index=True)[1]
        is_proper = (cities.position_of[first] != cities.position_of[second]) & (alpha < np.inf)
        order = order[is_proper[order]]
        cost = cities.graph.cost(first[order], second[order])
        order = order[np.lexsort((cost, alpha[order], first[order]))]
        rank = np.arange(len(order)) - np.searchsorted(first[order], first[order])
        order = order[rank < count]
        return first[order], second[order], alpha[order], rank[rank < count]

    def nearest(self, count: int) -> dict[Hashable, list[tuple[Hashable, float]]]:
        """Each city's neighbours of least α, by their labels."""
        cities, labels = self.cities, self.cities.labels
        first, second, alpha, _ = self.best_edges(min(count, len(labels) - 1) + cities.is_open)
        city, neighbour = cities.position_of[first], cities.position_of[second]
        wanted = (first == cities.leaving[city]) & (np.maximum(city, neighbour) < len(labels))
        lists: list[list[tuple[Hashable, float]]] = [[] for _ in labels]
        columns = (column[wanted].tolist() for column in (city, neighbour, alpha))
        for own, other, value in zip(*columns, strict=True):
            lists[own].append((labels[other], value))
        return {label: near[:count] for label, near in zip(labels, lists, strict=True)}


class ExcludedEdges(Set[Edge]):
    """The edges that no tour shorter than `length` can use. They are found on demand, by city."""

    def __init__(self, sensitivity: Sensitivity, length: float) -> None:
        self._sensitivity, self._cities = sensitivity, sensitivity.cities
        # With integer costs, a shorter tour is shorter by one at least.
        integral = self._cities.graph.integral
        longest_better = math.ceil(length) - 1 if integral else length
        self._most_alpha = longest_better - sensitivity.bound

    def __contains__(self, edge: Any) -> bool:
        cities = self._cities
        if not (isinstance(edge, tuple) and len(edge) == 2 and all(map(cities.has, edge))):
            return False
        first, second = cities.positions(edge, "the edge").tolist()
        if not cities.directed:
            first, second = sorted((first, second))
        return bool(len(self._split(first, np.array([second]))[0]))

    def __iter__(self) -> Iterator[Edge]:
        return self._edges(0)

    def __len__(self) -> int:
        return self._counts[0]

    def __repr__(self) -> str:
        return f"<the edges whose α is above {self._most_alpha:.6g}>"

    def remaining(self) -> Iterator[Edge]:
        """The other edges: those that a shorter tour may still use."""
        return self._edges(1)

    @classmethod
    def _from_iterable(cls, edges: Any) -> set[Any]:
        return set(edges)

    @cached_property
    def _counts(self) -> tuple[int, int]:
        """How many edges are excluded, and how many remain."""
        sizes = np.array([[len(part) for part in parts] for _, parts in self._rows()]).sum(axis=0)
        return int(sizes[0]), int(sizes[1])

    def _edges(self, part: int) -> Iterator[Edge]:
        labels = self._cities.labels
        for position, parts in self._rows():
            yield from ((labels[position], labels[other]) for other in parts[part].tolist())

    def _rows(self) -> Iterator[tuple[int, tuple[Ints, Ints]]]:
        count = len(self._cities.labels)
        for position in range(count):
            others = np.arange(0 if self._cities.directed else position + 1, count)
            yield position, self._split(position, others)

    def _split(self, position: int, others: Ints) -> tuple[Ints, Ints]:
        """Split the edges from one city to `others` into the excluded and the remaining."""
        cities, others = self._cities, others[others != position]
        alpha, cost = self._sensitivity.alphas(cities.leaving[position], cities.entering[others])
        exists, beyond = cost < np.inf, alpha > self._most_alpha
        return others[exists & beyond], others[exists & ~beyond]

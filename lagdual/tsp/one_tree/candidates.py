"""The candidate edges, a sparse subgraph. The list only grows, so an edge keeps its number."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints, locate
from lagdual.tsp.one_tree.graphs import Graph
from lagdual.tsp.one_tree.spanning import Workspace, spanning_forest


class Restrictions(NamedTuple):
    """The edges that every tour must use, and those that none may, as sorted keys."""

    forced: Ints
    forbidden: Ints


def keys_of(first: Ints, second: Ints, cities: int) -> Ints:
    """The key of each undirected edge {i, j}: min(i, j) · n + max(i, j)."""
    return np.minimum(first, second).astype(np.int64) * cities + np.maximum(first, second)


def keys_of_ends(ends: Ints, cities: int) -> Ints:
    return keys_of(ends[:, 0], ends[:, 1], cities)


def ends_of(keys: Ints, cities: int) -> Ints:
    return np.column_stack(np.divmod(keys, cities)).astype(np.uint32)


def are_among(keys: Ints, among: Ints) -> np.ndarray:
    return locate(keys, among)[1] if len(among) else np.zeros(len(keys), bool)


def minimum_forest(ends: Ints, cost: Floats, penalties: Floats) -> Ints:
    """The indices of the edges of a minimum spanning forest, under the penalized costs."""
    cities, edges = len(penalties), len(cost)
    forest = np.empty(cities, np.int64)
    work = Workspace.sized(cities, edges)
    return forest[: spanning_forest(ends, cost, penalties, _mask(edges), work, forest)]


def _mask(edges: int) -> int:
    return (1 << edges.bit_length()) - 1


class Candidates:
    """Edge j, for j below n, joins the special city to city j. The others avoid the special city.

    A 1-tree is n edge numbers: first the special city's two, then a spanning tree of the others.
    """

    def __init__(self, graph: Graph, restrictions: Restrictions, special: int) -> None:
        self.graph, self.restrictions, self.special = graph, restrictions, special
        self.cities = cities = graph.cities
        self.ends: Ints = np.zeros((0, 2), np.uint32)
        self.cost = np.zeros(0)
        self.priority = np.zeros(0)
        """The cost, or minus infinity if the edge is forced."""
        self._keys: Ints = np.zeros(0, np.int64)  # sorted
        self._numbers = np.zeros(0, np.int64)
        keys = keys_of(np.full(cities, special), np.arange(cities), cities)
        cost = self.cost_of(keys)
        cost[special] = np.inf
        self._append(keys, cost)

    def __len__(self) -> int:
        return len(self.cost)

    def cost_of(self, keys: Ints) -> Floats:
        return allowed_cost(self.graph, self.restrictions, keys)

    def add(self, keys: Ints) -> int:
        """Add those of these edges that are allowed and new, and count them."""
        keys = np.sort(keys)
        keys = keys[(np.diff(keys, prepend=-1) > 0) & ~are_among(keys, self._keys)]
        cost = self.cost_of(keys)
        allowed = cost < np.inf
        if allowed.any():
            self._append(keys[allowed], cost[allowed])
        return int(allowed.sum())

    def add_entering(self, keys: Ints, tree: Ints, penalties: Floats) -> int:
        """Add only the edges that enter the minimum spanning tree of `tree` and `keys`."""
        ends = np.concatenate([self.ends.take(tree[2:], axis=0), ends_of(keys, self.cities)])
        cost = np.concatenate([self.priority.take(tree[2:]), self.cost_of(keys)])
        chosen = minimum_forest(ends, cost, penalties) - len(tree[2:])
        return self.add(keys[chosen[chosen >= 0]])

    def numbers(self, keys: Ints) -> Ints:
        """The numbers of edges that are in the list."""
        return self._numbers[np.searchsorted(self._keys, keys)]

    def minimum_one_tree(self, penalties: Floats) -> Ints:
        """The minimum 1-tree. It has fewer than n edges if the candidates are not connected."""
        cities = self.cities
        tree = np.empty(cities + 1, np.int64)
        lengths = self.priority[:cities] + penalties
        tree[0] = lengths.argmin()
        lengths[tree[0]] = np.inf
        tree[1] = lengths.argmin()
        ends, cost, forest = self.ends[cities:], self.priority[cities:], tree[2:]
        size = spanning_forest(ends, cost, penalties, _mask(len(cost)), self._work, forest)
        forest += cities
        return tree[: size + 2]

    @property
    def tie_error(self) -> float:
        """The relative difference below which `spanning_forest` may take two costs as equal."""
        return (_mask(len(self) + 8 * self.cities) + 1) * EPSILON

    def _append(self, keys: Ints, cost: Floats) -> None:
        priority = np.where(are_among(keys, self.restrictions.forced), -np.inf, cost)
        numbers = np.concatenate([self._numbers, len(self) + np.arange(len(keys))])
        grown = (
            np.concatenate([self.ends, ends_of(keys, self.cities)]),
            np.concatenate([self.cost, cost]),
            np.concatenate([self.priority, priority]),
            Workspace.sized(self.cities, len(numbers)),
        )
        keys = np.concatenate([self._keys, keys])
        order = np.argsort(keys, kind="stable")
        keys, numbers = keys[order], numbers[order]
        # No call comes between these, so Ctrl-C cannot leave half an edge for the last proof.
        self.ends, self.cost, self.priority, self._work = grown
        self._keys, self._numbers = keys, numbers


def allowed_cost(graph: Graph, restrictions: Restrictions, keys: Ints) -> Floats:
    """The costs of edges: infinite for those that the graph lacks, or that are forbidden."""
    cost = graph.cost(*np.divmod(keys, graph.cities))
    cost[are_among(keys, restrictions.forbidden)] = np.inf
    return cost

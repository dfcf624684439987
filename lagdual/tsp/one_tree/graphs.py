"""The full graph, with its cities numbered: points in a k-d tree, a matrix, or sparse rows."""

from typing import Protocol

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, starts_from_counts
from lagdual.tsp.one_tree import distances, search
from lagdual.tsp.one_tree.boxes import build_boxes
from lagdual.tsp.one_tree.search import Rows, Search, Space

# A search returns to Python after this many leaves or rows, so that Ctrl-C is heard.
_BATCH = 512
_NO_POINTS = Space(0, 0, np.zeros((0, 2)), np.zeros((0, 3)), 0.0)
_NO_ROWS = Rows(np.zeros(1, np.int64), np.zeros(0, np.uint32), np.zeros(0))


class Graph(Protocol):
    """An undirected graph. An edge that it lacks costs infinity."""

    cities: int
    integral: bool
    """Whether every cost is an integer."""
    costliest: float
    """No edge costs more than this."""
    stored: tuple[Space, Rows]
    """The costs for a kernel. One of the two is empty."""

    def cost(self, first: Ints, second: Ints) -> Floats: ...

    def search(self, search: Search) -> None: ...

    def fingerprints(self) -> Ints:
        """A hash for each city, which is the same for duplicate cities."""


class PointGraph:
    """The complete graph on points. City k is point `order[k]`, so that near ones lie together."""

    def __init__(self, points: Floats, distance: str) -> None:
        space = distances.space_of(points, distance)
        self.boxes, self.order = build_boxes(space.position)
        self.space = space._replace(
            coordinates=space.coordinates.take(self.order, axis=0),
            position=space.position.take(self.order, axis=0),
        )
        self.cities, self.stored = len(points), (self.space, _NO_ROWS)
        self.integral = distances.gives_integers(space)
        self.costliest = distances.longest_distance(space)

    def cost(self, first: Ints, second: Ints) -> Floats:
        costs = np.empty(len(first))
        search.measure(self.space, _indices(first), _indices(second), costs)
        return costs

    def search(self, wanted: Search) -> None:
        search.summarize_boxes(self.boxes, wanted)
        leaves = len(self.boxes.start) - 1
        for begin in range(0, leaves, _BATCH):
            search.search_boxes(self.space, self.boxes, wanted, begin, min(begin + _BATCH, leaves))

    def fingerprints(self) -> Ints:
        coordinates = self.space.coordinates
        return _hashed(coordinates, np.arange(coordinates.shape[1])).sum(axis=1)


class RowGraph:
    """A graph whose costs are stored, in dense or sparse rows."""

    def __init__(self, rows: Rows) -> None:
        self.rows, self.cities, self.stored = rows, len(rows.start) - 1, (_NO_POINTS, rows)
        self.integral = bool((rows.cost == np.floor(rows.cost)).all())
        self.costliest = float(rows.cost.max(initial=-np.inf, where=rows.cost < np.inf))

    @classmethod
    def dense(cls, matrix: Floats) -> RowGraph:
        """From a symmetric matrix, whose diagonal is infinite."""
        start = np.arange(len(matrix) + 1) * len(matrix)
        return cls(Rows(start, np.zeros(0, np.uint32), matrix.ravel()))

    @classmethod
    def sparse(cls, cities: int, first: Ints, second: Ints, cost: Floats) -> RowGraph:
        """From edges. Loops are left out, and of parallel edges the cheapest is kept."""
        proper = (first != second) & (cost < np.inf)
        first, second = first[proper].astype(np.int64), second[proper].astype(np.int64)
        key = np.concatenate([first * cities + second, second * cities + first])
        order = np.argsort(key, kind="stable")
        key, cost = key[order], np.tile(cost[proper], 2)[order]
        if not len(key):  # One entry, since no columns would mean full rows.
            key, cost = np.zeros(1, np.int64), np.full(1, np.inf)
        distinct = np.flatnonzero(np.diff(key, prepend=-1))
        row, column = np.divmod(key[distinct], cities)
        start = starts_from_counts(np.bincount(row, minlength=cities))
        return cls(Rows(start, _indices(column), np.minimum.reduceat(cost, distinct)))

    def cost(self, first: Ints, second: Ints) -> Floats:
        if not len(self.rows.column):
            return self.rows.cost[self.rows.start[first] + second]
        costs = np.empty(len(first))
        search.look_up(self.rows, _indices(first), _indices(second), costs)
        return costs

    def search(self, wanted: Search) -> None:
        for begin in range(0, self.cities, _BATCH):
            search.search_rows(self.rows, wanted, begin, min(begin + _BATCH, self.cities))

    def fingerprints(self) -> Ints:
        """A row is hashed with its least cost on the diagonal. The rows must not be empty."""
        start, column, cost = self.rows
        by_city = _hashed(np.minimum.reduceat(cost, start[:-1]), np.arange(self.cities))
        for begin in range(0, self.cities, _BATCH):
            starts = start[begin : begin + _BATCH + 1]
            entries = slice(starts[0], starts[-1])
            others = column[entries] if len(column) else np.arange(self.cities)
            costs = cost[entries].reshape(-1, len(others))
            hashes = np.where(costs < np.inf, _hashed(costs, others), np.uint64(0)).ravel()
            by_city[begin : begin + _BATCH] += np.add.reduceat(hashes, starts[:-1] - starts[0])
        return by_city


class GraphWithDepot:
    """Another graph and one more node, the last, which closes an open route at no cost.

    The depot must be the 1-trees' special node, since a search leaves it out.
    """

    def __init__(self, graph: Graph, is_joined: Flags) -> None:
        """`is_joined` has the nodes at which a route may start or end."""
        self.graph, self.cities, self.stored = graph, graph.cities + 1, graph.stored
        self.integral, self.costliest = graph.integral, max(graph.costliest, 0.0)
        self._from_depot = np.append(np.where(is_joined, 0.0, np.inf), np.inf)

    def cost(self, first: Ints, second: Ints) -> Floats:
        costs = self._from_depot[np.minimum(first, second)]
        is_inner = np.maximum(first, second) < self.graph.cities
        costs[is_inner] = self.graph.cost(first[is_inner], second[is_inner])
        return costs

    def search(self, wanted: Search) -> None:
        self.graph.search(wanted)

    def fingerprints(self) -> Ints:
        return np.append(self.graph.fingerprints(), np.zeros(1, np.uint64))


def _hashed(values: Floats, places: Ints) -> Ints:
    """Scrambled bits of each value and its place, so that sums of them rarely collide."""
    odd = np.uint64(0x9E3779B97F4A7C15)
    bits = (values + 0.0).view(np.uint64) + (places.astype(np.uint64) + np.uint64(1)) * odd
    for _ in range(2):
        bits ^= bits >> np.uint64(32)
        bits *= odd
    return bits


def _indices(values: Ints) -> Ints:
    """One type for all callers, so that each kernel is compiled once."""
    return np.ascontiguousarray(values, np.uint32)

"""Translates between the user's cities and an undirected graph with numbered nodes.

A directed problem gets two nodes for each city, joined by a forced edge that costs nothing. An arc
runs from the odd node of one city to the even node of the next.
"""

from collections.abc import Hashable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import InputError
from lagdual.files.city_data import CityData, EdgeList
from lagdual.tsp.one_tree.candidates import ends_of, keys_of
from lagdual.tsp.one_tree.graphs import Graph, PointGraph, RowGraph

Edge = tuple[Hashable, Hashable]
_LARGEST_COST = 1e100


class Cities:
    """A checked instance and its graph.

    A city has a label (the user's name for it), a position (its index in `labels`), and one or two
    nodes in the graph. An edge is identified by an integer key: see `keys_of`.
    """

    graph: Graph

    def __init__(self, data: CityData) -> None:
        self.data = data
        self.labels, self.directed, self.notes = data.labels, data.directed, data.notes
        count = len(self.labels)
        if count < 3 - self.directed:
            raise InputError(f"a tour needs at least {3 - self.directed} cities, not {count}")
        self.distance = None if data.points is None else data.distance
        self.position_of: Ints = np.arange(count).repeat(1 + self.directed)
        """The position of each node's city."""
        if data.points is not None and data.edges is None and not self.directed:
            self.graph = points = self._point_graph(data.points, data.distance)
            self.position_of = points.order.astype(np.int64)
        elif data.matrix is not None and data.edges is None and not self.directed:
            self.graph = RowGraph.dense(self._symmetric(data.matrix))
        else:
            self.graph = self._sparse_graph(*self._edges(data))
        self.leaving = np.empty(count, np.int64)
        """The node at which a tour leaves each city."""
        self.leaving[self.position_of] = np.arange(len(self.position_of))
        self.entering = self.leaving - self.directed
        self.fixed: Ints = np.zeros(0, np.int64)
        if self.directed:
            self.fixed = keys_of(self.entering, self.leaving, self.graph.cities)
        if data.fixed is not None:
            self.fixed = np.union1d(self.fixed, self.keys_between(*data.fixed[:2]))

    @cached_property
    def _positions(self) -> dict[Hashable, int]:
        return {label: position for position, label in enumerate(self.labels)}

    def has(self, label: Any) -> bool:
        return isinstance(label, Hashable) and label in self._positions

    def positions(self, labels: Iterable[Any], purpose: str) -> Ints:
        labels = list(labels)
        for label in labels:
            if not self.has(label):
                raise InputError(
                    f"{purpose} names {label!r:.40}, which is not a city. The cities are "
                    f"{self.labels[0]!r}, {self.labels[1]!r} and so on"
                )
        return np.array([self._positions[label] for label in labels], np.int64)

    def keys_between(self, first: Ints, second: Ints) -> Ints:
        """The keys of the edges from the cities at positions `first` to those at `second`."""
        if (first == second).any():
            label = self.labels[first[first == second][0]]
            raise InputError(f"{(label, label)!r} is a loop, not an edge between two cities")
        return keys_of(self.leaving[first], self.entering[second], self.graph.cities)

    def keys(self, edges: Iterable[Edge], purpose: str) -> Ints:
        """The sorted keys of edges given as pairs of labels. Errors name the argument `purpose`."""
        try:
            ends = [end for u, v in edges for end in (u, v)]
        except TypeError, ValueError:
            raise InputError(f"{purpose} must list pairs of cities, not {edges!r:.60}") from None
        positions = self.positions(ends, purpose)
        return np.unique(self.keys_between(positions[0::2], positions[1::2]))

    def arcs(self, ends: Ints) -> tuple[Ints, np.ndarray]:
        """The edges that join two different cities, as pairs of positions, and their mask."""
        pairs = self.position_of[ends]
        backward = ends[:, 0] % 2 == 0 if self.directed else pairs[:, 0] > pairs[:, 1]
        pairs[backward] = pairs[backward, ::-1]
        proper = pairs[:, 0] != pairs[:, 1]
        return pairs[proper], proper

    def named(self, pairs: Ints) -> list[Edge]:
        labels = self.labels
        return [(labels[first], labels[second]) for first, second in pairs.tolist()]

    def edges_of(self, keys: Ints) -> list[Edge]:
        return self.named(self.arcs(ends_of(keys, self.graph.cities))[0])

    def by_node(self, values: Floats) -> dict[Hashable, float]:
        """A value for each node, by its label and in the order of the input."""
        order, listed = np.argsort(self.position_of, kind="stable"), (values + 0.0).tolist()
        return {self.node_labels[node]: listed[node] for node in order.tolist()}

    def city(self, node: int) -> Hashable:
        return self.labels[self.position_of[node]]

    @cached_property
    def node_labels(self) -> Sequence[Hashable]:
        labels = [self.labels[position] for position in self.position_of.tolist()]
        if not self.directed:
            return labels
        return [(label, "out" if node % 2 else "in") for node, label in enumerate(labels)]

    def _point_graph(self, points: Floats, distance: str) -> PointGraph:
        wrong = np.argwhere(~np.isfinite(points))
        if len(wrong):
            label = self.labels[wrong[0, 0]]
            raise InputError(f"city {label!r} has the coordinate {points[tuple(wrong[0])]}")
        return PointGraph(points, distance)

    def _symmetric(self, matrix: Floats) -> Floats:
        np.fill_diagonal(matrix, np.inf)
        first, second = _unusable(matrix).nonzero()
        self._refuse_costs(first, second, matrix[first, second])
        first, second = (matrix != matrix.T).nonzero()
        there, back = matrix[first, second], matrix[second, first]
        # Distances that were computed twice may differ by rounding.
        for k in np.flatnonzero(~np.isclose(there, back, rtol=1e-9, atol=0))[:1]:
            u, v = self.labels[first[k]], self.labels[second[k]]
            points = ". If the rows are points, name a `distance`" if len(matrix) <= 3 else ""
            raise InputError(
                f"the matrix is not symmetric: from {u!r} to {v!r} costs {there[k]:.12g}, and back "
                f"{back[k]:.12g}. If that is meant, pass directed=True (--directed){points}"
            )
        matrix[first, second] = np.minimum(there, back)
        return matrix

    def _edges(self, data: CityData) -> tuple[Ints, Ints, Floats]:
        if data.edges is None:
            arcs = np.nonzero(~np.eye(len(self.labels), dtype=bool))
            data = replace(data, edges=EdgeList(arcs[0], arcs[1]))
        assert data.edges is not None
        first, second, cost = data.edges
        if data.matrix is not None:
            matrix = data.matrix if self.directed else self._symmetric(data.matrix)
            cost = matrix[first, second]
        elif data.points is not None:
            points = self._point_graph(data.points, data.distance)
            node = np.argsort(points.order)
            cost = points.cost(node[first], node[second])
        assert cost is not None
        proper = first != second
        first, second, cost = first[proper], second[proper], cost[proper]
        wrong = _unusable(cost)
        self._refuse_costs(first[wrong], second[wrong], cost[wrong])
        return first, second, cost

    def _sparse_graph(self, first: Ints, second: Ints, cost: Floats) -> RowGraph:
        if self.directed:
            entering = 2 * np.arange(len(self.labels))
            first = np.concatenate([2 * first + 1, entering + 1])
            second = np.concatenate([2 * second, entering])
            cost = np.concatenate([cost, np.zeros(len(entering))])
        return RowGraph.sparse(len(self.position_of), first, second, cost)

    def _refuse_costs(self, first: Ints, second: Ints, cost: Floats) -> None:
        if len(cost):
            u, v = self.labels[first[0]], self.labels[second[0]]
            raise InputError(
                f"the cost from {u!r} to {v!r} is {cost[0]}. A cost must be a number within "
                f"±{_LARGEST_COST:g}, or infinity where there is no edge"
            )


def _unusable(cost: Floats) -> np.ndarray:
    return ~((np.abs(cost) <= _LARGEST_COST) | (cost == np.inf))

"""Translates between the user's cities and an undirected graph with numbered nodes.

A directed problem gets two nodes for each city, joined by a forced edge that costs nothing. An arc
runs from the odd node of one city to the even node of the next.

An open route gets one more city, the depot, which leads to its start and from its end at no cost.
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
from lagdual.tsp.one_tree.graphs import Graph, GraphWithDepot, PointGraph, RowGraph

Edge = tuple[Hashable, Hashable]
DEPOT = "(depot)"
_LARGEST_COST = 1e100


class Cities:
    """A checked instance and its graph.

    A city has a label (the user's name for it), a position (its index in `labels`), and one or two
    nodes in the graph. An edge is identified by an integer key: see `keys_of`.
    """

    graph: Graph

    def __init__(self, data: CityData, start: Hashable = None, end: Hashable = None) -> None:
        self.data, self.start, self.end = data, start, end
        self.labels, self.directed, self.notes = data.labels, data.directed, data.notes
        self._first, self._last = (
            None if label is None else int(self.positions([label], purpose)[0])
            for label, purpose in ((start, "start"), (end, "end"))
        )
        self.is_open = self._first != self._last
        count, fewest = len(self.labels), 2 if self.directed or self.is_open else 3
        if count < fewest:
            raise InputError(f"a tour needs at least {fewest} cities, not {count}")
        self.distance = None if data.points is None else data.distance
        self.position_of: Ints = np.arange(count + self.is_open).repeat(1 + self.directed)
        """The position of each node's city. The depot's is the last."""
        if data.points is not None and data.edges is None and not self.directed:
            self.graph = points = self._point_graph(data.points, data.distance)
            self.position_of[:count] = points.order
        elif data.matrix is not None and data.edges is None and not self.directed:
            self.graph = RowGraph.dense(self._symmetric(data.matrix))
        else:
            self.graph = self._sparse_graph(*self._edges(data))
        self.leaving = np.empty(count + self.is_open, np.int64)
        """The node at which a tour leaves each city."""
        self.leaving[self.position_of] = np.arange(len(self.position_of))
        self.entering = self.leaving - self.directed
        self.fixed: Ints = np.zeros(0, np.int64)
        self.special: int | None = None
        """The node that must be the 1-trees' special one, if any."""
        if self.is_open:
            self._close_by_depot()
        if self.directed:
            pairs = keys_of(self.entering, self.leaving, self.graph.cities)
            self.fixed = np.union1d(self.fixed, pairs)
        if data.fixed is not None:
            self.fixed = np.union1d(self.fixed, self.keys_between(*data.fixed[:2]))

    def _depot_arcs(self) -> tuple[Ints, Ints]:
        """The positions at which an open route may start, and those at which it may end."""
        every = np.arange(len(self.labels))
        first, last = self._first, self._last
        return (
            every[every != last] if first is None else every[[first]],
            every[every != first] if last is None else every[[last]],
        )

    def _close_by_depot(self) -> None:
        depot, (starts, ends) = len(self.labels), self._depot_arcs()
        if not self.directed:
            joined = np.isin(self.position_of[:depot], np.append(starts, ends))
            self.graph = GraphWithDepot(self.graph, joined)
        given = np.array([self._first is not None, self._last is not None])
        tails, heads = np.array([depot, ends[0]]), np.array([starts[0], depot])
        self.fixed = np.sort(self.keys_between(tails[given], heads[given]))
        self.special = int((self.entering if given[0] else self.leaving)[depot])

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
        proper = (pairs[:, 0] != pairs[:, 1]) & (pairs < len(self.labels)).all(axis=1)
        return pairs[proper], proper

    def walk(self, ends: Ints) -> Ints:
        """The positions of the cities along the tour that has these edges."""
        around = neighbours_in(ends).tolist()
        home = len(self.labels) if self.is_open else self._first or 0
        before = int(self.entering[home])
        after = before + 1 if self.directed else min(around[before], key=self.position_of.item)
        nodes = [before, after]
        while len(nodes) < len(around):
            nodes.append(sum(around[nodes[-1]]) - nodes[-2])
        walk = self.position_of[nodes[:: 1 + self.directed]][int(self.is_open) :]
        is_backward = self.is_open and (walk[0] == self._last or walk[-1] == self._first)
        return walk[::-1] if is_backward else walk

    def named(self, pairs: Ints) -> list[Edge]:
        labels = self.labels
        return [(labels[first], labels[second]) for first, second in pairs.tolist()]

    def edges_of(self, keys: Ints) -> list[Edge]:
        return self.named(self.arcs(ends_of(keys, self.graph.cities))[0])

    def by_node(self, values: Floats) -> dict[Hashable, float]:
        """A value for each node, by its label and in the order of the input."""
        order, listed = np.argsort(self.position_of, kind="stable"), (values + 0.0).tolist()
        order = order[: len(self.labels) * (1 + self.directed)]  # The depot's changes nothing.
        return {self.node_labels[node]: listed[node] for node in order.tolist()}

    def city(self, node: int) -> Hashable:
        position = self.position_of[node]
        return self.labels[position] if position < len(self.labels) else DEPOT

    @cached_property
    def node_labels(self) -> Sequence[Hashable]:
        by_position = [*self.labels, DEPOT]
        labels = [by_position[position] for position in self.position_of.tolist()]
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
        if not self.directed:
            return RowGraph.sparse(len(self.labels), first, second, cost)
        if self.is_open:
            depot, (starts, ends) = len(self.labels), self._depot_arcs()
            first = np.concatenate([first, np.full(len(starts), depot), ends])
            second = np.concatenate([second, starts, np.full(len(ends), depot)])
        entering = np.arange(0, len(self.position_of), 2)
        first = np.concatenate([2 * first + 1, entering + 1])
        second = np.concatenate([2 * second, entering])
        cost = np.append(cost, np.zeros(len(first) - len(cost)))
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


def neighbours_in(ends: Ints) -> Ints:
    """Each node's two neighbours in the tour that has these edges."""
    return ends[:, ::-1].ravel()[np.argsort(ends.ravel(), kind="stable")].reshape(-1, 2)

"""A user's 1-tree oracle. Its answers are checked, and bounds are still proven by our pricing."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.checks import call_user
from lagdual.core.errors import InputError, OracleError
from lagdual.tsp.cities import Cities
from lagdual.tsp.one_tree.candidates import are_among, keys_of_ends, minimum_forest
from lagdual.tsp.one_tree.trees import OneTrees

# The user's function gets every edge in a networkx graph, which must fit in memory.
_MOST_EDGES = 5_000_000


class OwnOracle:
    """Calls `function(graph, penalties, special)`, and returns its 1-tree as edge numbers."""

    def __init__(self, function: Callable[..., Any], cities: Cities, trees: OneTrees) -> None:
        self.function, self.trees = function, trees
        self.labels = cities.node_labels
        self.node = {label: node for node, label in enumerate(self.labels)}
        self.graph = self._as_networkx()

    def __call__(self, penalties: Floats) -> Ints:
        trees, edges = self.trees, self.trees.edges
        named = dict(zip(self.labels, penalties.tolist(), strict=True))
        special = self.labels[trees.special]
        answer = call_user("the oracle", self._answer, named, special)
        try:
            ends = np.array([(self.node[u], self.node[v]) for u, v, *_ in answer], np.uint32)
        except (KeyError, TypeError, ValueError) as error:
            message = f"the oracle must return pairs of the graph's nodes: {error}"
            raise OracleError(message) from None
        if len(ends) != trees.cities:
            raise OracleError(f"a 1-tree has {trees.cities} edges, not {len(ends)}")
        keys = keys_of_ends(ends, trees.cities)
        self._check(ends, keys)
        edges.add(keys)
        return np.sort(edges.numbers(keys))

    def _answer(self, penalties: dict[Any, float], special: Any) -> list[Any]:
        answer = self.function(self.graph, penalties, special)
        return list(getattr(answer, "edges", answer))

    def _check(self, ends: Ints, keys: Ints) -> None:
        trees, edges = self.trees, self.trees.edges
        for u, v in ends[(edges.cost_of(keys) == np.inf) | (ends[:, 0] == ends[:, 1])][:1]:
            raise OracleError(f"the edge {(self.labels[u], self.labels[v])!r} is not in the graph")
        inner = ends[(ends != trees.special).all(axis=1)]
        forest = minimum_forest(inner, np.zeros(len(inner)), np.zeros(trees.cities))
        if not len(inner) == len(forest) == len(np.unique(keys)) - 2 == trees.cities - 2:
            raise OracleError(
                f"the edges are no 1-tree: two must meet {self.labels[trees.special]!r}, and the "
                "rest must span the other nodes"
            )
        if not are_among(edges.restrictions.forced, np.sort(keys)).all():
            raise OracleError("the 1-tree lacks a forced edge")

    def _as_networkx(self) -> Any:
        import networkx as nx

        graph, edges, nodes = nx.Graph(), self.trees.edges, self.trees.cities
        graph.add_nodes_from(self.labels)
        count = 0
        for node, label in enumerate(self.labels):
            keys = node * nodes + np.arange(node + 1, nodes)
            cost = edges.cost_of(keys)
            keys, cost = keys[cost < np.inf], cost[cost < np.inf]
            count += len(keys)
            if count > _MOST_EDGES:
                raise InputError(f"an oracle of your own is limited to {_MOST_EDGES:,} edges")
            forced = are_among(keys, edges.restrictions.forced).tolist()
            others = (keys % nodes).tolist()
            for other, weight, is_forced in zip(others, cost.tolist(), forced, strict=True):
                graph.add_edge(label, self.labels[other], weight=weight, forced=is_forced)
        return nx.freeze(graph)

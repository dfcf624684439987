"""Minimum 1-trees of the candidate edges, and lower bounds that hold for the full graph."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints
from lagdual.tsp.one_tree.candidates import (
    Candidates,
    Restrictions,
    allowed_cost,
    ends_of,
    keys_of,
    minimum_forest,
)
from lagdual.tsp.one_tree.dendrogram import Dendrogram
from lagdual.tsp.one_tree.graphs import Graph
from lagdual.tsp.one_tree.pricing import PricedEdges, Pricer
from lagdual.tsp.one_tree.spanning import components, tally

# Each city starts with this many candidate edges, and a pricing round finds at most this many more.
_NEAREST, _PRICED = 5, 2
# If a search finds more edges than this for each city, only those that enter the tree are kept.
_FLOOD = 0.25


class NoOneTree(Exception):
    """The graph has no 1-tree: no path that avoids `special` joins the two cities `apart`."""

    def __init__(self, special: int, apart: tuple[int, int]) -> None:
        self.special, self.apart = special, apart


class Proof(NamedTuple):
    """A 1-tree, and a lower bound on the value of every 1-tree of the full graph."""

    tree: Ints
    bound: float


class OneTrees:
    """The 1-trees of a graph in which each city has two edges at least.

    A 1-tree's value is its cost plus `penalties @ (degrees - 2)`.
    """

    def __init__(
        self,
        pricer: Pricer,
        restrictions: Restrictions,
        keys: Ints,
        special: int,
        penalties: Floats,
    ) -> None:
        self.pricer, self.special, self.cities = pricer, special, pricer.graph.cities
        self.edges = Candidates(pricer.graph, restrictions, special)
        self.edges.add(np.concatenate([keys, restrictions.forced]))
        self._connect(penalties)

    def least(self, penalties: Floats) -> Ints:
        return self.edges.minimum_one_tree(penalties)

    def measure(self, tree: Ints) -> tuple[float, Floats]:
        """The cost, and each city's degree less two."""
        excess = np.empty(self.cities)
        return tally(tree, self.edges.ends, self.edges.cost, excess), excess

    def lengths(self, edges: Ints, penalties: Floats) -> Floats:
        """The penalized costs, which are minus infinity for forced edges."""
        both = penalties.take(self.edges.ends.take(edges, axis=0))
        return self.edges.priority.take(edges) + (both[:, 0] + both[:, 1])

    def dendrogram(self, tree: Ints, penalties: Floats) -> Dendrogram:
        """The clusters of a 1-tree. The special city is merged first, with one neighbour."""
        lengths = self.lengths(tree[1:], penalties)
        lengths[0] = -np.inf
        return Dendrogram(self.edges.ends.take(tree[1:], axis=0), lengths)

    def prove(self, tree: Ints, penalties: Floats, accuracy: float) -> Proof:
        """Price the full graph until the minimum 1-tree's value is proven to within `accuracy`.

        The bound is the value of `tree` plus Σᵢ min(0, least α at city i). To see why, root any
        other tree, so that each of its edges belongs to one city. Each can be exchanged for a
        different edge of `tree` that is at most −α longer.
        """
        while True:
            found = self.pricer.least_alpha(
                self.dendrogram(tree, penalties), penalties, self.special, _PRICED
            )
            bound = self._safe_value(tree, penalties) + float(found.alpha[:, 0].sum())
            if not self._admit(found, tree, penalties):
                return Proof(tree, bound)
            tree = self.least(penalties)
            # The new tree lowers no α, so only edges beyond each city's first few can improve it.
            tie_error = 2 * self.edges.tie_error * float(self._sizes(tree, penalties).sum())
            error = tie_error - float(found.alpha[:, -1].sum())
            if error <= accuracy:
                return Proof(tree, max(bound, self._safe_value(tree, penalties) - error))

    def _sizes(self, tree: Ints, penalties: Floats) -> Floats:
        both = np.abs(penalties).take(self.edges.ends.take(tree, axis=0))
        return np.abs(self.edges.cost.take(tree)) + both[:, 0] + both[:, 1]

    def _safe_value(self, tree: Ints, penalties: Floats) -> float:
        """The 1-tree's value, minus a bound on the rounding errors in it and in each city's α."""
        cost = self.edges.cost.take(tree)
        size = float(np.abs(cost).max() + 4 * np.abs(penalties).max())
        value = float(cost.sum() + (penalties * self.measure(tree)[1]).sum())
        return value - 8 * EPSILON * self.cities * size

    def _admit(self, found: PricedEdges, tree: Ints, penalties: Floats) -> int:
        """Add priced edges to the candidates, and return how many are new."""
        keys = found.keys
        if len(keys) > _FLOOD * self.cities:
            return self.edges.add_entering(keys, tree, penalties)
        return self.edges.add(keys) if len(keys) else 0

    def _connect(self, penalties: Floats) -> None:
        """Join the candidates' components by their shortest edges, as Borůvka would."""
        while len(tree := self.least(penalties)) < self.cities:
            ends = self.edges.ends.take(tree[1:], axis=0)
            leaders = np.unique(components(ends, self.cities), return_index=True)[1]
            # Made-up edges, longer than any other, give a negative α to just the joining edges.
            bridges = np.column_stack([leaders[:-1], leaders[1:]]).astype(np.uint32)
            beyond = 2 * abs(self.pricer.graph.costliest + 2 * penalties.max()) + 1
            lengths = np.repeat([-np.inf, beyond], [len(ends), len(bridges)])
            clusters = Dendrogram(np.concatenate([ends, bridges]), lengths)
            found = self.pricer.least_alpha(clusters, penalties, self.special, 1)
            if not self.edges.add_entering(found.keys, tree, penalties):
                label = components(ends, self.cities)
                others = np.delete(np.arange(self.cities), self.special)
                stranger = others[label[others] != label[others[0]]][0]
                raise NoOneTree(self.special, (int(others[0]), int(stranger)))


def first_candidates(pricer: Pricer) -> tuple[PricedEdges, Ints]:
    """Each city's nearest edges, and the keys of the first candidates.

    These are the nearest edges and one tour, which keeps the dual on the candidates bounded.
    """
    cities = pricer.graph.cities
    nearest = pricer.nearest(_NEAREST, np.zeros(cities))
    in_order = np.arange(cities)
    return nearest, np.concatenate([nearest.keys, keys_of(in_order, np.roll(in_order, 1), cities)])


def choose_special(graph: Graph, restrictions: Restrictions, keys: Ints) -> int:
    """Choose the 1-trees' special city, deep inside the largest cluster.

    The choice matters because the penalties must raise the levels of the special city's clusters
    until they are the last to join the tree.
    """
    cost = allowed_cost(graph, restrictions, keys)
    ends, cost = ends_of(keys[cost < np.inf], graph.cities), cost[cost < np.inf]
    forest = minimum_forest(ends, cost, np.zeros(graph.cities))
    if len(forest) < graph.cities - 1:
        label = components(ends[forest], graph.cities)
        return int(np.argmax(label == np.bincount(label).argmax()))
    return Dendrogram(ends.take(forest, axis=0), cost[forest]).best_connected()

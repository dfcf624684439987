"""The dendrogram metric: a proximal term under which a cluster's penalties move together.

Each single-linkage cluster of the minimum 1-tree has a level, the edge length at which it forms.
The squared norm of a step in the penalties is the minimum, over all changes of the levels, of a
weighted sum of squares. Think of each square as a spring, and of its weight as the stiffness:

    1. A city's penalty against half the level of its cluster.
    2. A cluster's level against its parent's. It is weak if the levels are far apart (a wide
       moat), and stiff if the recent 1-trees often leave the cluster disconnected.
    3. An edge's penalized cost against the level at which its ends merge, weighted by its usage.

A run starts with the first two kinds. As the steps get short the third dominates, and keeps the
edges of the subtour LP's solution tied with one another.
"""

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.tsp.one_tree.cholesky import InverseFactor, Squares
from lagdual.tsp.one_tree.dendrogram import Dendrogram
from lagdual.tsp.stopping import TourStopping

# A factorization is kept for this many calls, or this fraction of the calls so far if that is more.
_SHORTEST_LIFE, _LIFE_FRACTION = 16, 0.1
# The stiffness of kinds 1 and 2 is this multiple of the relative predicted descent per city, within
# these limits. A resumed run has no prediction yet, and starts from a fixed stiffness.
_WEAK_RATE, _WEAKEST, _STIFFEST = 50, 1e-6, 0.2
_WEAK_ON_RESUMING = 1e-3
# Among many cities some weak spring always stretches too far, which shrinks t for all. So their
# stiffness also has this term for each city, times the remaining error in the degrees.
_STIFFENING = 2e-7
# Added to each moat's relative width, so that no spring is infinitely stiff.
_NARROWEST_MOAT = 0.03
# A cluster whose usage is more than this short of a spanning tree gets no level of its own.
_LOOSEST = 0.9
# Edges used less than this multiple of the weak stiffness are left out, to keep the factor sparse.
_RAREST_USE = 1e-3


class DendrogramMetric:
    """A variable metric for `ProximalBundle`. `typical` is the scale of the penalties."""

    def __init__(self, stopping: TourStopping, typical: float, resumed: bool) -> None:
        self.dual, self.stopping = stopping.dual, stopping
        self.typical, self.resumed = typical, resumed
        self.due = 0.0

    def __call__(self, centre: Floats, predicted: float) -> InverseFactor | None:
        dual, trees = self.dual, self.dual.trees
        if dual.calls < self.due:
            return None
        first = not self.due
        self.due = dual.calls + max(_SHORTEST_LIFE, _LIFE_FRACTION * dual.calls)
        centre = dual.duplicates.averaged(centre)
        clusters = trees.dendrogram(trees.least(centre), centre)
        if first and not self.resumed:
            return self._factor(clusters, np.zeros(0), 1.0)
        weak = _WEAK_RATE * max(predicted, 0.0) / (trees.cities * self.typical)
        weak += _STIFFENING * trees.cities * min(self.stopping.residual, 1.0)
        weak = _WEAK_ON_RESUMING if first else min(weak + _WEAKEST, _STIFFEST)
        return self._factor(clusters, dual.usage, weak)

    def _factor(self, clusters: Dendrogram, usage: Floats, weak: float) -> InverseFactor:
        """Build and factor the springs. Each is (three variables, their coefficients, weight)."""
        trees, cities = self.dual.trees, clusters.cities
        used = np.flatnonzero(usage > _RAREST_USE * weak)
        ends, weight = trees.edges.ends.take(used, axis=0), usage.take(used)
        inner, free = used >= cities, trees.edges.priority.take(used) > -np.inf
        ancestor = clusters.common_ancestors(ends)
        slack = np.zeros(cities - 1)
        if len(used):
            slack = _slack(clusters, ancestor[inner], weight[inner], trees.special)

        has_level = (slack <= _LOOSEST) & (clusters.heights > -np.inf)
        has_level[-1] = True
        above = _nearest_above(clusters, has_level)
        variable = cities + np.cumsum(has_level) - 1
        nested = np.flatnonzero(has_level[:-1])
        parent = above.take(cities + nested)
        moat = (clusters.heights.take(parent) - clusters.heights.take(nested)) / self.typical
        loose = slack.take(nested)
        ancestor = np.where(has_level.take(ancestor), ancestor, above.take(cities + ancestor))
        # The special city's own penalty changes nothing, so it serves as the level of its edges.
        level = np.where(inner, variable.take(ancestor), trees.special)

        each_city, own, root = np.arange(cities), variable.take(nested), variable[-1:]
        to_parent = loose / (1 - loose) + weak / (4 * (moat + _NARROWEST_MOAT))
        springs = [
            ((each_city, each_city, variable.take(above[:cities])), (1, 0, -0.5), weak),
            ((own, own, variable.take(parent)), (1, 0, -1), to_parent),
            ((*ends.T, level), (1, 1, np.where(inner, -1, 0)), weight * free),
            ((root, root, root), (1, 0, 0), 1.0),
        ]
        return InverseFactor(_as_squares(springs), int(root[0]) + 1, cities)


def _slack(clusters: Dendrogram, ancestor: Ints, weight: Floats, special: int) -> Floats:
    """The slack |S| − 1 − x(E(S)) of each cluster S's subtour constraint, for the usage x."""
    cities = clusters.cities
    missing = 1 - np.bincount(ancestor, weight, cities - 1)
    before = np.concatenate([[0.0], np.cumsum(missing.take(clusters.merge_at))])
    first, place = clusters.first[cities:], clusters.place[special]
    last = first + clusters.size[cities:] - 1
    has_special = (first <= place) & (place <= last)
    return np.maximum(before.take(last) - before.take(first) - has_special, 0.0)


def _nearest_above(clusters: Dendrogram, has_level: np.ndarray) -> Ints:
    """For each city and cluster, the first merge above it that has a level."""
    merges = np.arange(clusters.cities - 1)
    parent = np.full(2 * clusters.cities - 1, merges[-1])
    parent[clusters.children] = merges[:, None]
    leader = np.where(has_level, merges, parent[clusters.cities :])
    while not has_level.take(leader).all():
        leader = leader.take(leader)
    return leader.take(parent)


def _as_squares(springs: list) -> Squares:
    count = sum(len(variables[0]) for variables, _, _ in springs)
    squares = Squares(np.empty((count, 3), np.uint32), np.empty((count, 3)), np.empty(count))
    begin = 0
    for variables, coefficients, stiffness in springs:
        rows = slice(begin, begin + len(variables[0]))
        for k in range(3):
            squares.variable[rows, k], squares.coefficient[rows, k] = variables[k], coefficients[k]
        squares.weight[rows], begin = stiffness, rows.stop
    return squares

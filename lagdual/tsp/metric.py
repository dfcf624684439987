"""The dendrogram metric, which moves the penalties of a cluster of cities together.

Each cluster of the least tree has a level, the length at which it forms. A step in the penalties is
as long as the least strain that it causes, over all changes of the levels, in these springs:

- from each city's penalty to half its cluster's level;
- from each cluster's level to its parent's, weak across a wide moat and stiff if the recent trees
  often leave the cluster in pieces;
- from each edge's penalized cost to the level at which its ends meet, as stiff as the edge is used.

The first two alone give the plain dendrogram metric, with which a run starts. As the steps get
short, the third takes over: it keeps the edges of the subtour solution tied with one another.
"""

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.tsp.one_tree.cholesky import InverseFactor, Squares
from lagdual.tsp.one_tree.dendrogram import Dendrogram
from lagdual.tsp.stopping import TourStopping

# The calls between two factorizations: at least, and as a share of all calls so far.
_SHORTEST_LIFE, _LIFE_SHARE = 16, 0.1
# The weak springs' stiffness: this multiple of the predicted descent for each city, within limits.
_WEAK_RATE, _WEAKEST, _STIFFEST = 50, 1e-6, 0.2
_WEAK_ON_RESUMING = 1e-3
# Among many cities some spring always gives way, and t shrinks for them all. So the weak springs
# stay stiffer by this much for each city, times the error that is left in the degrees.
_STIFFENING = 2e-7
_NARROWEST_MOAT = 0.03
# A cluster that falls this far short of a tree's edges gets no level of its own.
_LOOSEST = 0.9
_RAREST_USE = 1e-3


class DendrogramMetric:
    """A metric that changes, for `ProximalBundle`. `typical` is the scale of the penalties."""

    def __init__(self, stopping: TourStopping, typical: float, resumed: bool) -> None:
        self.dual, self.stopping = stopping.dual, stopping
        self.typical, self.resumed = typical, resumed
        self.due = 0.0

    def __call__(self, centre: Floats, predicted: float) -> InverseFactor | None:
        dual, trees = self.dual, self.dual.trees
        if dual.calls < self.due:
            return None
        first, self.due = not self.due, dual.calls + max(_SHORTEST_LIFE, _LIFE_SHARE * dual.calls)
        centre = dual.duplicates.averaged(centre)
        clusters = trees.dendrogram(trees.least(centre), centre)
        if first and not self.resumed:
            return self._factor(clusters, np.zeros(0), 1.0)
        weak = _WEAK_RATE * max(predicted, 0.0) / (trees.cities * self.typical)
        weak += _STIFFENING * trees.cities * min(self.stopping.residual, 1.0)
        weak = _WEAK_ON_RESUMING if first else min(weak + _WEAKEST, _STIFFEST)
        return self._factor(clusters, dual.usage, weak)

    def _factor(self, clusters: Dendrogram, usage: Floats, weak: float) -> InverseFactor:
        trees, cities = self.dual.trees, clusters.cities
        used = np.flatnonzero(usage > _RAREST_USE * weak)
        ends, share = trees.edges.ends.take(used, axis=0), usage.take(used)
        inner, free = used >= cities, trees.edges.priority.take(used) > -np.inf
        meeting = clusters.meetings(ends)
        slack = np.zeros(cities - 1)
        if len(used):
            slack = _slack(clusters, meeting[inner], share[inner], trees.special)

        has_level = (slack <= _LOOSEST) & (clusters.heights > -np.inf)
        has_level[-1] = True
        above = _nearest_above(clusters, has_level)
        variable = cities + np.cumsum(has_level) - 1
        nested = np.flatnonzero(has_level[:-1])
        parent = above.take(cities + nested)
        moat = (clusters.heights.take(parent) - clusters.heights.take(nested)) / self.typical
        loose = slack.take(nested)
        meeting = np.where(has_level.take(meeting), meeting, above.take(cities + meeting))
        # The special city's own penalty changes nothing, so it serves as the level of its edges.
        level = np.where(inner, variable.take(meeting), trees.special)

        each_city, own, root = np.arange(cities), variable.take(nested), variable[-1:]
        springs = [
            ((each_city, each_city, variable.take(above[:cities])), (1, 0, -0.5), weak),
            (
                (own, own, variable.take(parent)),
                (1, 0, -1),
                loose / (1 - loose) + weak / (4 * (moat + _NARROWEST_MOAT)),
            ),
            ((*ends.T, level), (1, 1, np.where(inner, -1, 0)), share * free),
            ((root, root, root), (1, 0, 0), 1.0),
        ]
        return InverseFactor(_as_squares(springs), int(root[0]) + 1, cities)


def _slack(clusters: Dendrogram, meeting: Ints, share: Floats, special: int) -> Floats:
    """How many edges short of a spanning tree the usage within each cluster is."""
    cities = clusters.cities
    missing = 1 - np.bincount(meeting, share, cities - 1)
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

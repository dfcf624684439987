"""Cities that cannot be told apart, such as those in one place.

The least difference in their penalties makes the tree a star, and stars take very long to average
out. But by symmetry, equal penalties are best. So twins share one penalty, only their mean degree
counts, and the solution's edges are dealt out among them afterwards.
"""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.tsp.one_tree.candidates import keys_of
from lagdual.tsp.one_tree.trees import OneTrees

# A pair does no harm.
_FEWEST = 3


class DuplicateCities:
    """The groups of twins. The special city, and the ends of restricted edges, are in none."""

    def __init__(self, trees: OneTrees) -> None:
        self.edges, cities = trees.edges, trees.cities
        prints = trees.pricer.graph.fingerprints()
        marked = np.concatenate([*np.divmod(np.concatenate(self.edges.restrictions), cities)])
        plain = np.delete(np.arange(cities), np.append(marked, trees.special))
        _, kind, count = np.unique(prints[plain], return_inverse=True, return_counts=True)
        grouped = count[kind] >= _FEWEST
        self.members = plain[grouped]
        self.group = np.unique(kind[grouped], return_inverse=True)[1]
        self.size = np.bincount(self.group)

    def averaged(self, values: Floats) -> Floats:
        if not len(self.members):
            return values
        values = values.copy()
        values[self.members] = (np.bincount(self.group, values[self.members]) / self.size)[
            self.group
        ]
        return values

    def dealt_out(self, share: Floats) -> Floats:
        """A solution of the same cost, in which each twin has its group's mean degree.

        A group that is entered v times becomes a ring of v parts: one path, and single cities.
        Each part takes an equal share of every edge from outside, so no cut falls under two.
        """
        if not len(self.members):
            return share
        cities, used = self.edges.cities, np.flatnonzero(share)
        order, start = group_by(self.group, len(self.size))
        members = self.members[order]
        leader = np.arange(cities)
        leader[self.members] = members[start[self.group]]
        first, second = leader[self.edges.ends[used]].T
        apart = first != second
        within = np.bincount(first[~apart], share[used[~apart]], cities)
        links = sp.coo_array((share[used[apart]], (first[apart], second[apart])), (cities, cities))
        entered = (links.sum(axis=0) + links.sum(axis=1)) / 2

        rings, ports = [], []
        for group in np.split(members, start[1:-1]):
            parts = int(np.clip(np.ceil(entered[group[0]] - 1e-9), 1, len(group)))
            # Each part has two ends, which for a single city are the same.
            left, right = np.append(group[: parts - 1], group[-1]), group[:parts]
            path = group[parts - 1 :]
            ring = (within[group[0]] - (len(path) - 1)) / parts
            ports.append((np.append(left, right), group[0], 0.5 / parts))
            rings.append(
                (path[:-1], path[1:], 1.0 + min(ring * parts, 0.0) / max(len(path) - 1, 1))
            )
            if parts > 1 and ring > 0:
                rings.append((left, np.roll(right, -1), ring))
        ports.append((alone := np.delete(np.arange(cities), members), alone, 1.0))
        spread = _as_matrix(ports, cities)
        return self._as_share(sp.coo_array(spread @ links @ spread.T + _as_matrix(rings, cities)))

    def _as_share(self, solution: sp.coo_array) -> Floats:
        keys: Ints = keys_of(solution.row, solution.col, self.edges.cities)
        self.edges.add(keys)
        share = np.zeros(len(self.edges))
        np.add.at(share, self.edges.numbers(keys), solution.data)
        return share


def _as_matrix(pieces: list, cities: int) -> sp.csr_array:
    """From (rows, columns, value), where a single column or value stands for all."""
    rows, columns, values = map(
        np.concatenate, zip(*(np.broadcast_arrays(*piece) for piece in pieces), strict=True)
    )
    return sp.csr_array((values, (rows, columns)), (cities, cities))

"""Duplicate cities: those with the same costs to all others, such as cities in one place.

The smallest difference in their penalties makes the 1-tree a star around one of them, and stars
take very long to average out. By symmetry, some optimum gives them equal penalties. So a group has
one penalty and one constraint on its mean degree, and the solution is disaggregated at the end.
"""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.tsp.one_tree.candidates import keys_of
from lagdual.tsp.one_tree.trees import OneTrees

# The smallest group. Two duplicates do not slow the method down.
_FEWEST = 3


class DuplicateCities:
    """The groups of duplicates. The special city and the ends of restricted edges are in none."""

    def __init__(self, trees: OneTrees) -> None:
        self.edges, cities = trees.edges, trees.cities
        hashes = trees.pricer.graph.fingerprints()
        marked = np.concatenate([*np.divmod(np.concatenate(self.edges.restrictions), cities)])
        plain = np.delete(np.arange(cities), np.append(marked, trees.special))
        _, kind, count = np.unique(hashes[plain], return_inverse=True, return_counts=True)
        grouped = count[kind] >= _FEWEST
        self.members = plain[grouped]
        self.group = np.unique(kind[grouped], return_inverse=True)[1]
        self.size = np.bincount(self.group)

    def averaged(self, values: Floats) -> Floats:
        """The values by city, with each duplicate's replaced by the mean of its group."""
        if not len(self.members):
            return values
        values, means = values.copy(), np.bincount(self.group, values[self.members]) / self.size
        values[self.members] = means[self.group]
        return values

    def disaggregated(self, x: Floats) -> Floats:
        """A solution of the same cost as x, in which each duplicate has its group's mean degree.

        A group that x enters v times becomes a ring of ⌈v⌉ segments: one path, and single cities.
        Each segment takes an equal fraction of every edge from outside, so the subtour elimination
        constraints still hold.
        """
        if not len(self.members):
            return x
        cities, used = self.edges.cities, np.flatnonzero(x)
        order, start = group_by(self.group, len(self.size))
        members = self.members[order]
        leader = np.arange(cities)
        leader[self.members] = members[start[self.group]]
        first, second = leader[self.edges.ends[used]].T
        apart = first != second
        within = np.bincount(first[~apart], x[used[~apart]], cities)
        links = sp.coo_array((x[used[apart]], (first[apart], second[apart])), (cities, cities))
        entered = (links.sum(axis=0) + links.sum(axis=1)) / 2

        rings, ports = [], []
        for group in np.split(members, start[1:-1]):
            segments = int(np.clip(np.ceil(entered[group[0]] - 1e-9), 1, len(group)))
            # Each segment has two ends, which for a single city are the same.
            left, right = np.append(group[: segments - 1], group[-1]), group[:segments]
            path = group[segments - 1 :]
            ring = (within[group[0]] - (len(path) - 1)) / segments
            ports.append((np.append(left, right), group[0], 0.5 / segments))
            along_path = 1.0 + min(ring * segments, 0.0) / max(len(path) - 1, 1)
            rings.append((path[:-1], path[1:], along_path))
            if segments > 1 and ring > 0:
                rings.append((left, np.roll(right, -1), ring))
        ports.append((alone := np.delete(np.arange(cities), members), alone, 1.0))
        spread = _as_matrix(ports, cities)
        solution = sp.coo_array(spread @ links @ spread.T + _as_matrix(rings, cities))
        keys: Ints = keys_of(solution.row, solution.col, self.edges.cities)
        self.edges.add(keys)
        x = np.zeros(len(self.edges))
        np.add.at(x, self.edges.numbers(keys), solution.data)
        return x


def _as_matrix(pieces: list, cities: int) -> sp.csr_array:
    """A sparse matrix from triples (rows, columns, values), each of them broadcast."""
    rows, columns, values = map(
        np.concatenate, zip(*(np.broadcast_arrays(*piece) for piece in pieces), strict=True)
    )
    return sp.csr_array((values, (rows, columns)), (cities, cities))

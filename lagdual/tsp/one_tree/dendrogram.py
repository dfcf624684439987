"""The single-linkage clusters of a spanning tree."""

from functools import lru_cache

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.jit import kernel


@kernel
def _link(ends: Ints, top: Ints, children: Ints, size: Ints, first: Ints) -> None:
    """Merge along the sorted edges by union-find, then give each cluster its first place."""
    cities = len(ends) + 1
    for merge in range(cities - 1):
        cluster = cities + merge
        size[cluster] = 0
        for side in range(2):
            child = ends[merge, side]
            while top[child] != child:
                top[child] = top[top[child]]
                child = top[child]
            top[child], children[merge, side] = cluster, child
            size[cluster] += size[child]
    for merge in range(cities - 2, -1, -1):
        left, right = children[merge, 0], children[merge, 1]
        first[left] = first[cities + merge]
        first[right] = first[left] + size[left]


class Dendrogram:
    """Clusters 0 to n − 1 are the cities, and the tree's k-th shortest edge forms cluster n + k.

    The cities are ordered so that every cluster is an interval, and `place` is a city's index in
    that order. Each merge closes the gap between two adjacent places. So the lowest common ancestor
    of two cities is the latest merge between their places: a range-maximum query.
    """

    def __init__(self, ends: Ints, lengths: Floats) -> None:
        self.cities = cities = len(ends) + 1
        order = np.argsort(lengths)
        self.heights = lengths[order]
        self.children = np.empty((cities - 1, 2), np.uint32)
        self.size = np.ones(2 * cities - 1, np.int64)
        self.first = np.zeros(2 * cities - 1, np.int64)
        top = np.arange(2 * cities - 1, dtype=np.uint32)
        _link(ends.take(order, axis=0), top, self.children, self.size, self.first)
        self.place = self.first[:cities]
        self.merge_at = np.empty(cities - 1, np.int32)
        self.merge_at[self.first.take(self.children[:, 1]) - 1] = np.arange(cities - 1)
        self.gaps = self.heights.take(self.merge_at)

    def common_ancestors(self, ends: Ints) -> Ints:
        """The lowest common ancestor of each edge's ends: the merge that first joins them."""
        places = self.place.take(ends)
        first, last = np.minimum(*places.T), np.maximum(*places.T)
        table, row = range_maxima(self.merge_at), log2_table(self.cities).take(last - first)
        start = row.astype(np.int64) * table.shape[1]
        return np.maximum(table.take(start + first), table.take(start + last - (1 << row)))

    def bottlenecks(self, city: int) -> Floats:
        """For each city, the length of the longest edge on the tree's path from `city` to it."""
        place = self.place[city]
        before = np.maximum.accumulate(self.gaps[:place][::-1])[::-1]
        after = np.maximum.accumulate(self.gaps[place:])
        return np.concatenate([before, [-np.inf], after]).take(self.place)

    def best_connected(self) -> int:
        """The city that is reached from the root by always descending into the larger child."""
        cities, size = self.cities, self.size
        larger = self.children[np.arange(cities - 1), size.take(self.children).argmax(axis=1)]
        below = np.concatenate([np.arange(cities), larger])
        while below[-1] >= cities:
            below = below.take(below)
        return int(below[-1])


def range_maxima(values: np.ndarray) -> np.ndarray:
    """A sparse table for range-maximum queries: entry (k, i) is max(values[i : i + 2^k])."""
    count = len(values)
    table = np.empty((count.bit_length(), count), values.dtype)
    table[0] = values
    for row in range(1, len(table)):
        half = 1 << (row - 1)
        starts = count - 2 * half + 1
        below = table[row - 1]
        np.maximum(below[:starts], below[half : half + starts], out=table[row, :starts])
    return table


@lru_cache(maxsize=1)
def log2_table(count: int) -> Ints:
    """The row of `range_maxima` for a range of each length."""
    return np.maximum(np.frexp(np.arange(count))[1] - 1, 0).astype(np.uint32)

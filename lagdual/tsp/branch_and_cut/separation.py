"""Finding the subtour, blossom and comb inequalities that a fractional tour violates.

For combs, the support graph is shrunk step by step, by merging the ends of edges whose value is 1:
M. Padberg and G. Rinaldi, "Facet identification for the symmetric traveling salesman polytope". A
blossom of a shrunk graph is a comb of the whole one. Blossoms are separated exactly: A. N.
Letchford, G. Reinelt and D. O. Theis, "Odd minimum cut sets and b-matchings revisited".
"""

from collections.abc import Iterator
from functools import cached_property
from itertools import chain, pairwise

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, group_by, sums_by
from lagdual.core.budget import charge
from lagdual.core.jit import kernel
from lagdual.tsp.branch_and_cut.adjacency import Adjacency
from lagdual.tsp.branch_and_cut.inequalities import Inequality, inequality
from lagdual.tsp.branch_and_cut.min_cuts import cut_sums, cut_tree, small_cuts

ZERO, VIOLATED = 1e-8, 1e-3
"""A smaller value of an edge counts as none, and so does a smaller violation of a comb."""
_SUBTOUR_SLACK = 1e-6
# The ways to shrink, by the value from which an edge counts as 1.
_SHRINKINGS = 1.0, 0.5, 0.8, 0.3
# A shrunk graph gives at most this many combs, and one more for so many of its nodes.
_FEWEST_COMBS, _NODES_PER_COMB = 10, 20
_STEP_WORK, _EDGE_WORK = 1e-4, 2e-7


@kernel
def _match(
    graph: Adjacency, ends: Ints, x: Floats, order: Ints, least: Floats, mate: Ints, pull: Floats
) -> None:
    """Pair the ends of edges, in this order, where that makes an edge of the `least` value."""
    for edge in order:
        first, second, strongest = ends[edge, 0], ends[edge, 1], 0.0
        if mate[first] != first or mate[second] != second:
            continue
        for node in (first, second):
            for k in range(graph.start[node], graph.start[node + 1]):
                if graph.arc[k] >> 1 != edge:
                    pull[graph.head[k]] += x[graph.arc[k] >> 1]
                    strongest = max(strongest, pull[graph.head[k]])
        for node in (first, second):
            for k in range(graph.start[node], graph.start[node + 1]):
                pull[graph.head[k]] = 0.0
        if strongest >= least[edge]:
            mate[first], mate[second] = second, first


class Support:
    """The edges with x > 0, between groups of nodes. `label` is each node's group."""

    def __init__(self, ends: Ints, x: Floats, label: Ints) -> None:
        self.ends, self.x, self.label = ends.astype(np.int64, copy=False), x, label
        self.count = int(label.max()) + 1
        self.graph = Adjacency.of(self.ends, self.count)
        self.degree = sums_by(self.ends.ravel(), x.repeat(2), self.count)
        charge(_STEP_WORK + _EDGE_WORK * len(x))

    def shrunk(self, edges: Ints, least: Floats) -> Support | None:
        """With a matching of these edges contracted, or None if it is empty. See `_match`."""
        each = np.arange(self.count)
        mate = each.copy()
        _match(self.graph, self.ends, self.x, edges, least, mate, np.zeros(self.count))
        is_leader = mate >= each
        if is_leader.all() or (count := int(is_leader.sum())) < 2:
            return None
        group = (np.cumsum(is_leader) - 1)[np.minimum(mate, each)]
        first, second = group[self.ends.T]
        apart = first != second
        keys = np.minimum(first, second) * count + np.maximum(first, second)
        keys, edge = np.unique(keys[apart], return_inverse=True)
        ends = np.column_stack(np.divmod(keys, count))
        return Support(ends, sums_by(edge, self.x[apart], len(keys)), group[self.label])

    def inner_ones(self) -> Ints:
        """The edges of value 1 whose ends both have another."""
        ones = np.flatnonzero(self.x >= 1 - ZERO)
        count = np.bincount(self.ends[ones].ravel(), minlength=self.count)
        return ones[(count[self.ends[ones]] == 2).all(axis=1)]

    def within(self, groups: Flags) -> Ints:
        return np.flatnonzero(groups[self.label])

    @cached_property
    def members(self) -> list[Ints]:
        order, start = group_by(self.label, self.count)
        return [order[low:high] for low, high in pairwise(start.tolist())]


def subtours(support: Support, random: np.random.Generator) -> Iterator[Inequality]:
    """Violated subtour inequalities. If there is any, one is found."""
    order = random.permutation(support.count)
    for side in small_cuts(support.ends, support.graph, support.x, order, 2 - _SUBTOUR_SLACK):
        yield inequality([side], support.count)


def combs(
    support: Support, random: np.random.Generator, is_directed: bool = False
) -> Iterator[list[Inequality]]:
    """Violated combs, each list from another random way to shrink.

    A merger may destroy a tooth, so most must make a new edge of value 1, for a larger one.
    """
    keys, seen = random.integers(1, 1 << 30, support.count), set[float]()
    starts = []
    if is_directed:  # With each city's two nodes merged, the combs of the undirected graph hold.
        pairs = np.flatnonzero(support.ends[:, 0] ^ 1 == support.ends[:, 1])
        starts.append(support.shrunk(pairs, np.zeros(len(support.x))) or support)
    each = (_combs(start, random, keys, seen) for start in (*starts, support))
    return (list(chain(*found)) for found in zip(*each, strict=True))


def _combs(
    support: Support, random: np.random.Generator, keys: Ints, seen: set[float]
) -> Iterator[list[Inequality]]:
    # Shortening the paths of ones hides no comb.
    while 8 * (path := support.inner_ones()).size > support.count > 8:
        support = support.shrunk(random.permutation(path), np.zeros(len(support.x))) or support
    yield list(_blossoms(support, keys, seen))
    for one in _SHRINKINGS:
        found, level, chance = list[Inequality](), support, random.choice([0.0, 0.05, 0.15])
        while level.count > 6:
            ones = random.permutation(np.flatnonzero(level.x >= one - ZERO))
            least = np.where(random.random(len(level.x)) < chance, 0.0, one - ZERO)
            few = ones[: 1 + len(ones) // 4]
            if (shrunk := level.shrunk(ones, least) or level.shrunk(few, 0 * least)) is None:
                break
            found += _blossoms(level := shrunk, keys, seen)
        yield found


def _blossoms(level: Support, keys: Ints, seen: set[float]) -> Iterator[Inequality]:
    """Those with x(δ(H) − F) + Σ (1 − x) over F < 1, for a cut δ(H) and an odd set F in it.

    A handle is known by the sum of its nodes' keys, and one that has been `seen` is skipped.
    """
    ends, x = level.ends, level.x.clip(max=1.0)
    tree = cut_tree(ends, level.graph, np.minimum(x, 1 - x), 1 - VIOLATED)
    total, heavy, flip = cut_sums(tree, ends, x)
    value = np.where(heavy % 2, total, total + flip)
    best = np.argsort(value, kind="stable")[: _FEWEST_COMBS + level.count // _NODES_PER_COMB]
    best = best[value[best] < 1 - VIOLATED]
    before = np.append(0.0, np.cumsum(sums_by(tree.place[level.label], keys, level.count)))
    sums = before[tree.place[best] + tree.size[best]] - before[tree.place[best]]
    for node, key in zip(best.tolist(), np.minimum(sums, before[-1] - sums).tolist(), strict=True):
        if key in seen:
            continue
        handle = tree.side(node)
        cut = np.flatnonzero(handle[ends[:, 0]] != handle[ends[:, 1]])
        is_tooth = x[cut] > 0.5
        if len(cut) and not heavy[node] % 2:
            is_tooth[np.abs(x[cut] - 0.5).argmin()] ^= True
        teeth = ends[cut[is_tooth]]
        if len(teeth) >= 3 and value[node] + (level.degree[teeth] - 2).sum() < 1 - VIOLATED:
            seen.add(key)
            members = level.members
            sets = (np.concatenate([members[u], members[v]]) for u, v in teeth.tolist())
            yield inequality([level.within(handle), *sets], len(level.label))

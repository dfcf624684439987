"""Pricing on a graph with resources. The variables count how often a path uses each arc.

A label first forgets all the nodes that it has visited. Whenever a cheap path then returns to one
that it may visit only once, the nodes on that cycle learn to remember it: R. Martinelli, D. Pecin
and M. Poggi, "Efficient elementary and restricted non-elementary route pricing".
"""

import math
import time
from collections import Counter, defaultdict
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.blocks import label_kernels as kernels
from lagdual.blocks.restricted import Decisions, Priced, Question
from lagdual.core.arrays import Flags, Floats, Ints, group_by, starts_from_counts
from lagdual.core.bits import ONE, packed
from lagdual.core.budget import charge

MOST_SUBSETS = 191
"""The subset-row cuts that a label has room for."""
_FIRST_LABELS, _LABEL_BYTES, _MOST_PATHS = 20_000, 300_000_000, 60
_MOST_STEPS = 20_000
_CALL_WORK, _OPERATION_WORK = 6e-4, 2.5e-9
# Removing arcs by reduced cost may take this many times the operations of the last exact search.
_FIXING_MULTIPLE, _LEAST_FIXING = 30, 50_000_000


class Network(NamedTuple):
    """No arc enters the source or leaves the sink. The first resource never falls."""

    tail: Ints
    head: Ints
    source: int
    sink: int
    use: Floats
    """By arc and resource."""
    least: Floats
    """By node and resource. A path that arrives with less is raised to this."""
    most: Floats
    once: Flags
    is_remembered: Flags
    """The nodes on cycles that no resource limits."""

    def paths_in(self, x: Floats, most: int) -> list[list[int]] | None:
        """At most so many feasible paths that use each arc as often as x says, if it finds them."""
        left = Counter({int(arc): round(x[arc]) for arc in np.flatnonzero(x > 0.5)})
        leaving = defaultdict(list)
        for arc in left:
            leaving[int(self.tail[arc])].append(arc)
        waiting = [(list[list[int]](), list[int](), self.least[self.source], left)]
        for _ in range(_MOST_STEPS + 2 * left.total()):
            if not waiting:
                break
            paths, path, used, left = waiting.pop()
            if not (path or left):
                return paths
            visited = self.head[path].tolist()
            for arc in leaving[visited[-1] if path else self.source] if len(paths) < most else ():
                head, rest = int(self.head[arc]), left - Counter([arc])
                arrival = np.maximum(used + self.use[arc], self.least[head])
                is_barred = (arrival > self.most[head]).any() or (
                    self.once[head] and head in visited
                )
                if left[arc] and not is_barred:
                    ended = [*paths, [*path, arc]], path[:0], self.least[self.source], rest
                    waiting.append(
                        ended if head == self.sink else (paths, [*path, arc], arrival, rest)
                    )
                    if not path:  # The order of the paths does not matter.
                        break
        return None


class ResourcePaths:
    """A `Pricer`. Using no arc at all is a solution too."""

    obeys_bounds = True

    def __init__(self, network: Network) -> None:
        self.network, once = network, network.once
        self.bit = np.where(once, np.cumsum(once) - 1, -1)
        self.memory = packed(np.tile(network.is_remembered[once], (len(once), 1)))
        self.is_dear = False
        """Whether an exact search takes so long that it should get no more cuts."""
        least, most = network.least[network.source, 0], network.most[:, 0].max()
        self._span = most - least if network.use[:, 0].any() else math.inf
        self._half = least + self._span / 2 if math.isfinite(self._span) else math.inf
        self._labels = [self._room(_FIRST_LABELS) for _ in range(2)]
        self._last: tuple[Decisions, list[kernels.Direction]] | None = None
        self._operations = 0

    def price(self, question: Question) -> Priced:
        """Arcs that the decisions force get a bonus, which gives a relaxation."""
        cost, forced = question.cost, question.decisions.lower
        bonus = 4 * np.abs(cost).sum() * (forced > 0) * (question.decisions.upper <= 1)
        question = question._replace(cost=cost - bonus, wanted=question.wanted - bonus.sum())
        prices, bound = self._prices(question), -math.inf
        if question.is_exact:
            bound, paths = self._exactly(question, prices)
        else:
            rough = prices._replace(memory=~(0 * self.memory))
            paths = [path for _, path in self._cheapest(question, rough, True) or ()]
        arcs = np.array([arc for path in paths for arc in path], np.int64)
        start = starts_from_counts(np.array([*map(len, paths), 0]))
        table = sp.csr_array((np.ones(len(arcs)), arcs, start), (len(paths) + 1, len(cost)))
        table.sum_duplicates()
        return Priced(bound + bonus.sum(), table)

    def useless_arcs(self, question: Question, below: float) -> Flags:
        """Those on no path that costs less than `below`. None, if that is too dear to find out."""
        prices, ways = self._prices(question), self._ways(question.decisions)
        limit = max(_FIXING_MULTIPLE * self._operations, _LEAST_FIXING)
        limit = min(limit, _operations_until(question.deadline))
        least, ends = np.full(len(question.cost), below), np.full((len(question.cost), 2), -1)
        is_done = all(self._extend(k, ways[k], prices, math.inf, False, limit) for k in range(2))
        if is_done:
            is_done = self._join(ways[0], prices, -math.inf, limit, least, ends)
        return is_done & (ends[:, 0] < 0)

    def _exactly(self, question: Question, prices: kernels.Prices) -> tuple[float, list[list[int]]]:
        """A bound, and the cheapest paths. It is exact unless some of those are wanted."""
        while (found := self._cheapest(question, prices, False)) is not None:
            self._operations = sum(int(each.counts[2]) for each in self._labels)
            self.is_dear = self._operations * _OPERATION_WORK > 0.25
            proper = [(cost, path) for cost, path in found if not self._learn_cycles(path)]
            is_proven = proper[:1] == found[:1]
            if is_proven or (proper and proper[0][0] < question.wanted - question.accuracy):
                rounding = 1e-12 * len(self.bit) * np.abs(question.cost).max()
                return (found[0][0] if found else 0.0) - rounding, [path for _, path in proper]
        self.is_dear = True
        return -math.inf, []

    def _cheapest(
        self, question: Question, prices: kernels.Prices, is_rough: bool
    ) -> list[tuple[float, list[int]]] | None:
        """Paths of negative cost, with their costs. None if the time or the memory has run out."""
        ways, half, limit = self._ways(question.decisions), self._half, question.deadline
        cost, ends = np.zeros(len(question.cost)), np.full((len(question.cost), 2), -1)
        for k, reach in enumerate((half, np.nextafter(-half, -np.inf))):
            if not self._extend(k, ways[k], prices, reach, is_rough, _operations_until(limit)):
                return None
        if not self._join(ways[0], prices, half, _operations_until(limit), cost, ends):
            return None
        if not is_rough and math.isfinite(half):  # Both directions should have as much to do.
            ahead, behind = (float(each.counts[0]) for each in self._labels)
            self._half += 0.05 * self._span * (behind - ahead) / (behind + ahead)
        joined = np.flatnonzero(ends[:, 0] >= 0)
        best = joined[np.argsort(cost[joined], kind="stable")[:_MOST_PATHS]].tolist()
        return [
            (cost[arc], [*self._arcs(0, ends[arc, 0])[::-1], arc, *self._arcs(1, ends[arc, 1])])
            for arc in best
        ]

    def _arcs(self, direction: int, label: int) -> list[int]:
        own, arcs = self._labels[direction], []
        while label:
            arcs.append(own.arc.item(label))
            label = own.parent.item(label)
        return arcs

    def _learn_cycles(self, path: list[int]) -> bool:
        """Whether the path visits a node too often. If so, no later label can do the same."""
        nodes, seen, has_cycle = self.network.head[path].tolist(), dict[int, int](), False
        for place, node in enumerate(nodes):
            if node in seen and (bit := int(self.bit[node])) >= 0:
                self.memory[nodes[seen[node] : place], bit >> 6] |= ONE << np.uint64(bit & 63)
                has_cycle = True
            seen[node] = place
        return has_cycle

    def _extend(
        self, k: int, way: kernels.Direction, prices: kernels.Prices, *options: float
    ) -> bool:
        while True:
            own = self._labels[k]
            status = kernels.extend(way, prices, own, *options)  # type: ignore[arg-type]
            charge(_CALL_WORK + _OPERATION_WORK * own.counts[2])
            if status != kernels.OUT_OF_ROOM or 4 * sum(a.nbytes for a in own) > _LABEL_BYTES:
                return status == kernels.DONE
            self._labels[k] = self._room(4 * len(own.cost))

    def _join(
        self,
        way: kernels.Direction,
        prices: kernels.Prices,
        half: float,
        limit: int,
        cost: Floats,
        ends: Ints,
    ) -> bool:
        ahead, behind = self._labels
        before = int(ahead.counts[2])
        status = kernels.join(way, prices, ahead, behind, half, before + limit, cost, ends)
        charge(_OPERATION_WORK * (ahead.counts[2] - before + 5 * len(way.arc)))
        return status == kernels.DONE

    def _room(self, count: int) -> kernels.Labels:
        words = self.memory.shape[1], MOST_SUBSETS // 64 + 1
        return kernels.labels(count, *self.network.least.shape, *words)  # type: ignore[call-arg]

    def _prices(self, question: Question) -> kernels.Prices:
        cuts = np.zeros((len(question.cost), MOST_SUBSETS // 64 + 1), np.uint64)
        for number, (arcs, _) in enumerate(question.subsets):
            cuts[arcs, number >> 6] |= ONE << np.uint64(number & 63)
        penalty = np.array([price for _, price in question.subsets], float)
        return kernels.Prices(question.cost, self.network.use, cuts, penalty, self.bit, self.memory)

    def _ways(self, decisions: Decisions) -> list[kernels.Direction]:
        if self._last is None or self._last[0] is not decisions:
            net, arcs, ways = self.network, np.flatnonzero(decisions.upper > 0), []
            for start, tail, head, least, most in (
                (net.source, net.tail, net.head, net.least, net.most),
                (net.sink, net.head, net.tail, -net.most, -net.least),
            ):
                order, first = group_by(tail[arcs], len(net.once))
                own = arcs[order]
                ways.append(kernels.Direction(start, first, own, head[own], least, most))
            self._last = decisions, ways
        return self._last[1]


def _operations_until(deadline: float) -> int:
    return int(min(max(deadline - time.perf_counter(), 0.05), 1e6) / _OPERATION_WORK)

"""The Held–Karp dual function, as an oracle for the engine.

Relaxing the degree constraints with multipliers π, the node penalties, gives

    w(π) = min over 1-trees T of c(T) + Σ πᵢ (degreeᵢ(T) − 2),

whose maximum is the value of the subtour LP: M. Held and R. M. Karp, "The traveling-salesman
problem and minimum spanning trees". The engine minimizes −w.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, objects
from lagdual.core.budget import charge
from lagdual.core.cuts import Cuts
from lagdual.core.oracle import Evaluation, Request
from lagdual.tsp.duplicates import DuplicateCities
from lagdual.tsp.one_tree.candidates import keys_of_ends
from lagdual.tsp.one_tree.trees import OneTrees

# The weight of the newest 1-tree in the moving average of each edge's usage.
_USAGE_RATE = 0.05
# Pricing the full graph costs far more than a 1-tree of the candidates. These are the calls between
# two pricing rounds at first, and the fraction of all calls so far that they may grow to.
_FIRST_INTERVAL, _LONGEST_INTERVAL = 16, 0.2
# The counted work of a call and its step, for each n log₂ n.
_CITY_WORK = 3e-8


class Tour(NamedTuple):
    """A tour's length and the ends of its edges. `ends` is None if only the length is known."""

    length: float
    ends: Ints | None


class OneTreeDual:
    """Evaluates −w on the candidate edges, and now and then proves a bound on the full graph.

    A cut's primal solution is its 1-tree's edge numbers. An aggregate's is a weight for each edge.
    """

    terms = 1
    constant = 0.0
    controllable = True

    def __init__(
        self,
        trees: OneTrees,
        floor: float,
        tour: Tour | None = None,
        own_tree: Callable[[Floats], Ints] | None = None,
    ) -> None:
        cities = trees.cities
        self.trees, self.floor, self.own_tree = trees, floor, own_tree
        self.duplicates = DuplicateCities(trees)
        self.linear = np.zeros(cities)
        self.calls = 0
        self.tour = tour
        """The incumbent: the shortest tour given or found."""
        self.tour_with_edges = None if tour is None or tour.ends is None else tour
        """The same, leaving out a tour of which only the length was given."""
        self._usage, self._usage_total = np.zeros(0), 0.0
        self._priced_at, self._interval = 0, float(_FIRST_INTERVAL)
        self._layout = np.zeros(1, np.int64), np.array([0, cities])
        self._every_city = np.arange(cities, dtype=np.uint32)

    @property
    def usage(self) -> Floats:
        """How often each edge was in the recent 1-trees: a moving average, from 0 to 1."""
        return self._usage / self._usage_total

    @property
    def best_edges(self) -> Ints | None:
        return None if self.tour_with_edges is None else self.tour_with_edges.ends

    def resume(self, usage: Floats) -> None:
        """Take over the usage of an earlier run."""
        self._usage, self._usage_total = usage, 1.0

    def evaluate(self, point: Floats, request: Request) -> Evaluation:
        trees, point, bound = self.trees, self.duplicates.averaged(point), -math.inf
        self.calls += 1
        charge(_CITY_WORK * trees.cities * math.log2(trees.cities))
        tree = trees.least(point) if self.own_tree is None else self.own_tree(point)
        cost, excess, value = self._measure(tree, point)
        decisive = self.closes_gap(value)
        if decisive or self._pricing_is_due(-value, request):
            least = tree if self.own_tree is None else trees.least(point)
            least, bound = trees.prove(least, point, 0.0 if decisive else request.accuracy)
            self._schedule(value - bound, request)
            if self.own_tree is None and least is not tree:
                tree = least
                cost, excess, value = self._measure(tree, point)
        self._note_usage(tree)
        term, start = self._layout
        slope = -self.duplicates.averaged(excess)
        cut = Cuts(term, np.array([-cost]), start, self._every_city, slope, objects([tree]))
        return Evaluation(-value, -bound, cut, slope)

    def offer(self, tour: Tour) -> None:
        """Keep a tour that is shorter than the incumbent, or as short and has its edges."""
        known = self.tour
        if known is None or (tour.length, tour.ends is None) < (known.length, known.ends is None):
            self.tour = tour
        if self.tour_with_edges is None or tour.length < self.tour_with_edges.length:
            self.tour_with_edges = tour

    def offer_edges(self, ends: Ints) -> None:
        """Offer a cycle through all nodes, unless it takes a missing or forbidden edge."""
        cost = self.trees.edges.cost_of(keys_of_ends(ends, self.trees.cities))
        if cost.max() < np.inf:
            self.offer(Tour(math.fsum(cost.tolist()), ends.astype(np.uint32)))

    def integer_bound(self, bound: float) -> int | None:
        """The bound rounded up, if all costs are integers. It already allows for rounding."""
        integral = self.trees.pricer.graph.integral
        return math.ceil(bound) if integral and math.isfinite(bound) else None

    def closes_gap(self, bound: float) -> bool:
        """Whether this bound would show that no tour is shorter than the known one."""
        if self.tour is None:
            return False
        length, rounded = self.tour.length, self.integer_bound(bound)
        return length <= (bound + self._rounding(length) if rounded is None else rounded)

    def forget_beaten_tour(self, bound: float) -> None:
        """Drop an incumbent that is only a length, once the bound shows that no tour has it."""
        tour, rounded = self.tour, self.integer_bound(bound)
        bare = tour is not None and tour.ends is None
        if tour and bare and tour.length + self._rounding(tour.length) < (rounded or bound):
            self.tour = self.tour_with_edges

    def _rounding(self, length: float) -> float:
        return 1e-9 * max(abs(length), self.floor)

    def combine(self, weights: Sequence[float], primals: Sequence[np.ndarray]) -> Floats:
        total = np.zeros(len(self.trees.edges))
        for weight, primal in zip(weights, primals, strict=True):
            if primal.dtype == np.float64:
                total[: len(primal)] += weight * primal
            else:
                np.add.at(total, primal, weight)
        return total

    def _measure(self, tree: Ints, point: Floats) -> tuple[float, Floats, float]:
        """A 1-tree's cost, its degrees minus 2, and its value. A tour may become the incumbent."""
        cost, excess = self.trees.measure(tree)
        if not excess.any():
            edges = self.trees.edges
            self.offer(Tour(math.fsum(edges.cost[tree]), edges.ends[tree]))
        return cost, excess, cost + float(point @ excess)

    def _pricing_is_due(self, value: float, request: Request) -> bool:
        """Whether to price the full graph. It is done sooner at a point that becomes the centre."""
        patience = 1 if value <= request.target else 2
        waited = self.calls - self._priced_at
        return request.target == math.inf or waited >= patience * self._interval

    def _schedule(self, error: float, request: Request) -> None:
        """Price more often if the candidates' value was far above the bound, else less often."""
        self._priced_at = self.calls
        if request.target < math.inf:
            longest = max(_FIRST_INTERVAL, _LONGEST_INTERVAL * self.calls)
            misled = error > 10 * request.accuracy
            self._interval = self._interval / 2 if misled else min(1.5 * self._interval, longest)

    def _note_usage(self, tree: Ints) -> None:
        missing = len(self.trees.edges) - len(self._usage)
        if missing:
            self._usage = np.concatenate([self._usage, np.zeros(missing)])
        self._usage *= 1 - _USAGE_RATE
        np.add.at(self._usage, tree, _USAGE_RATE)
        self._usage_total += _USAGE_RATE * (1 - self._usage_total)

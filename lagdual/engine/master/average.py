"""A running weighted average of cuts, which is the subgradient method's aggregate."""

import numpy as np

from lagdual.core.arrays import Floats, group_by
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.primal import Combiner
from lagdual.core.stopping import ActiveCuts

# The cuts are merged only after this many calls, since combining primal solutions is slow.
_MOST_BATCHES = 32


class Average:
    """The average of each term's cuts. Feasibility cuts add to the sum, but not to its weight."""

    def __init__(self, linear: Floats, terms: int, combine: Combiner) -> None:
        self.linear, self.terms, self.combine = linear, terms, combine
        self.clear()

    def clear(self) -> None:
        self._batches: list[tuple[Cuts, Floats]] = []
        self._total = self._offset = 0.0
        self._slope = np.zeros(len(self.linear))

    @property
    def offset(self) -> float:
        return self._offset / self._total

    @property
    def slope(self) -> Floats:
        return self.linear + self._slope / self._total

    def add(self, cuts: Cuts, weight: float, feasibility_cuts: tuple[Cuts, Floats] | None) -> None:
        """Count a call's first cut for each term, and feasibility cuts with their own weights."""
        cuts = cuts.first_of_each_term(self.terms)
        if len(self._batches) >= _MOST_BATCHES:
            self._merge()
        self._total += weight
        own = cuts, np.full(len(cuts), weight)
        for batch, weights in (own, feasibility_cuts) if feasibility_cuts else (own,):
            self._batches.append((batch, weights))
            self._offset += float(weights @ batch.offset)
            self._slope += batch.combined_slope(weights, len(self.linear))

    def scale_to(self, total: float) -> None:
        """Make the weights so far add up to this, so that later cuts count for more."""
        if not (total and self._total):
            return self.clear()
        factor, self._total = total / self._total, total
        self._batches = [(cuts, factor * weights) for cuts, weights in self._batches]
        self._offset, self._slope = factor * self._offset, factor * self._slope

    def active_cuts(self) -> ActiveCuts:
        batches = [(cuts.term, weights, cuts.primal) for cuts, weights in self._batches]
        term, weight, primal = map(np.concatenate, zip(*batches, strict=True))
        return ActiveCuts(term, weight / self._total, primal)

    def cuts(self) -> tuple[Cuts, Floats]:
        weights = np.concatenate([np.zeros(0), *(weights for _, weights in self._batches)])
        return Cuts.join([cuts for cuts, _ in self._batches]), weights / (self._total or 1.0)

    def _merge(self) -> None:
        """Replace each term's cuts by their aggregate."""
        cuts, weights = self.cuts()
        order, start = group_by(cuts.term - FEASIBILITY, self.terms + 1)
        groups = [own for own in np.split(order, start[1:-1]) if len(own)]
        totals = np.array([weights[own].sum() for own in groups])
        merged = [
            cuts.take(own).aggregated(weights[own] / total, len(self.linear), self.combine)
            for own, total in zip(groups, totals, strict=True)
        ]
        self._batches = [(Cuts.join(merged), totals * self._total)]

"""Cuts on the master's own integers, by rounding its rows and the feasibility cuts."""

import numpy as np

from lagdual.benders.master import BendersMaster
from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.model.rounding_cuts import Inequality, RoundingCuts

# The most of the run's work that goes into rounding at nodes, and the cuts that it tries in one.
_FRACTION, _MOST_ROUNDED = 0.4, 30


class Rounding:
    def __init__(self, master: BendersMaster) -> None:
        self.master, self._separator = master, RoundingCuts(master.first, master.first)
        self._work, self._tries, self._successes = 0.0, 0, 0

    def try_in_node(self, x: Floats, spent: float) -> None:
        """Round within a part of the work `spent`. That part grows with success."""
        if self._work <= _FRACTION * spent * (self._successes + 1) / (self._tries + 1):
            budget = Budget()
            self._tries, self._successes = self._tries + 1, self._successes + self.cut_off(x, False)
            self._work += budget.spent

    def cut_off(self, x: Floats, uses_rows: bool) -> bool:
        """Give the master cuts that x violates, from its own rows too if asked. False if none."""
        pool = self.master.pool
        # A cut that is itself rounded has no owner. Rounding it again would lose accuracy.
        chosen = np.flatnonzero((pool.cuts.term == FEASIBILITY) & (pool.owner >= 0))
        nearest = np.argsort(-pool.at(x)[0][chosen], kind="stable")[:_MOST_ROUNDED]
        cuts = pool.cuts.take(chosen[nearest])
        bases = [
            Inequality(cuts.index[low:high].astype(np.int64), cuts.slope[low:high], -offset)
            for low, high, offset in zip(cuts.start, cuts.start[1:], cuts.offset, strict=False)
        ]
        if uses_rows:
            bases += self._separator.tight_rows(x)
        if not (found := self._separator.from_rows(bases, x)):
            return False
        sizes = np.array([np.abs(cut.values).max(initial=0.0) or 1.0 for cut in found])
        variables, values, limits = zip(*found, strict=True)
        offset, slopes = -np.array(limits) / sizes, list(map(np.divide, values, sizes))
        self.master.add(Cuts.of_feasibility(offset, variables, slopes, [None] * len(found)))
        return True

"""The integer master of a small first stage, solved by enumeration.

Under integer subproblems its LP is too weak to prune much, so this is quicker than a tree.
"""

import math

import numpy as np

from lagdual.benders.master import BendersMaster, Minimum
from lagdual.core.cuts import FEASIBILITY
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs_run import SolverStatus

# Memory limits the points, and the entries of the table of their values.
_MOST_POINTS, _MOST_ENTRIES = 2**17, 2**23


class Enumeration:
    """Holds every feasible first-stage point, with each term's highest cut there."""

    def __init__(self, master: BendersMaster) -> None:
        self.master, first, self._used = master, master.first, 0
        axes = [
            np.arange(math.ceil(low), math.floor(high) + 1.0) if is_integer else np.array([low])
            for low, high, is_integer in zip(first.lower, first.upper, first.integer, strict=True)
        ]
        points = np.zeros((0, 1))
        for axis in axes:
            points = np.r_[points.repeat(len(axis), axis=1), [np.tile(axis, points.shape[1])]]
        self._points = points[:, ~first.broken_rows(points).any(axis=0)]
        self._values = np.full((master.terms, self._points.shape[1]), -np.inf)

    @staticmethod
    def suits(first: LinearModel, terms: int) -> bool:
        spans = np.where(first.integer, first.upper - first.lower, np.inf)
        digits = np.log2(1 + spans[first.lower < first.upper]).sum()
        longest = max(terms, *first.matrix.shape)
        return bool(digits <= math.log2(min(_MOST_POINTS, _MOST_ENTRIES / longest)))

    def minimum(self, cutoff: float) -> Minimum:
        """The master's minimum. Points whose value is above the cutoff are dropped for good."""
        cuts, rows = self.master.pool.cuts, self.master.pool.cuts.matrix(self.master.width)
        kept = np.ones(self._points.shape[1], bool)
        for cut in range(self._used, len(cuts)):
            entries = slice(rows.indptr[cut], rows.indptr[cut + 1])
            slope = np.zeros(len(self._points))
            slope[rows.indices[entries]] = rows.data[entries]
            values, term = cuts.offset[cut] + slope @ self._points, cuts.term[cut]
            if term == FEASIBILITY:
                kept &= values <= 1e-7 + 1e-12 * np.abs(slope) @ np.abs(self._points)
            else:
                np.maximum(self._values[term], values, out=self._values[term])
        self._used = len(cuts)
        totals = np.where(kept, self._values.sum(axis=0), np.inf)
        if not kept.any():
            return Minimum(SolverStatus.INFEASIBLE, math.inf)
        best = int(totals.argmin())
        minimum = Minimum(SolverStatus.OPTIMAL, float(totals[best]), self._points[:, best] + 0.0)
        kept &= totals <= max(cutoff, totals[best])
        if not kept.all():
            self._points, self._values = self._points[:, kept], self._values[:, kept]
        return minimum

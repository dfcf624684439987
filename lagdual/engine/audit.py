"""Catching an oracle whose cuts contradict the values that it claims to have proven."""

import numpy as np

from lagdual.core.arrays import Floats, segment_of
from lagdual.core.errors import ContradictionError
from lagdual.engine.master.bundle import CLAIM_SLACK
from lagdual.engine.master.gram import GramMaster
from lagdual.engine.master.proximal import ProximalMaster

UNSEEN_ROUNDING = 1e-14
"""An absolute slack: tiny values may be differences of ordinary numbers, as in sqrt(1 + x²) - 1."""


class Auditor:
    """Compares a master's cuts with the bounds that the user's code gave for their terms."""

    def __init__(self, master: ProximalMaster | GramMaster) -> None:
        self.master = master
        self.largest = 0.0
        """The largest number that has gone into a cut. Its rounding error remains where f is 0."""

    def check(self, point: Floats, claims: Floats | None, where: str) -> None:
        """Raise if a cut lies above the bound that the oracle gave for its term at `point`."""
        if claims is None:
            return
        passes, size_of_terms = self.master.compare(point, claims)
        self.largest = max(self.largest, size_of_terms)
        if not passes:
            return
        cuts = self.master.cuts
        # Rounding in a cut's value grows with what is summed, not with the sum.
        owner = segment_of(cuts.start)
        products = cuts.slope * point[cuts.index]
        size = np.abs(cuts.offset) + np.bincount(owner, np.abs(products), len(cuts))
        value = cuts.offset + np.bincount(owner, products, len(cuts))
        excess = np.where(cuts.term >= 0, value - claims[cuts.term], 0.0)
        wrong = excess > CLAIM_SLACK * size + 1e-13 * self.largest + UNSEEN_ROUNDING
        if wrong.any():
            raise ContradictionError(
                f"the oracle contradicts itself: a cut passes the value it proved at {where} by "
                f"{excess[wrong].max():.3g}. Look for a wrong sign, a function that is not convex "
                "(concave, if maximized), or an inexact answer given as exact"
            )

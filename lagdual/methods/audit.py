"""Catching an oracle whose cuts contradict the values that it claims to have proven."""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import ContradictionError
from lagdual.master.proximal import ProximalMaster

# Well above rounding, so that the output of an iterative solver passes as exact.
_SLACK = 1e-7


def audit(master: ProximalMaster, point: Floats, claims: Floats, where: str) -> None:
    """Raise if some term's cuts pass, at `point`, the bound that its oracle claimed there."""
    excess = master.model(point) - claims
    if not (excess > _SLACK * np.abs(claims)).any():
        return
    # Rounding in a cut's value grows with what is summed, not with the sum.
    cuts = master.bundle.cuts
    owner = np.repeat(np.arange(len(cuts)), np.diff(cuts.start))
    products = cuts.slope * point[cuts.index]
    size = np.abs(cuts.offset) + np.bincount(owner, np.abs(products), len(cuts))
    value = cuts.offset + np.bincount(owner, products, len(cuts))
    excess = np.where(cuts.term >= 0, value - claims[cuts.term], 0.0)
    # Near a zero of f both vanish, and what remains is the rounding of the earlier, larger values.
    wrong = excess > _SLACK * size + 1e-12 * master.bundle.largest_offset
    if wrong.any():
        raise ContradictionError(
            f"the oracle contradicts itself: one of its cuts passes the value it proved at {where} "
            f"by {excess[wrong].max():.3g}. Look for a wrong sign in the subgradient, a function "
            "that is not convex (concave, if maximized), or an inexact answer given as exact"
        )

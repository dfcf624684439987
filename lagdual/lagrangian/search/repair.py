"""Repairing a rounded point, by giving one block after another a solution that violates less."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, sums_by
from lagdual.core.budget import charge
from lagdual.core.oracle import Request
from lagdual.lagrangian.dual import DualFunction

_ROUNDS, _CALL_WORK, _ENTRY_WORK = 30, 1e-3, 5e-8


def repaired(x: Floats, dual: DualFunction, time_left: float) -> Floats:
    """Only relaxed rows of integers count. The others are left to the LP that completes x."""
    coupling, rows, block = dual.coupling, dual.coupling.model, dual.blocks.partition.of_column
    is_hard = sums_by(rows.entry_row, ~rows.integer[rows.matrix.indices], len(dual.linear)) == 0
    cost, weights = dual.latest.cost.copy(), is_hard / coupling.largest
    for _ in range(_ROUNDS if is_hard.any() and not dual.blocks.costly else 0):
        excess = coupling.excess(x)
        if not (is_violated := coupling.shortfall(excess) * weights > 1e-6).any():
            break
        # A block is paid for mending a row, and for staying where it is.
        push = (-np.sign(excess) * weights * is_violated) @ rows.matrix
        own = cost - np.abs(cost).max() * (10 * push + (2 * x.clip(0, 1) - 1) * rows.integer)
        priced = dual.price(own, 0 * weights, Request(time_left=time_left))
        moves = sp.csr_array((priced.x - x, (np.arange(len(x)), block)))
        changes = sp.coo_array(rows.matrix @ moves)
        row, mover = changes.coords
        after = np.maximum(
            -(excess[row] + changes.data) * coupling.may_rise[row],
            (excess[row] + changes.data) * coupling.may_fall[row],
        )
        gain = sums_by(
            mover, (coupling.shortfall(excess)[row] - after) * weights[row], moves.shape[1]
        )
        charge(_CALL_WORK + _ENTRY_WORK * rows.matrix.nnz)
        if gain.max() <= 1e-6:
            break
        x = np.where(block == gain.argmax(), priced.x, x)
    return x

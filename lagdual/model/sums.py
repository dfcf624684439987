"""Sums of variables that take whole values, and are better to branch on than any one of them."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.model.linear import LinearModel

# The integers' few largest costs get a sum, if all others are smaller by this factor.
_MOST_SUMS, _JUMP = 3, 4.0


def implied_integers(model: LinearModel) -> Flags:
    """The slacks of rows that otherwise hold only integers. At every vertex they are integers."""
    row, column, entry = model.entry_row, model.matrix.indices, model.matrix.data

    def is_whole(values: Floats) -> Flags:
        return values == values.round()

    is_slack = ~model.integer & (np.bincount(column, minlength=len(model.cost)) == 1)
    is_slack &= np.isfinite(model.lower) & is_whole(model.lower) & is_whole(model.upper)
    fits = np.where(model.integer[column], is_whole(entry), is_slack[column] & (np.abs(entry) == 1))
    is_row = is_whole(model.row_lower) & is_whole(model.row_upper)
    is_row &= sums_by(row, ~fits, len(is_row)) == 0
    return is_slack & (sums_by(column, is_row[row], len(is_slack)) > 0)


def sum_rows(model: LinearModel, integer: Flags) -> sp.csr_array:
    """A row of ones for each of the few largest costs."""
    is_counted = integer & (model.lower < model.upper) & (model.cost != 0)
    is_counted &= np.isfinite(model.lower)
    costs, counts = np.unique(model.cost[is_counted], return_counts=True)
    order = np.argsort(-np.abs(costs), kind="stable")
    sizes = np.append(np.abs(costs[order]), 0.0)[: _MOST_SUMS + 1]
    jumps = np.flatnonzero(sizes[:-1] >= _JUMP * sizes[1:])
    chosen = order[: jumps[0] + 1 if len(jumps) else 0]
    chosen = chosen[counts[chosen] > 2]
    if len(costs) == 1 and model.has_integral_objective and sizes[0] == 1:
        chosen = chosen[:0]  # The bound is rounded up anyway.
    return sp.csr_array((is_counted & (model.cost == costs[chosen, None])).astype(float))

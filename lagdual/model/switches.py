"""Rows `Σ a·x <= M·y` with a > 0, which let each x leave zero only if the binary y is 1."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, sums_by
from lagdual.model.linear import LinearModel


class SwitchRows(NamedTuple):
    switch: Ints
    """By row: its y, or -1 if it is no such row."""
    entry: Floats
    """The matrix's entries once those rows read `<= 0`, and zero in the other rows."""


def switch_rows(model: LinearModel) -> SwitchRows:
    row, column, count = model.entry_row, model.matrix.indices, len(model.row_lower)
    is_binary = model.integer & (model.lower == 0) & (model.upper == 1)
    side = ((model.row_upper == 0) & np.isinf(model.row_lower)).astype(float)
    side -= (model.row_lower == 0) & np.isinf(model.row_upper)
    entry = model.matrix.data * side[row]
    is_odd = np.where(entry < 0, ~is_binary[column], model.lower[column] != 0)
    entry *= ((sums_by(row, entry < 0, count) == 1) & (sums_by(row, is_odd, count) == 0))[row]
    switch = np.full(count, -1)
    switch[row[entry < 0]] = column[entry < 0]
    return SwitchRows(switch, entry)

"""Coefficient tightening: each big-M becomes what the other variables of its row can reach."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Index, Ints
from lagdual.core.budget import charge
from lagdual.core.jit import kernel, subroutine
from lagdual.model.linear import LinearModel

# Bounds pass along a chain of rows one sweep at a time. A change of less than 1% is not worth one.
_MOST_SWEEPS, _NOTABLE = 30, 0.01
# Every derived number is loosened by this fraction of the terms that it comes from.
_MARGIN = 1e-13
_ENTRY_WORK = 1e-8


class _Rows(NamedTuple):
    start: Ints
    column: Ints
    entry: Floats
    limit: Floats
    """By side and row. Side 0 is `a @ x <= limit`, and side 1 is `-a @ x <= limit`."""


@subroutine
def _least(rows: _Rows, r: Index, sign: float, bounds: Floats) -> tuple[float, int, float]:
    """A row's least activity over its finite terms, how many are infinite, and their size."""
    total, size, open_ends = 0.0, 0.0, 0
    for k in range(rows.start[r], rows.start[r + 1]):
        entry = sign * rows.entry[k]
        term = entry * bounds[0 if entry > 0.0 else 1, rows.column[k]]
        if term == -np.inf:
            open_ends += 1
        else:
            total, size = total + term, size + abs(term)
    return total, open_ends, size


@kernel
def _sweep(rows: _Rows, bounds: Floats, needed: Floats) -> bool:
    """Tighten `bounds` by each row, and return whether any has changed notably.

    If `needed` is not empty, raise it instead to the value at which each variable alone satisfies
    the rows that hold it up.
    """
    has_changed = False
    for r in range(rows.limit.shape[1]):
        for side in range(2):
            sign, limit = 1.0 - 2.0 * side, rows.limit[side, r]
            if limit == np.inf:
                continue
            # For `needed`, the other variables are at their worst, and not at their best.
            toward = -sign if len(needed) else sign
            least, open_ends, size = _least(rows, np.int64(r), toward, bounds)
            for k in range(rows.start[r], rows.start[r + 1]):
                j, entry = rows.column[k], sign * rows.entry[k]
                own = toward * rows.entry[k] * bounds[0 if toward * rows.entry[k] > 0.0 else 1, j]
                others = least if own == -np.inf else least - own
                others = -np.inf if open_ends > (own == -np.inf) else others
                others -= _MARGIN * (size + abs(limit))
                if len(needed):
                    needed[j] = max(needed[j], (limit + others) / entry) if entry < 0 else needed[j]
                    continue
                end, bound = 1 if entry > 0.0 else 0, (limit - others) / entry
                gain = (bounds[end, j] - bound) * (2 * end - 1)
                if gain > _NOTABLE * abs(bound) and (bound - bounds[1 - end, j]) * entry >= 0.0:
                    bounds[end, j], has_changed = bound, True
    return has_changed


@kernel
def _tighten(rows: _Rows, bounds: Floats, is_switch: Flags) -> None:
    for r in range(rows.limit.shape[1]):
        side = 0 if rows.limit[1, r] == np.inf else 1
        sign, limit, chosen, largest = 1.0 - 2.0 * side, rows.limit[side, r], -1, 0.0
        for k in range(rows.start[r], rows.start[r + 1]):
            if is_switch[rows.column[k]] and abs(rows.entry[k]) > largest:
                chosen, largest = int(k), abs(rows.entry[k])
        if chosen < 0 or limit == np.inf or rows.limit[1 - side, r] < np.inf:
            continue
        entry, rows.entry[chosen] = sign * rows.entry[chosen], 0.0
        most = size = 0.0
        for k in range(rows.start[r], rows.start[r + 1]):
            if rows.entry[k] != 0.0:
                term = (
                    sign
                    * rows.entry[k]
                    * bounds[1 if sign * rows.entry[k] > 0 else 0, rows.column[k]]
                )
                most, size = most + term, size + abs(term)
        # The others may reach `tight` at one value of the binary, and more at the other.
        tight = limit - max(entry, 0.0)
        smaller = most - tight + _MARGIN * (size + abs(tight))
        if 1e-6 * size < smaller < (1 - _NOTABLE) * largest:
            rows.limit[side, r] = tight + smaller if entry > 0.0 else limit
            entry = smaller if entry > 0.0 else -smaller
        rows.entry[chosen] = sign * entry


def implied_bounds(model: LinearModel, may_fall: Flags) -> tuple[Floats, Floats]:
    """Bounds that every solution obeys, once it has lowered the `may_fall` variables all it can."""
    rows, bounds, needed = _rows_of(model), np.array([model.lower, model.upper]), model.lower.copy()
    _sweep(rows, bounds, needed)
    bounds[1] = np.where(may_fall, np.minimum(model.upper, needed), model.upper)
    for _ in range(_MOST_SWEEPS):
        charge(_ENTRY_WORK * model.matrix.nnz)
        if not _sweep(rows, bounds, needed[:0]):
            break
    return bounds[0], bounds[1]


def with_smaller_big_m(
    model: LinearModel, is_switch: Flags, lower: Floats, upper: Floats
) -> LinearModel:
    """The model with tighter coefficients of these binaries, given bounds on the rest."""
    matrix = model.matrix.copy()
    rows = _rows_of(model)._replace(entry=matrix.data)
    # A row of integers is held exactly, which a margin would spoil.
    is_exact = np.diff(np.cumsum(np.r_[0, ~model.integer[matrix.indices]])[matrix.indptr]) == 0
    rows.limit[:, is_exact] = np.inf
    _tighten(rows, np.array([lower, upper]), is_switch)
    row_upper = np.where(is_exact, model.row_upper, rows.limit[0])
    row_lower = np.where(is_exact, model.row_lower, -rows.limit[1])
    return replace(model, matrix=matrix, row_lower=row_lower, row_upper=row_upper)


def _rows_of(model: LinearModel) -> _Rows:
    start, column = model.matrix.indptr.astype(np.int64), model.matrix.indices.astype(np.uint32)
    return _Rows(start, column, model.matrix.data, np.array([model.row_upper, -model.row_lower]))

"""What the rows imply for the bounds, and which rows still matter then. All rows at once."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.core.budget import charge
from lagdual.model.linear import FEASIBILITY_TOL, ROUNDING, LinearModel

_MOST_ROUNDS = 4
_SIDE_WORK, _ENTRY_WORK = 2e-4, 8e-8


class Tightened(NamedTuple):
    """Bounds and live rows that describe the same set as the model did."""

    lower: Floats
    upper: Floats
    live: Flags
    """The rows that the bounds do not imply."""
    impossible: Flags
    """The rows that no point within the bounds satisfies."""


class _Reach(NamedTuple):
    """For one side of the rows, written as `a @ x <= limit`: how far x can be from it."""

    coefficient: Floats
    near: Floats  # by entry: the bound at which the activity is least
    room: Floats  # the limit less the least activity, counting finite bounds only
    open_ends: Floats  # how many infinite bounds `room` leaves out
    size: Floats  # the size of what `room` sums


def tighten(model: LinearModel, lower: Floats, upper: Floats) -> Tightened:
    """Turn rows with one free variable into bounds, and fix or bound what other rows force."""
    lower, upper = _rounded_in(model, lower.copy(), upper.copy())
    live = np.ones(len(model.row_lower), bool)
    impossible = ~live
    row, column = model.entry_row, model.matrix.indices
    for _ in range(_MOST_ROUNDS if len(live) else 0):
        before = lower.copy(), upper.copy()
        free = (lower < upper)[column]
        lone = sums_by(row, free, len(live)) <= 1
        for sign in (1.0, -1.0):
            charge(_SIDE_WORK + _ENTRY_WORK * len(row))
            reach = _reach(model, sign, *before)
            closed = reach.open_ends == 0
            impossible |= closed & (reach.room < -_tolerance(model, reach))
            _imply_bounds(model, sign, reach, free & live[row], lone, lower, upper)
        lower, upper = _rounded_in(model, lower, upper)
        live &= ~lone
        crossed = lower > upper + FEASIBILITY_TOL * np.maximum(np.abs(lower), np.abs(upper))
        impossible[row[crossed[column]]] = True
        upper = np.maximum(lower, upper)
        if np.array_equal(lower, before[0]) and np.array_equal(upper, before[1]):
            break
    can_bind = np.zeros(len(live), bool)
    for sign in (1.0, -1.0):
        # With the bounds swapped, `room` is the limit less the greatest activity.
        reach = _reach(model, sign, upper, lower)
        reachable = (reach.open_ends > 0) | (reach.room < -ROUNDING * reach.size)
        can_bind |= reachable & np.isfinite(reach.room)
    settled = sums_by(row, (lower < upper)[column], len(live)) == 0
    if (settled & live).any():
        impossible |= settled & model.broken_rows(np.where(lower == upper, lower, 0.0))
    return Tightened(lower, upper, live & can_bind & ~settled, impossible)


def _tolerance(model: LinearModel, reach: _Reach) -> Floats:
    """By how much a row may be missed and still count as satisfiable."""
    return FEASIBILITY_TOL * model.coefficient_range[0] + 100 * ROUNDING * reach.size


def _limit(model: LinearModel, sign: float) -> Floats:
    return model.row_upper if sign > 0 else -model.row_lower


def _reach(model: LinearModel, sign: float, lower: Floats, upper: Floats) -> _Reach:
    row, column, rows = model.entry_row, model.matrix.indices, len(model.row_lower)
    coefficient = sign * model.matrix.data
    near = np.where(coefficient > 0, lower[column], upper[column])
    infinite = np.isinf(near)
    least = coefficient * np.where(infinite, 0.0, near)
    limit = _limit(model, sign)
    size = sums_by(row, np.abs(least), rows) + np.where(np.isfinite(limit), np.abs(limit), 0.0)
    room = limit - sums_by(row, least, rows)
    return _Reach(coefficient, near, room, sums_by(row, infinite, rows), size)


def _imply_bounds(
    model: LinearModel,
    sign: float,
    reach: _Reach,
    free: Flags,
    lone: Flags,
    lower: Floats,
    upper: Floats,
) -> None:
    """Tighten each free variable's far bound in place, where that can be done without error."""
    all_rows = model.entry_row
    entry = np.flatnonzero(free & np.isfinite(reach.room)[all_rows])
    row, column = all_rows[entry], model.matrix.indices[entry]
    coefficient, near = reach.coefficient[entry], reach.near[entry]
    far = np.where(coefficient > 0, upper[column], lower[column])
    room, size = reach.room[row], reach.size[row]

    closed = reach.open_ends[row] == 0
    forced = closed & (room <= ROUNDING * size) & ~lone[row]
    # A row with several free variables stays live, so its bound may be loosened against rounding.
    useful = (np.isinf(far) | model.integer[column]) & (reach.open_ends[row] == np.isinf(near))
    # Solutions come to lie on a continuous bound, so it gets no more than cancellation can lose.
    lost = ROUNDING * size * (size > np.abs(room))
    margin = np.where(model.integer[column], FEASIBILITY_TOL * size, lost)
    loose = np.where(np.isinf(near), 0.0, near) + (room + margin) / coefficient
    fixed = np.where(free | np.isinf(reach.near), 0.0, reach.near) * reach.coefficient
    exact = (_limit(model, sign) - sums_by(all_rows, fixed, len(lone)))[row] / coefficient
    # Beside a big-M, the limit itself is rounded, which must not cost an integer a whole value.
    integer = model.integer[column]
    exact += integer * (ROUNDING * size + model.integer_row_tolerance[row]) / coefficient
    exact = np.where(integer, np.where(coefficient > 0, np.floor(exact), np.ceil(exact)), exact)
    bound = np.where(lone[row], exact, np.where(forced, near, np.where(useful, loose, far)))
    # A lone row that only rounding puts beyond the variable's other bound just fixes it.
    touching = lone[row] & closed & (room < 0) & (room >= -_tolerance(model, reach)[row])
    bound = np.where(touching & ~integer, near, bound)
    rising = coefficient > 0
    np.minimum.at(upper, column[rising], bound[rising])
    np.maximum.at(lower, column[~rising], bound[~rising])


def _rounded_in(model: LinearModel, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    whole = model.integer
    lower[whole] = np.ceil(
        lower[whole] - FEASIBILITY_TOL - ROUNDING * np.abs(lower[whole]).clip(max=1e12)
    )
    upper[whole] = np.floor(
        upper[whole] + FEASIBILITY_TOL + ROUNDING * np.abs(upper[whole]).clip(max=1e12)
    )
    return lower + 0.0, upper + 0.0  # Adding zero turns -0.0 into 0.0.

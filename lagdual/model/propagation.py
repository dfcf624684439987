"""Bound propagation: tightening bounds by the rows' activities, and finding redundant rows."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.core.budget import charge
from lagdual.model.linear import FEASIBILITY_TOL, ROUNDING, LinearModel

# Each round passes over the full matrix, and bounds can creep for many rounds.
_MOST_ROUNDS = 4
_SIDE_WORK, _ENTRY_WORK = 2e-4, 8e-8


class Tightened(NamedTuple):
    """Tighter bounds, which with the live rows describe the model's feasible set."""

    lower: Floats
    upper: Floats
    live: Flags
    """The rows that the bounds do not imply."""
    impossible: Flags
    """The rows that no point within the bounds satisfies."""


class _Activity(NamedTuple):
    """The least activity of the rows `a @ x <= limit`, and the slack that it leaves."""

    coefficient: Floats
    near: Floats  # by entry: the bound at which the activity is least
    slack: Floats  # the limit less the least activity, counting finite bounds only
    open_ends: Floats  # how many infinite bounds `slack` leaves out
    size: Floats  # the size of what `slack` sums


def tighten(model: LinearModel, lower: Floats, upper: Floats) -> Tightened:
    """Turn rows with one free variable into bounds, and fix or bound what other rows force."""
    lower, upper = _rounded_in(model, lower.copy(), upper.copy())
    live = np.ones(len(model.row_lower), bool)
    impossible = ~live
    row, column = model.entry_row, model.matrix.indices
    for _ in range(_MOST_ROUNDS if len(live) else 0):
        before = lower.copy(), upper.copy()
        free = (lower < upper)[column]
        singleton = sums_by(row, free, len(live)) <= 1
        for sign in (1.0, -1.0):
            charge(_SIDE_WORK + _ENTRY_WORK * len(row))
            activity = _activity(model, sign, *before)
            closed = activity.open_ends == 0
            impossible |= closed & (activity.slack < -_tolerance(model, activity))
            _imply_bounds(model, sign, activity, free & live[row], singleton, lower, upper)
        lower, upper = _rounded_in(model, lower, upper)
        live &= ~singleton
        crossed = lower > upper + FEASIBILITY_TOL * np.maximum(np.abs(lower), np.abs(upper))
        impossible[row[crossed[column]]] = True
        upper = np.maximum(lower, upper)
        if np.array_equal(lower, before[0]) and np.array_equal(upper, before[1]):
            break
    can_bind = np.zeros(len(live), bool)
    for sign in (1.0, -1.0):
        # With the bounds swapped, `slack` is the limit less the greatest activity.
        activity = _activity(model, sign, upper, lower)
        reachable = (activity.open_ends > 0) | (activity.slack < -ROUNDING * activity.size)
        can_bind |= reachable & np.isfinite(activity.slack)
    all_fixed = sums_by(row, (lower < upper)[column], len(live)) == 0
    if (all_fixed & live).any():
        impossible |= all_fixed & model.broken_rows(np.where(lower == upper, lower, 0.0))
    return Tightened(lower, upper, live & can_bind & ~all_fixed, impossible)


def _tolerance(model: LinearModel, activity: _Activity) -> Floats:
    """By how much a row may be missed and still count as satisfiable."""
    return FEASIBILITY_TOL * model.coefficient_range[0] + 100 * ROUNDING * activity.size


def _limit(model: LinearModel, sign: float) -> Floats:
    return model.row_upper if sign > 0 else -model.row_lower


def _activity(model: LinearModel, sign: float, lower: Floats, upper: Floats) -> _Activity:
    row, column, rows = model.entry_row, model.matrix.indices, len(model.row_lower)
    coefficient = sign * model.matrix.data
    near = np.where(coefficient > 0, lower[column], upper[column])
    infinite = np.isinf(near)
    least = coefficient * np.where(infinite, 0.0, near)
    limit = _limit(model, sign)
    size = sums_by(row, np.abs(least), rows) + np.where(np.isfinite(limit), np.abs(limit), 0.0)
    slack = limit - sums_by(row, least, rows)
    return _Activity(coefficient, near, slack, sums_by(row, infinite, rows), size)


def _imply_bounds(
    model: LinearModel,
    sign: float,
    activity: _Activity,
    free: Flags,
    singleton: Flags,
    lower: Floats,
    upper: Floats,
) -> None:
    """Tighten in place each free variable's bound opposite `near`, where rounding allows it."""
    all_rows = model.entry_row
    entry = np.flatnonzero(free & np.isfinite(activity.slack)[all_rows])
    # Most entries are in a row whose slack covers their whole range, and so imply nothing.
    reach = np.abs(activity.coefficient[entry]) * (upper - lower)[model.matrix.indices[entry]]
    is_roomy = ~singleton & (activity.slack > ROUNDING * activity.size)
    entry = entry[reach > np.where(is_roomy, activity.slack, -1.0)[all_rows[entry]]]
    row, column = all_rows[entry], model.matrix.indices[entry]
    coefficient, near = activity.coefficient[entry], activity.near[entry]
    far = np.where(coefficient > 0, upper[column], lower[column])
    slack, size = activity.slack[row], activity.size[row]

    closed = activity.open_ends[row] == 0
    forced = closed & (slack <= ROUNDING * size) & ~singleton[row]
    # A row with several free variables stays live, so its bound may be loosened against rounding.
    useful = (np.isinf(far) | model.integer[column]) & (activity.open_ends[row] == np.isinf(near))
    # Solutions come to lie on a continuous bound, so it gets no more than cancellation can lose.
    lost = ROUNDING * size * (size > np.abs(slack))
    margin = np.where(model.integer[column], FEASIBILITY_TOL * size, lost)
    loose = np.where(np.isinf(near), 0.0, near) + (slack + margin) / coefficient
    own = np.flatnonzero(~free & singleton[all_rows] & np.isfinite(activity.near))
    fixed = sums_by(all_rows[own], activity.near[own] * activity.coefficient[own], len(singleton))
    exact = (_limit(model, sign) - fixed)[row] / coefficient
    # Beside a big-M, the limit itself is rounded, which must not cost an integer one of its values.
    integer = model.integer[column]
    exact += integer * (ROUNDING * size + model.integer_row_tolerance[row]) / coefficient
    exact = np.where(integer, np.where(coefficient > 0, np.floor(exact), np.ceil(exact)), exact)
    bound = np.where(singleton[row], exact, np.where(forced, near, np.where(useful, loose, far)))
    # A singleton row that only rounding puts beyond the variable's other bound just fixes it.
    touching = singleton[row] & closed & (slack < 0) & (slack >= -_tolerance(model, activity)[row])
    bound = np.where(touching & ~integer, near, bound)
    rising = coefficient > 0
    np.minimum.at(upper, column[rising], bound[rising])
    np.maximum.at(lower, column[~rising], bound[~rising])


def _rounded_in(model: LinearModel, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """Round the integer columns' bounds inward."""
    low, high = lower[model.integer], upper[model.integer]
    lower[model.integer] = np.ceil(low - FEASIBILITY_TOL - ROUNDING * abs(low).clip(max=1e12))
    upper[model.integer] = np.floor(high + FEASIBILITY_TOL + ROUNDING * abs(high).clip(max=1e12))
    return lower + 0.0, upper + 0.0  # Adding zero turns -0.0 into 0.0.

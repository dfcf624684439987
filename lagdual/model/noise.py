"""Values that a solver has left in a model, such as 1 − 1e-8 for a binary that is 1.

People solve, fix variables at the result, and solve again. Rows of integers are held exactly here,
so errors within every solver's tolerance are removed from the model first. Only numbers that
would exclude a solution are changed.
"""

from dataclasses import replace

import numpy as np

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.model.linear import ROUNDING, LinearModel

INTEGRALITY_TOL = 1e-5
"""The most by which solvers let an integer be fractional."""
NOISE = 1e-7
"""A violation that is within every solver's tolerance."""


def without_solver_noise(model: LinearModel, stated: Flags | bool = True) -> LinearModel:
    """Clean the bounds and row limits. Only `stated` rows, with all their terms here, change."""
    lower, upper = _integer_bounds(model)
    model = replace(model, lower=lower, upper=upper)
    row_lower, row_upper = np.where(stated, _row_limits(model), [model.row_lower, model.row_upper])
    return replace(model, row_lower=row_lower, row_upper=row_upper)


def nearest_integer(values: Floats, tol: float | Floats = INTEGRALITY_TOL) -> Floats:
    """The values, with those that are this near to an integer rounded."""
    finite = np.where(np.isfinite(values), values, 0.5)
    return np.where(np.abs(finite - finite.round()) <= tol, finite.round() + 0.0, values)


def _integer_bounds(model: LinearModel) -> tuple[Floats, Floats]:
    """Round near-integer bounds, but keep 3 − 1e-6 as "below 3" unless that leaves no value."""
    tol = np.where(np.ceil(model.lower) > model.upper, INTEGRALITY_TOL, NOISE)
    tol = np.where(model.integer, tol, -1.0)
    return _moved(
        model.lower, model.upper, *(nearest_integer(b, tol) for b in (model.lower, model.upper))
    )


def _row_limits(model: LinearModel) -> tuple[Floats, Floats]:
    """Move a limit that the bounds just fail to reach, or that an integer row just misses."""
    row, column, entry = model.entry_row, model.matrix.indices, model.matrix.data
    lower, upper, count = model.row_lower, model.row_upper, len(model.row_lower)
    tol = NOISE * model.coefficient_range[0].clip(max=1.0)
    is_fixed = (model.lower == model.upper)[column]
    is_integral = is_fixed | (model.integer[column] & (entry == entry.round()))
    fixed = sums_by(row, entry * np.where(is_fixed, model.lower[column], 0.0), count)
    integral_tol = np.where(sums_by(row, ~is_integral, count) == 0, tol, -1.0)
    near_lower, near_upper = (
        nearest_integer(side - fixed, integral_tol) + fixed for side in (lower, upper)
    )
    ends = entry * [model.lower[column], model.upper[column]]
    least, most = sums_by(row, ends.min(axis=0), count), sums_by(row, ends.max(axis=0), count)
    near_lower = np.where((most < near_lower) & (near_lower <= most + tol), most, near_lower)
    near_upper = np.where((least > near_upper) & (near_upper >= least - tol), least, near_upper)
    return _moved(lower, upper, near_lower, near_upper, np.abs(fixed))


def _moved(
    lower: Floats, upper: Floats, near_lower: Floats, near_upper: Floats, size: Floats | float = 0.0
) -> tuple[Floats, Floats]:
    """Take the new limits that relax by more than rounding. An equation stays an equation."""
    falls = near_lower < lower - ROUNDING * (np.abs(lower).clip(max=1e300) + size)
    rises = near_upper > upper + ROUNDING * (np.abs(upper).clip(max=1e300) + size)
    is_equal = lower == upper
    return (
        np.where(falls, near_lower, np.where(is_equal & rises, near_upper, lower)),
        np.where(rises, near_upper, np.where(is_equal & falls, near_lower, upper)),
    )

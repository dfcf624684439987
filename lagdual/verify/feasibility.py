"""Whether a saved solution is feasible, by a test that shares nothing with the solver's own."""

import math
from fractions import Fraction

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.model.linear import LinearModel

# The error allowed in a continuous value, relative to max(|x|, 1).
_CONTINUOUS_TOL = 2e-6
# Decimal data such as 0.1 are rounded, and 1/3 may have been written with ten digits.
_ROUNDING, _DIGITS_TOL = 1e-14, 1e-9


def violation(model: LinearModel, x: Floats) -> str | None:
    """Describe what x violates, or None. Rows of integer data and variables must hold exactly."""
    slack = np.where(model.integer, _DIGITS_TOL, _CONTINUOUS_TOL * np.maximum(np.abs(x), 1.0))
    is_outside = (x < model.lower - slack) | (x > model.upper + slack)
    for column in np.flatnonzero(is_outside | (model.integer & (x != x.round())))[:1]:
        return f"the domain of {model.column_name(int(column))}"
    # Only the rows that floating point cannot settle are checked in exact arithmetic.
    activity, roundoff = model.matrix @ x, 1e-12 * (model.absolute_matrix @ np.abs(x))
    is_close = (activity - roundoff < model.row_lower) | (activity + roundoff > model.row_upper)
    broken = [row for row in np.flatnonzero(is_close).tolist() if _is_broken(model, row, x)]
    return model.describe_rows(np.array(broken)) if broken else None


def _is_broken(model: LinearModel, row: int, x: Floats) -> bool:
    span = slice(*model.matrix.indptr[row : row + 2])
    columns, coefficients = model.matrix.indices[span], model.matrix.data[span]
    values, limits = x[columns], (float(model.row_lower[row]), float(model.row_upper[row]))
    is_fixed = model.lower[columns] == model.upper[columns]
    is_exact = (model.integer[columns] | is_fixed) & (values == values.round())
    terms = np.abs(coefficients * values)
    smallest = np.abs(coefficients).min() if len(columns) else 1.0
    data = [*coefficients.tolist(), *filter(math.isfinite, limits)]
    if is_exact.all() and all(each.is_integer() for each in data):
        allowed = 0.0
    elif is_exact.all():
        allowed = _ROUNDING * terms.sum() + _DIGITS_TOL * min(smallest, 1.0)
    else:
        allowed = _ROUNDING * terms.sum() + _CONTINUOUS_TOL * (terms[~is_exact].sum() + smallest)
    pairs = zip(coefficients.tolist(), values.tolist(), strict=True)
    activity = sum((Fraction(a) * Fraction(value) for a, value in pairs if value), Fraction(0))
    return activity + Fraction(allowed) < limits[0] or activity - Fraction(allowed) > limits[1]

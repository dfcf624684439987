"""Reading SciPy's `Bounds` and `LinearConstraint`, without loading `scipy.optimize`."""

from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.model.linear import open_limits


def read_bounds(bounds: Any, width: int) -> tuple[Floats, Floats]:
    """From None, a `Bounds`, or a (lower, upper) pair for each variable, where None is no limit."""
    if bounds is None:
        return read_limits("bounds", -np.inf, np.inf, width)
    if hasattr(bounds, "lb"):
        return read_limits("bounds", bounds.lb, bounds.ub, width)
    try:
        lower = [-np.inf if low is None else low for low, _ in bounds]
        upper = [np.inf if high is None else high for _, high in bounds]
    except (TypeError, ValueError) as error:
        raise InputError("bounds must be a Bounds, or a list of (lower, upper) pairs") from error
    return read_limits("bounds", lower, upper, width)


def read_linear_constraints(constraints: Any, width: int) -> tuple[sp.csr_array, Floats, Floats]:
    """The stacked rows of one `LinearConstraint` or of several, and their limits."""
    several = isinstance(constraints, list | tuple)
    parts = [(sp.csr_array((0, width)), np.zeros(0), np.zeros(0))]
    for number, each in enumerate(constraints if several else [constraints]):
        name = f"constraint {number}" if several else "the constraint"
        if not hasattr(each, "A"):
            raise InputError(f"{name} must be a LinearConstraint, not {type(each).__name__}")
        parts.append(read_linear_constraint(name, each, width))
    matrices, lower, upper = zip(*parts, strict=True)
    return sp.csr_array(sp.vstack(matrices)), np.concatenate(lower), np.concatenate(upper)


def read_linear_constraint(
    name: str, given: Any, width: int
) -> tuple[sp.csr_array, Floats, Floats]:
    matrix = sp.csr_array(given.A, dtype=np.float64, copy=True)
    if matrix.shape[1] != width:
        raise InputError(f"{name} has {matrix.shape[1]} columns, for {width} variables")
    if not np.isfinite(matrix.data).all():
        raise InputError(f"{name} has a coefficient that is not finite")
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix, *read_limits(f"the limits of {name}", given.lb, given.ub, matrix.shape[0])


def read_limits(name: str, lower: Any, upper: Any, count: int) -> tuple[Floats, Floats]:
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), count) for side in (lower, upper))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be single numbers, or {count} of them") from error
    wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if wrong.any():
        entry = int(wrong.argmax())
        interval = f"[{lower[entry]}, {upper[entry]}]"
        raise InputError(f"{name} allow no value at entry {entry}: {interval}")
    return open_limits(lower, upper)

"""Reading SciPy's bounds and constraints, without loading `scipy.optimize`."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.linear.model import open_limits
from lagdual.methods.constraints import Constraint


def read_bounds(bounds: Any, width: int) -> tuple[Floats, Floats]:
    """From None, a `Bounds`, or a (lower, upper) pair for each variable, where None is no limit."""
    if bounds is None:
        return _limits("bounds", -np.inf, np.inf, width)
    if hasattr(bounds, "lb"):
        return _limits("bounds", bounds.lb, bounds.ub, width)
    try:
        lower = [-np.inf if low is None else low for low, _ in bounds]
        upper = [np.inf if high is None else high for _, high in bounds]
    except (TypeError, ValueError) as error:
        raise InputError("bounds must be a Bounds, or a list of (lower, upper) pairs") from error
    return _limits("bounds", lower, upper, width)


def split_constraints(constraints: Any) -> tuple[Any, list[Constraint]]:
    """The linear ones as they were given, and the others.

    Those are a `NonlinearConstraint`, SciPy's dict, or an oracle for c(x) <= 0.
    """
    several = isinstance(constraints, list | tuple)
    given = constraints if several else [] if constraints is None else [constraints]
    names = [f"constraint {k}" if several else "the constraint" for k in range(len(given))]
    named = zip(names, given, strict=True)
    nonlinear = [_nonlinear(name, each) for name, each in named if not hasattr(each, "A")]
    if not nonlinear:
        return constraints or (), []
    return [each if hasattr(each, "A") else None for each in given], nonlinear


def _nonlinear(name: str, given: Any) -> Constraint:
    if callable(given):
        return Constraint(name, given, np.array([-np.inf]), np.zeros(1))
    if isinstance(given, Mapping) and given.get("type") in ("eq", "ineq"):
        fun, jac, args = given.get("fun"), given.get("jac"), tuple(given.get("args", ()))
        lower, upper = 0.0, 0.0 if given["type"] == "eq" else np.inf
    elif hasattr(given, "jac"):
        fun, jac, args, lower, upper = given.fun, given.jac, (), given.lb, given.ub
    else:
        kinds = "a LinearConstraint, a NonlinearConstraint or a function"
        raise InputError(f"{name} must be {kinds}, not {type(given).__name__}")
    if not (callable(fun) and callable(jac)):
        raise InputError(
            f"{name} needs functions as `fun` and `jac`: differences give no subgradient at a kink"
        )
    limits = _limits(f"the limits of {name}", lower, upper, max(np.size(lower), np.size(upper)))
    return Constraint(name, lambda x: (fun(x.copy(), *args), jac(x, *args)), *limits)


def read_linear_constraints(constraints: Any, width: int) -> tuple[sp.csr_array, Floats, Floats]:
    """The stacked rows of one `LinearConstraint` or of several, and their limits."""
    several = isinstance(constraints, list | tuple)
    matrices, limits = [sp.csr_array((0, width))], [np.zeros((2, 0))]
    for number, each in enumerate(constraints if several else [constraints]):
        name = f"constraint {number}" if several else "the constraint"
        if each is None and several:  # It holds the place of a nonlinear one.
            continue
        if not hasattr(each, "A"):
            raise InputError(f"{name} must be a LinearConstraint, not {type(each).__name__}")
        matrix = sp.csr_array(each.A, dtype=np.float64)
        if matrix.shape[1] != width:
            raise InputError(f"{name} has {matrix.shape[1]} columns, for {width} variables")
        if not np.isfinite(matrix.data).all():
            raise InputError(f"{name} has a coefficient that is not finite")
        matrices.append(matrix)
        limits.append(np.array(_limits(f"the limits of {name}", each.lb, each.ub, matrix.shape[0])))
    stacked = sp.csr_array(sp.vstack(matrices))
    stacked.sum_duplicates()
    stacked.eliminate_zeros()
    lower, upper = np.hstack(limits)
    return stacked, lower, upper


def _limits(name: str, lower: Any, upper: Any, count: int) -> tuple[Floats, Floats]:
    try:
        lower, upper = (np.broadcast_to(np.asarray(side, float), count) for side in (lower, upper))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be single numbers, or {count} of them") from error
    wrong = ~(lower <= upper) | (lower == np.inf) | (upper == -np.inf)
    if wrong.any():
        entry = int(wrong.argmax())
        raise InputError(
            f"{name} allow no value at entry {entry}: [{lower[entry]}, {upper[entry]}]"
        )
    return open_limits(lower, upper)

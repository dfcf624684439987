"""Calling the user's code, and checking what it returns."""

import annotationlib
import inspect
import math
import numbers
from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError, LagdualError, OracleError
from lagdual.core.status import is_interrupt


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """Its annotations may name what is not defined, such as imports for type checkers only."""
    return inspect.signature(function, annotation_format=annotationlib.Format.FORWARDREF)


def has_parameter(function: Callable[..., Any], name: str) -> bool:
    try:
        return name in signature_of(function).parameters
    except TypeError, ValueError:  # Some built-in callables have no signature.
        return False


def call_user(name: str, function: Callable[..., Any], *args: Any, **keywords: Any) -> Any:
    """Call the user's function. A failure becomes an `OracleError`, which can carry a result."""
    try:
        return function(*args, **keywords)
    except Exception as error:
        if is_interrupt(error):
            raise
        raise OracleError(f"{name} raised {type(error).__name__}: {error}") from error


def sign_of(sense: Any) -> float:
    """The factor that turns a problem into a minimization."""
    if sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    return 1.0 if sense == "min" else -1.0


def checked_number(what: str, value: Any) -> float:
    try:
        number = float(np.asarray(value).item())
    except TypeError, ValueError:
        number = math.nan
    if not math.isfinite(number):
        raise OracleError(f"{what} must be a finite number, not {value!r:.60}")
    return number


def checked_step(t: Any) -> float:
    step = checked_number("the step rule's answer", t)
    if step <= 0:
        raise OracleError(f"the step rule's answer must be positive, not {t!r}")
    return step


def checked_vector(
    what: str, values: Any, length: int, error: type[LagdualError] = OracleError
) -> Floats:
    """A private copy of a finite vector, so that the user may reuse the array."""
    if hasattr(values, "toarray") and values.shape in ((length,), (1, length), (length, 1)):
        values = values.toarray().ravel()
    try:
        vector = None if values is None else np.array(values, np.float64, ndmin=1)
    except TypeError, ValueError:
        vector = None
    if vector is None:
        raise error(f"{what} must be an array of {length} numbers, not {values!r:.60}")
    if vector.shape != (length,):
        raise error(f"{what} must have shape ({length},), not {vector.shape}")
    if not np.isfinite(vector).all():
        entry = int(np.flatnonzero(~np.isfinite(vector))[0])
        raise error(f"{what} must be finite, but entry {entry} is {vector[entry]}")
    return vector


def checked_jacobian(what: str, given: Any, rows: int, columns: int) -> Floats:
    """A dense copy of a finite matrix of this shape. A single row or column may be flat."""
    given = given.toarray() if hasattr(given, "toarray") else given
    shape = call_user(what, np.shape, given)
    if shape != (rows, columns) and not (len(shape) < 2 and min(rows, columns) == 1):
        raise OracleError(f"{what} must have shape {(rows, columns)}, not {shape}")
    return checked_vector(what, np.ravel(given), rows * columns).reshape(rows, columns)


def instance_for_run(part: Any) -> Any:
    """Instantiate a user's class, so that runs share no state. An instance is used as it is."""
    return part() if isinstance(part, type) else part


def checked_node_limit(node_limit: Any, branch: bool) -> float:
    """The most nodes of a tree, which is infinite for None."""
    if node_limit is None:
        return math.inf
    if not (isinstance(node_limit, numbers.Real) and 0 <= float(node_limit) < math.inf):
        raise InputError(f"node_limit must be a number that is not negative, not {node_limit!r}")
    if not branch:
        raise InputError("node_limit needs branching: use branch=True, or --branch")
    return math.floor(float(node_limit))

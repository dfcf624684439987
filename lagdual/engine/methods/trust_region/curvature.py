"""The second-order term that a user gives."""

from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user
from lagdual.core.errors import InputError, OracleError
from lagdual.engine.master.tangent.quadratic import Curvature

# Eigenvalues are raised to this fraction of the largest, since the QP solver needs Q definite.
_RIDGE = 1e-8


def given_curvature(given: Any, centre: Floats) -> Curvature | None:
    """The user's Q at a centre, without its negative part. None if that leaves Q = 0."""
    error = OracleError if callable(given) else InputError
    if callable(given):
        given = call_user("the curvature", given, centre.copy())
    try:
        given = given.toarray() if hasattr(given, "toarray") else given
        matrix = np.asarray(0.0 if given is None else given, np.float64)
    except TypeError, ValueError:
        matrix = np.array(np.nan)
    if matrix.shape not in ((), (len(centre), len(centre))) or not np.isfinite(matrix).all():
        raise error(f"the curvature must be a number or a matrix of order {len(centre)}")
    if not matrix.ndim:
        return Curvature.scalar(float(matrix)) if matrix > 0 else None
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return Curvature(np.maximum(values, _RIDGE * values[-1]), vectors) if values[-1] > 0 else None

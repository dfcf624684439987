"""Finding the trace that a program's equations fix, or that its inequalities limit."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import EPSILON, Flags, Floats, Ints, length, segment_of, sums_by
from lagdual.model.affine_matrix import AffineMatrix
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus

# The largest norm of Σ ηᵢ Aᵢ − I that counts as rounding.
_MOST_ERROR = 1e-9


class Trace(NamedTuple):
    """The trace of X or a limit on it, with a bound on its absolute error."""

    value: float
    error: float
    identity: Floats | None
    """The η with Σ ηᵢ Aᵢ = I, or None if the user gave the limit."""


def constant_trace(matrix: AffineMatrix, rhs: Floats, equations: Flags) -> Trace | None:
    """The trace that the equations fix, or None. `matrix` holds the −Aᵢ.

    Least squares finds η with Σ ηᵢ Aᵢ = I + E. Then tr X = η @ b, up to the norm of E.
    """
    from scipy.sparse.linalg import lsqr

    used = equations & (matrix.norms > 0)
    if not used.any():
        return None
    scale = used / np.where(used, matrix.norms, 1.0)
    rows, identity = matrix.coefficients.T, (matrix.copies == 1).astype(np.float64)
    scaled, weights = rows @ sp.diags_array(scale), np.zeros(len(scale))
    for _ in range(3):
        missing = identity + rows @ weights
        if length(missing) > 1e-14:
            weights -= scale * lsqr(scaled, missing, atol=1e-15, btol=1e-15, iter_lim=2000)[0]
    # Rows that take no part get weights that are only noise.
    cleaned = np.where(np.abs(weights) * matrix.norms < 1e-11, 0.0, weights)
    errors = [_error(matrix, identity, each) for each in (cleaned, weights)]
    if min(errors) > _MOST_ERROR:
        return None
    weights = cleaned if errors[0] <= errors[1] else weights
    value, size = math.fsum(weights * rhs), float(np.abs(weights) @ np.abs(rhs))
    return Trace(value, 2 * (min(errors) * abs(value) + EPSILON * size), weights)


def limited_trace(matrix: AffineMatrix, rhs: Floats, relation: Ints) -> Trace | None:
    """A limit on the trace that follows from inequalities, such as Xᵢᵢ ≤ 1 for each i, or None.

    It is found as in `constant_trace`, but each inequality's η must have the sign of its relation.
    """
    if not relation.any():
        return None
    for used in _tightest_rows(matrix, rhs, relation), np.ones(len(rhs), bool):
        for _ in range(3):
            trace = constant_trace(matrix, rhs, used)
            if trace is None or trace.identity is None:
                break
            if not (wrong := relation * trace.identity < 0).any():
                return trace
            used &= ~wrong
    return None


def _tightest_rows(matrix: AffineMatrix, rhs: Floats, relation: Ints) -> Flags:
    """The constraints with diagonal matrices that give the least limit, chosen by an LP."""
    is_diagonal = abs(matrix.coefficients) @ (matrix.copies - 1) == 0
    rows, used = np.flatnonzero(is_diagonal & (matrix.norms > 0)), np.zeros(len(rhs), bool)
    if len(rows):
        diagonals = matrix.coefficients[rows][:, matrix.diagonal].T / -matrix.norms[rows]
        lower, upper = np.where(relation[rows] == [[1], [-1]], 0.0, [[-np.inf], [np.inf]])
        costs, ones = rhs[rows] / matrix.norms[rows], np.ones(matrix.order)
        model = LinearModel(costs, sp.csr_array(diagonals), ones, ones, lower, upper, used[rows])
        program = LinearProgram(model, presolve=True)
        program.set_cost(costs)
        used[rows] = program.solve() is SolverStatus.OPTIMAL and program.solution() != 0
    return used


def _error(matrix: AffineMatrix, identity: Floats, weights: Floats) -> float:
    """A bound on the norm of E: its largest row sum, with the rounding in it."""
    coefficients = matrix.coefficients
    counted = weights[segment_of(coefficients.indptr)] != 0
    terms = sums_by(coefficients.indices, counted, len(identity))
    sizes = np.abs(identity + weights @ coefficients)
    sizes += (terms + 1) * EPSILON * (np.abs(weights) @ abs(coefficients))
    return float(np.bincount(np.append(matrix.rows, matrix.columns), np.tile(sizes, 2)).max())

"""The linear system that each step of the boundary-point method solves."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats

_DENSE_COLUMN = 64  # A column with more entries than this counts as dense.
# Rows with more than a few neighbours cause fill-in. Beyond this many such rows, conjugate
# gradients replace the factorization.
_FEW_NEIGHBOURS, _MOST_TANGLED = 4, 2000


def solver_for(columns: Any, diagonal: Floats) -> Callable[[Floats], Floats]:
    """A function that solves (diag(`diagonal`) + A Aᵀ) x = b, where A is the CSC `columns`."""
    count, users = len(diagonal), np.diff(columns.indptr)
    jacobi = diagonal + np.bincount(columns.indices, columns.data**2, count)
    if users.max() <= 1:
        return lambda right: right / jacobi
    from scipy.sparse.linalg import splu

    # A column that many rows share would fill the matrix, so it becomes a border.
    dense = users > _DENSE_COLUMN
    dense &= 4 * np.count_nonzero(dense) < count
    border, inner = columns[:, np.flatnonzero(dense)], columns[:, np.flatnonzero(~dense)]
    sharing = np.diff(inner.indptr)
    neighbours = np.bincount(inner.indices, np.repeat(sharing - 1, sharing), count)
    if np.count_nonzero(neighbours > _FEW_NEIGHBOURS) > _MOST_TANGLED:
        return _iterative(columns, diagonal, jacobi)
    system, padding = inner @ inner.T + sp.diags_array(diagonal), np.zeros(border.shape[1])
    if len(padding):
        system = sp.block_array([[system, border], [border.T, -sp.eye_array(len(padding))]])
    factors = splu(sp.csc_array(system), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4)
    return lambda right: factors.solve(np.concatenate([right, padding]))[:count]


def _iterative(columns: Any, diagonal: Floats, jacobi: Floats) -> Callable[[Floats], Floats]:
    """Conjugate gradients with Jacobi's preconditioner, started from the previous solution."""
    from scipy.sparse.linalg import LinearOperator, cg

    shape, rows, transposed = (len(jacobi), len(jacobi)), columns.tocsr(), columns.T
    system = LinearOperator(shape, lambda x: diagonal * x + rows @ (transposed @ x), dtype=float)
    scaling, last = LinearOperator(shape, lambda x: x / jacobi, dtype=float), np.zeros(len(jacobi))

    def solve(right: Floats) -> Floats:
        last[:] += cg(system, right - system @ last, rtol=1e-4, maxiter=200, M=scaling)[0]
        return last.copy()

    return solve

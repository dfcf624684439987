"""The linear system that each step of the boundary-point method solves."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats

_CROWDED = 64
# Rows that meet more than a few others fill a factor. Up to this many of them, that is affordable.
_FEW_NEIGHBOURS, _MOST_TANGLED = 4, 2000


def solver_for(columns: Any, diagonal: Floats) -> Callable[[Floats], Floats]:
    """Solves with diag(`diagonal`) + `columns` @ `columns`.T, for a CSC array."""
    count, users = len(diagonal), np.diff(columns.indptr)
    whole = diagonal + np.bincount(columns.indices, columns.data**2, count)
    if users.max() <= 1:
        return lambda right: right / whole
    from scipy.sparse.linalg import splu

    # A column that many rows share would fill the matrix, so it becomes a border.
    crowded = users > _CROWDED
    crowded &= 4 * np.count_nonzero(crowded) < count
    border, inner = columns[:, np.flatnonzero(crowded)], columns[:, np.flatnonzero(~crowded)]
    sharing = np.diff(inner.indptr)
    neighbours = np.bincount(inner.indices, np.repeat(sharing - 1, sharing), count)
    if np.count_nonzero(neighbours > _FEW_NEIGHBOURS) > _MOST_TANGLED:
        return _iterative(columns, diagonal, whole)
    system, padding = inner @ inner.T + sp.diags_array(diagonal), np.zeros(border.shape[1])
    if len(padding):
        system = sp.block_array([[system, border], [border.T, -sp.eye_array(len(padding))]])
    factors = splu(sp.csc_array(system), "MMD_AT_PLUS_A", diag_pivot_thresh=1e-4)
    return lambda right: factors.solve(np.concatenate([right, padding]))[:count]


def _iterative(columns: Any, diagonal: Floats, whole: Floats) -> Callable[[Floats], Floats]:
    """Conjugate gradients, for the change from the last solution."""
    from scipy.sparse.linalg import LinearOperator, cg

    shape, rows, transposed = (len(whole), len(whole)), columns.tocsr(), columns.T
    system = LinearOperator(shape, lambda x: diagonal * x + rows @ (transposed @ x), dtype=float)
    scaling, last = LinearOperator(shape, lambda x: x / whole, dtype=float), np.zeros(len(whole))

    def solve(right: Floats) -> Floats:
        last[:] += cg(system, right - system @ last, rtol=1e-4, maxiter=200, M=scaling)[0]
        return last.copy()

    return solve

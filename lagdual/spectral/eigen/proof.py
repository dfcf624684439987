"""Upper bounds on the largest eigenvalue that hold in spite of rounding.

If Cholesky's method runs through on a matrix B of order n, then B + γ tr(B) I is positive
semidefinite for γ = (n + 1)u / (1 − 2(n + 1)u) and the unit roundoff u, in whatever order the
sums are taken: S. M. Rump, "Verification of positive definiteness". We allow twice that.
"""

import math
import time
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg.lapack import dpotrf

from lagdual.core.arrays import EPSILON, Floats, length
from lagdual.model.matrix_function import Symmetric

MOST_DENSE_ROWS = 15_000
"""The largest matrix that is factored dense: 1.8 GB."""
_POWER_STEPS = 20
_MOST_SPARSE_ENTRIES = 30_000_000
_UNDERFLOW = 1e-290
# What a sparse entry costs in one round of elimination, in dense multiplications.
_SPARSE_COST = 600
_WORK_PER_SECOND = 3e10
# This many multiplications are allowed even after the deadline.
_ALWAYS_AFFORDABLE = 1e9


class OutOfReach(Exception):
    """The factorization needs too much memory, or more time than is left."""


class Prover:
    """Proves level · I − M ⪰ 0 by a Cholesky factorization, and counts the multiplications."""

    def __init__(self) -> None:
        self.work = 0.0
        self.last_work = 0.0
        self.obstacle: str | None = None
        """Why the latest proof could not be tried."""
        self.too_large = False

    def bound_near(self, matrix: Symmetric, level: float, deadline: float) -> float | None:
        """A proven bound just above the level, or None if an eigenvalue seems to lie above it."""
        if self.too_large:
            raise OutOfReach
        self.obstacle, self.last_work = None, 0.0
        try:
            if matrix.is_dense:
                return self._by_dense(matrix, level, deadline)
            return self._by_sparse(matrix, level, deadline)
        except MemoryError:
            self.obstacle, self.too_large = "needs more memory than there is", True
            raise OutOfReach from None
        finally:
            self.work += self.last_work

    def _by_dense(self, matrix: Symmetric, level: float, deadline: float) -> float | None:
        self._afford(matrix.order, deadline)
        shifted = matrix.toarray()
        np.negative(shifted, out=shifted)
        shifted.flat[:: matrix.order + 1] += level
        slack = _slack(shifted.diagonal()) + matrix.error
        return _above(level, slack) if _is_definite(shifted) else None

    def _by_sparse(self, matrix: Symmetric, level: float, deadline: float) -> float | None:
        shifted = sp.diags_array(np.full(matrix.order, level)) - matrix.body
        if matrix.outer is not None:
            # The Schur complement of the corner is the full matrix. That doubles the slack.
            corner = 2.0 ** math.frexp(length(matrix.outer))[1]
            border = sp.csr_array(corner * matrix.outer[None])
            shifted = sp.block_array([[shifted, border.T], [border, sp.csr_array([[corner**2]])]])
        slack = _slack(shifted.diagonal()) * (1 if matrix.outer is None else 2) + matrix.error
        rest = self._eliminate(sp.csr_array(shifted), deadline)
        if rest is None:
            return None
        self._afford(rest.shape[0], deadline)
        return _above(level, slack) if _is_definite(rest.toarray()) else None

    def _eliminate(self, matrix: Any, deadline: float) -> Any:
        """Eliminate independent sets of short rows, while that is cheaper than dense Cholesky.

        Returns the Schur complement, or None if a pivot is not positive.
        """
        random = np.random.default_rng(0)
        while order := matrix.shape[0]:
            pivots = matrix.diagonal()
            if not (pivots > 0).all():
                return None
            chosen, counts = _independent_rows(matrix, random)
            fill = float(np.square(counts[chosen], dtype=np.float64).sum())
            cost = _SPARSE_COST * (matrix.nnz + fill / 4 + 30_000)
            if cost > chosen.sum() * order**2 or matrix.nnz + fill > _MOST_SPARSE_ENTRIES:
                break
            self._spend(cost, deadline)
            others = matrix[np.flatnonzero(~chosen)]
            columns = others[:, np.flatnonzero(chosen)]
            columns.data /= np.sqrt(pivots[chosen])[columns.indices]
            matrix = others[:, np.flatnonzero(~chosen)] - columns @ columns.T
        return matrix

    def _afford(self, order: int, deadline: float) -> None:
        if order > MOST_DENSE_ROWS:
            self.obstacle, self.too_large = f"needs {8e-9 * order**2:.1f} GB", True
            raise OutOfReach
        self._spend(order**3 / 3, deadline)

    def _spend(self, work: float, deadline: float) -> None:
        if work > max(_WORK_PER_SECOND * (deadline - time.perf_counter()), _ALWAYS_AFFORDABLE):
            self.obstacle = "needs more time than was left"
            raise OutOfReach
        self.last_work += work


def _independent_rows(matrix: Any, random: np.random.Generator) -> tuple[Any, Any]:
    """A mask of short rows, no two of which are adjacent, and the lengths of all rows."""
    counts = np.diff(matrix.indptr)
    key = counts + random.permutation(len(counts)) / len(counts)
    key[counts > max(np.median(counts), 2 * counts.min())] = np.inf
    chosen = np.zeros(len(counts), bool)
    for _ in range(2):
        least = np.minimum.reduceat(key[matrix.indices], matrix.indptr[:-1])
        chosen |= (key == least) & (key < np.inf)
        key[np.logical_or.reduceat(chosen[matrix.indices], matrix.indptr[:-1])] = np.inf
    return chosen, counts


def _is_definite(dense: Floats) -> bool:
    if not len(dense):
        return True
    factor, failed = dpotrf(dense.T, lower=True, clean=False, overwrite_a=True)
    # Not every LAPACK reports a NaN.
    return not failed and bool(np.isfinite(factor.diagonal()).all())


def _slack(diagonal: Floats) -> float:
    return (len(diagonal) + 4) * EPSILON * float(np.abs(diagonal).sum()) + _UNDERFLOW


def _above(level: float, slack: float) -> float:
    return math.nextafter(level + slack, math.inf)


def disc_bound(matrix: Symmetric) -> float:
    """Gershgorin's bound, after a diagonal scaling that the power method improves."""
    diagonal, sizes = matrix.body.diagonal(), abs(matrix.body)
    outer = np.zeros(matrix.order) if matrix.outer is None else np.abs(matrix.outer)
    # With this shift, the matrix of the diagonal and the other entries' sizes is not negative.
    shift = float(np.abs(diagonal).max())
    correction = diagonal - np.abs(diagonal) + shift
    scaling, best = np.ones(matrix.order), math.inf
    for _ in range(_POWER_STEPS):
        image = sizes @ scaling + correction * scaling + outer * float(outer @ scaling)
        best = min(best, float((image / scaling).max()))
        scaling = np.maximum(image / (image.max() or 1.0), 1e-9)
    slack = (matrix.order + 8) * EPSILON * (best + 3 * shift) + matrix.error + _UNDERFLOW
    return _above(best - shift, slack)

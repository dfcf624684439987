"""A quadratic function as arrays, and the proof that it is convex."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from lagdual.core.arrays import EPSILON, Floats


@dataclass(frozen=True)
class Quadratic:
    """x @ hessian @ x / 2 + linear @ x + constant"""

    hessian: sp.csr_array
    linear: Floats
    constant: float

    def value_and_size(self, x: Floats) -> tuple[float, float]:
        """The value, and the sum of its terms' absolute values, which scales its rounding."""
        value = x @ (self.hessian @ x / 2 + self.linear) + self.constant
        size = abs(x) @ (self._absolute @ abs(x) / 2 + abs(self.linear)) + abs(self.constant)
        return float(value), float(size)

    def signature(self) -> str:
        hessian = self.hessian
        parts = hessian.indptr, hessian.indices, hessian.data, self.linear, np.array(self.constant)
        return b"".join(part.tobytes() for part in parts).hex()

    @cached_property
    def _absolute(self) -> sp.csr_array:
        return abs(self.hessian)


def least_curvature(hessian: sp.csr_array) -> Floats | None:
    """Some m >= 0 that leaves `hessian - diag(m)` semidefinite. None if `hessian` is not."""
    diagonal = hessian.diagonal()
    coupled = np.flatnonzero((hessian != 0).sum(axis=1) > (diagonal != 0))
    if (diagonal < 0).any() or (diagonal[coupled] == 0).any():
        return None
    if not len(coupled):
        return diagonal
    # With a unit diagonal, a large entry cannot pass a small negative eigenvalue off as rounding.
    scaling = sp.diags_array(diagonal[coupled] ** -0.5)
    unit = scaling @ hessian[coupled][:, coupled] @ scaling
    rounding = 16 * EPSILON * float(abs(unit).sum(axis=1).max())
    for shift in (1e-2, 1e-5, 1e-8, -rounding):
        if _is_definite(unit - shift * sp.eye_array(len(coupled))):
            diagonal[coupled] *= max(shift / 2, 0.0)
            return diagonal
    return None


def _is_definite(matrix: sp.csr_array) -> bool:
    """Whether a matrix is positive definite, by the signs of its LDLᵀ pivots."""
    try:
        factors = splu(sp.csc_matrix(matrix), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    except RuntimeError:  # It is singular.
        return False
    return np.array_equal(factors.perm_r, factors.perm_c) and bool((factors.U.diagonal() > 0).all())

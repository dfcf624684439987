"""The spectral oracle: the largest eigenvalue of a smooth matrix function."""

from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import OracleError
from lagdual.engine.master.tangent.program import Region
from lagdual.engine.master.tangent.quadratic import Curvature
from lagdual.engine.master.tangent.semidefinite import solve_eigenvalue
from lagdual.engine.methods.trust_region.model import LocalModel, Minimum, Support
from lagdual.model.factored import orthonormal
from lagdual.planes.base import Modelled, need_functions, pair_from

# The subspace begins with this many top eigenvectors, and grows by a few in each round.
_FIRST_COLUMNS, _NEW_COLUMNS, _MOST_ROUNDS = 12, 4, 6
# It stops growing once its error at the step is this fraction of the predicted descent.
_MODEL_ERROR = 0.01


class Eigenvalue(Modelled):
    """f(x) = λmax(F(x)), with the model λmax(F(x) + F′(x)(y − x)).

    `matrix(x)` returns the symmetric or Hermitian F(x), and a list of its partial derivatives.
    """

    def __init__(self, matrix: Callable[..., Any]) -> None:
        need_functions(matrix=matrix)
        self._matrix = matrix

    def _evaluate(self, x: Floats, *args: Any) -> tuple[float, Floats, LocalModel]:
        stack = _checked_stack(*pair_from("matrix", self._matrix, x, *args), len(x))
        model = _SpectralModel(stack[0], stack[1:])
        top = model.supports(0 * x)[0]
        return top.level, top.slope, model


def _checked_stack(matrix: Any, derivatives: Any, count: int) -> Floats:
    """The matrix and its derivatives as one real array, checked to be finite and symmetric."""
    form = f"a square matrix, and a list of {count} such derivatives"
    try:
        given = [
            each.toarray() if hasattr(each, "toarray") else each for each in (matrix, *derivatives)
        ]
        stack = np.array(given) * 1.0
    except TypeError, ValueError:
        raise OracleError(f"matrix must return {form}") from None
    if stack.ndim != 3 or stack.shape != (count + 1, stack.shape[2], stack.shape[2]):
        raise OracleError(f"matrix must return {form}")
    if not np.isfinite(stack).all():
        raise OracleError("the matrix and its derivatives must be finite")
    if np.iscomplexobj(stack):  # The real form has the same eigenvalues, each twice.
        stack = np.block([[stack.real, -stack.imag], [stack.imag, stack.real]])
    skew = np.abs(stack - stack.swapaxes(1, 2)).max(axis=(1, 2))
    allowed = 1e-8 * np.abs(stack).max(axis=(1, 2)) + 1e-14 * np.abs(stack).max()
    for k in np.flatnonzero(skew > allowed)[:1]:
        raise OracleError(f"{f'derivative {k - 1}' if k else 'the matrix'} is not symmetric")
    return (stack + stack.swapaxes(1, 2)) / 2


class _SpectralModel(LocalModel):
    """The model at one centre. A dual V ⪰ 0 of trace 1 gives the plane ⟨V, F(x) + F′(x)d⟩."""

    def __init__(self, matrix: Floats, slopes: Floats) -> None:
        self.matrix, self.slopes = matrix, slopes

    def supports(self, step: Floats) -> list[Support]:
        top = self._eigen(step)[1][:, -1]
        return [self._support(np.outer(top, top))]

    def gradient_change(self, earlier: Any, dual: Floats) -> Floats | None:
        same = earlier.slopes.shape == self.slopes.shape
        return np.tensordot(self.slopes - earlier.slopes, dual) if same else None

    def minimum(self, region: Region, radius: float, curvature: Curvature | None) -> Minimum | None:
        """Solve the SDP on a subspace, grown until it holds the top eigenvector at the step."""
        values, vectors = self._eigen(0 * region.centre)
        basis, value = vectors[:, -_FIRST_COLUMNS:], values[-1]
        for remaining in range(_MOST_ROUNDS, -1, -1):
            projected = basis.T @ self.matrix @ basis, basis.T @ self.slopes @ basis
            if (found := solve_eigenvalue(*projected, region, radius, curvature)) is None:
                return None
            step, weights, linear_multipliers = found
            values, vectors = self._eigen(step)
            within = np.linalg.eigvalsh(projected[0] + np.tensordot(step, projected[1], 1))[-1]
            allowed = _MODEL_ERROR * abs(value - within) + 1e-14 * abs(value)
            if values[-1] - within <= allowed or not remaining:
                break
            basis = orthonormal(np.c_[basis, vectors[:, -_NEW_COLUMNS:]])
        level, slope, dual = self._support(basis @ weights @ basis.T)
        level += float(linear_multipliers @ region.level)
        slope = slope + linear_multipliers @ region.feasibility_cuts
        return Minimum(step, float(within), curvature, Support(level, slope, dual))

    def _eigen(self, step: Floats) -> tuple[Floats, Floats]:
        return np.linalg.eigh(self.matrix + np.tensordot(step, self.slopes, 1))

    def _support(self, dual: Floats) -> Support:
        return Support(float(np.vdot(self.matrix, dual)), np.tensordot(self.slopes, dual), dual)

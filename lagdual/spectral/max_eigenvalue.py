"""`MaxEigenvalue`: the largest eigenvalue of an affine matrix function, as an oracle."""

import numbers
from collections.abc import Callable, Iterable
from functools import cache
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import EPSILON, Floats
from lagdual.core.checks import call_user, checked_vector
from lagdual.core.errors import InputError
from lagdual.core.oracle import Answer, Cut, Request
from lagdual.model.affine_matrix import AffineMatrix
from lagdual.model.matrix_function import MatrixFunction
from lagdual.spectral.eigen.operators import OperatorMatrix, frobenius_norm
from lagdual.spectral.eigen.oracle import EigenOracle
from lagdual.spectral.matrices import entries_of, square_matrix

_FULL_ACCURACY = Request()


class MaxEigenvalue:
    """f(x) = scale · λmax(constant + Σ x[i] · matrices[i]) + linear @ x, for `ld.minimize`.

    Args:
        constant: A symmetric array, sparse matrix or `LinearOperator`.
        matrices: One more of them for each variable.
        linear: The linear term. By default there is none.
        scale: A positive factor.
        cuts: How many eigenvectors give a cut at each call. With "top", all those whose eigenvalue
            equals the largest. With 1, the cut is the mean of theirs.
    """

    def __init__(
        self,
        constant: Any,
        matrices: Iterable[Any],
        linear: ArrayLike | None = None,
        *,
        scale: float = 1.0,
        cuts: int | Literal["top"] = 1,
    ) -> None:
        if not isinstance(matrices, Iterable):
            raise InputError(f"matrices must be a list of matrices, not {matrices!r:.60}")
        given = [constant, *matrices]
        if any(hasattr(each, "matvec") for each in given):
            self._build(_of_operators(given), linear, scale, cuts)
        else:
            order, entries = entries_of(constant, given[1:], ("the constant", "matrix {}"))
            self._build(AffineMatrix(order, len(given) - 1, entries), linear, scale, cuts)

    @classmethod
    def from_functions(
        cls,
        product: Callable[[Floats, Floats], ArrayLike],
        gradient: Callable[[Floats], ArrayLike],
        order: int,
        variables: int,
        linear: ArrayLike | None = None,
        *,
        scale: float = 1.0,
        cuts: int | Literal["top"] = 1,
    ) -> Self:
        """For a matrix function M that is never formed.

        `product(x, V)` is M(x) @ V, for a V of `order` rows. `gradient(v)` is the gradient of
        v @ M(x) @ v in x, which does not depend on x.
        """
        for name, given in ("product", product), ("gradient", gradient):
            if not callable(given):
                raise InputError(f"{name} must be a function, not {given!r:.60}")
        for name, count in ("order", order), ("variables", variables):
            if not (isinstance(count, numbers.Integral) and count >= 1):
                raise InputError(f"{name} must be an integer, at least 1, not {count!r}")
        matrix = OperatorMatrix(
            order,
            variables,
            lambda x, block: call_user("the product", product, x, block),
            lambda vector: call_user("the gradient", gradient, vector),
        )
        function = cls.__new__(cls)
        function._build(matrix, linear, scale, cuts)
        return function

    def __call__(self, x: ArrayLike, request: Request = _FULL_ACCURACY) -> Answer:
        """Estimate f(x) from below, with cuts. `bound` is proven if the request has no target."""
        oracle = self._eigen_oracle
        point = checked_vector("x", x, len(oracle.linear), InputError)
        evaluation = oracle.evaluate(point, request)
        found, cuts = evaluation.cuts, []
        for k, unit in enumerate(np.eye(len(found))):
            slope = found.combined_slope(unit, len(point)) + oracle.linear
            cuts.append(Cut(float(found.offset[k] + slope @ point), slope, primal=found.primal[k]))
        value = min(evaluation.value, evaluation.bound)
        bound = evaluation.bound if evaluation.bound < np.inf else None
        return Answer(value, cuts[0].subgradient, bound=bound, primal=cuts[0].primal, cuts=cuts[1:])

    def _build(self, matrix: MatrixFunction, linear: Any, scale: Any, cuts: Any) -> None:
        if not (isinstance(scale, numbers.Real) and 0 < float(scale) < np.inf):
            raise InputError(f"scale must be a positive number, not {scale!r}")
        if not (cuts == "top" or (isinstance(cuts, numbers.Integral) and int(cuts) >= 1)):
            raise InputError(f"cuts must be 'top' or an integer, at least 1, not {cuts!r}")
        vector = np.zeros(matrix.variables)
        if linear is not None:
            vector = checked_vector("linear", linear, matrix.variables, InputError)
        # The spectral method reads the matrices and the latest eigenvectors from it.
        self._eigen_oracle = EigenOracle(matrix, vector, float(scale), cuts=cuts)


def _of_operators(given: list[Any]) -> OperatorMatrix:
    names = ["the constant", *(f"matrix {k}" for k in range(len(given) - 1))]
    parts = [
        each if hasattr(each, "matvec") else square_matrix(name, each).tocsr()
        for name, each in zip(names, given, strict=True)
    ]
    order = parts[0].shape[0]
    for name, part in zip(names, parts, strict=True):
        if tuple(part.shape) != (order, order):
            raise InputError(f"{name} must have shape {(order, order)}, not {part.shape}")

    def product(x: Floats, block: Floats) -> Floats:
        pairs = zip(x, parts[1:], strict=True)
        return sum((weight * (part @ block) for weight, part in pairs if weight), parts[0] @ block)

    def gradient(vector: Floats) -> Floats:
        return np.array([vector @ (part @ vector) for part in parts[1:]])

    @cache
    def norms() -> Floats:
        return np.array([call_user("an operator", frobenius_norm, part) for part in parts])

    return OperatorMatrix(
        order,
        len(parts) - 1,
        lambda x, block: call_user("an operator", product, x, block),
        lambda vector: call_user("an operator", gradient, vector),
        lambda x: (len(parts) + 2) * EPSILON * float(norms() @ np.abs(np.append(1.0, x))),
    )

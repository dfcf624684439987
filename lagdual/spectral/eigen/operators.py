"""Matrix functions that are known only by their products with vectors."""

import math
import time
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import EPSILON, Floats, length
from lagdual.core.checks import checked_vector
from lagdual.core.errors import OracleError
from lagdual.model.matrix_function import Symmetric, packing

_MOST_ENTRIES = 25_000_000
_ENTRIES_AT_ONCE = 2_000_000


class OperatorMatrix:
    """M(y), given `product(y, V)` = M(y) V and `gradient(v)` = (vᵀAᵢv for each i).

    `rounding(y)` bounds the norm of the error in the entries that the product gives.
    """

    def __init__(
        self,
        order: int,
        variables: int,
        product: Callable[[Floats, Floats], Floats],
        gradient: Callable[[Floats], Floats],
        rounding: Callable[[Floats], float] = lambda _: 0.0,
    ) -> None:
        self.order, self.variables = order, variables
        self._product, self._gradient, self._rounding = product, gradient, rounding

    @cached_property
    def norms(self) -> Floats:
        """The Frobenius norms, estimated from E (uᵀAv)² = |A|² for standard normal u and v."""
        samples = np.random.default_rng(0).standard_normal((32, 2, self.order))
        return np.sqrt(np.mean([self._bilinear(u, v) ** 2 for u, v in samples], axis=0))

    def at(self, point: Floats) -> Symmetric:
        operator = _Operator(
            self.order,
            lambda block: self._product(point.copy(), block),
            lambda: self._rounding(point),
        )
        return Symmetric(operator)

    def forms(self, factor: Floats) -> Floats:
        return sum(map(self._form, factor.T), np.zeros(self.variables))

    def projected(self, basis: Floats) -> Floats:
        own = [self._form(column) for column in basis.T]
        packed = [
            own[i] if i == j else (self._form(basis[:, i] + basis[:, j]) - own[i] - own[j]) / root
            for i, j, root in zip(*packing(basis.shape[1]), strict=True)
        ]
        return np.column_stack(packed)

    def _bilinear(self, first: Floats, second: Floats) -> Floats:
        return (self._form(first + second) - self._form(first - second)) / 4

    def _form(self, vector: Floats) -> Floats:
        return checked_vector("the gradient", self._gradient(vector.copy()), self.variables)


class _Operator:
    """Calls the user's product on a copy of the vectors, and checks what it returns."""

    def __init__(
        self, order: int, product: Callable[[Floats], Floats], rounding: Callable[[], float]
    ) -> None:
        self.shape, self._product, self.rounding = (order, order), product, rounding

    def __matmul__(self, vectors: Floats) -> Floats:
        block = np.array(vectors.reshape(len(vectors), -1))
        image = np.array(self._product(block), np.float64, order="C")
        if image.shape != block.shape:
            raise OracleError(f"the product must have shape {block.shape}, not {image.shape}")
        if not np.isfinite(image).all():
            raise OracleError("the product must be finite")
        return image.reshape(vectors.shape)


def written_out(matrix: Symmetric, deadline: float) -> Symmetric | None:
    """The matrix with explicit entries, as a proof needs, or None if they take too much.

    An operator's entries are its products with the columns of the identity.
    """
    if matrix.is_dense or sp.issparse(matrix.body):
        return matrix
    order, strips, count, done = matrix.order, [], 0, 0
    for columns in _columns_of(matrix.body):
        strips.append(sp.csr_array(columns.T))
        done += columns.shape[1]
        count += strips[-1].nnz
        if count > _MOST_ENTRIES or (done < order and time.perf_counter() > deadline):
            return None
    body = sp.vstack(strips, "csr")
    size, skew = (float(abs(each).sum(axis=1).max()) for each in (body, body - body.T))
    if skew > 1e-9 * size:
        raise OracleError("the product is not that of a symmetric matrix")
    body = (body + body.T) / 2
    dense = count > 0.15 * order**2
    error = skew + 4 * EPSILON * size + matrix.body.rounding()
    return Symmetric(body.toarray() if dense else body, None, error)


def frobenius_norm(operator: Any) -> float:
    return math.hypot(*(length(columns.ravel()) for columns in _columns_of(operator)))


def _columns_of(operator: Any) -> Iterator[Floats]:
    order = operator.shape[0]
    width = max(_ENTRIES_AT_ONCE // order, 1)
    for first in range(0, order, width):
        yield np.asarray(operator @ np.eye(order, min(width, order - first), -first))

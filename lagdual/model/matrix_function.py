"""Affine functions M(y) = C + Σ yᵢ Aᵢ whose values are symmetric matrices."""

import math
from dataclasses import dataclass
from functools import cache
from typing import Any, Protocol

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints


@dataclass(frozen=True)
class Symmetric:
    """The matrix `body + outer outerᵀ`. The body is an array, a CSR array or an operator."""

    body: Any
    outer: Floats | None = None
    error: float = 0.0
    """A bound on the norm of its rounding error."""

    @property
    def order(self) -> int:
        return int(self.body.shape[0])

    @property
    def entries(self) -> int:
        """The multiplications in a product with a vector. For an operator it is a guess."""
        body = self.body
        return int(body.size if sp.issparse(body) or self.is_dense else 20 * self.order)

    @property
    def is_dense(self) -> bool:
        return isinstance(self.body, np.ndarray)

    def __matmul__(self, block: Floats) -> Floats:
        product = self.body @ block
        if self.outer is not None:
            product += np.multiply.outer(self.outer, self.outer @ block)
        return product

    def toarray(self) -> Floats:
        """A new dense array."""
        if sp.issparse(self.body):
            dense = self.body.toarray()
        else:
            dense = self.body.copy() if self.is_dense else self.body @ np.eye(self.order)
        if self.outer is not None:
            dense += np.multiply.outer(self.outer, self.outer)
        return dense


class MatrixFunction(Protocol):
    """What eigenvalue oracles and spectral models need of M."""

    order: int
    variables: int

    @property
    def norms(self) -> Floats:
        """The Frobenius norm of each Aᵢ, or an estimate."""

    def at(self, point: Floats) -> Symmetric: ...

    def forms(self, factor: Floats) -> Floats:
        """⟨Aᵢ, F Fᵀ⟩ for each i."""

    def projected(self, basis: Floats) -> Floats:
        """Row i is Pᵀ Aᵢ P, packed."""


@cache
def packing(order: int) -> tuple[Ints, Ints, Floats]:
    """The rows, columns and factors of the packed form, which keeps inner products.

    It lists the lower triangle by rows, so a leading block comes first.
    """
    rows, columns = np.tril_indices(order)
    return rows, columns, np.where(rows == columns, 1.0, math.sqrt(2))

"""An affine matrix function that is given by its entries."""

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lagdual.core.arrays import EPSILON, Floats, Ints, length, starts_from_counts, sums_by
from lagdual.core.jit import kernel, vector_subroutine
from lagdual.model.matrix_function import Symmetric

CONSTANT = -1
"""The `owner` of an entry of C. That of an entry of Aᵢ is i."""
# M(y) is stored dense up to this order, or if this fraction of its entries is nonzero.
_SMALL, _FULL = 150, 0.15


class Entries(NamedTuple):
    """Entries of symmetric matrices. Each pair off the diagonal is listed once, in either place."""

    owner: Ints
    row: Ints
    column: Ints
    value: Floats

    def take(self, chosen: Ints) -> Entries:
        return Entries(
            self.owner[chosen], self.row[chosen], self.column[chosen], self.value[chosen]
        )


@vector_subroutine
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@kernel
def _sample(rows: Ints, columns: Ints, factor: Floats, out: Floats) -> None:
    """Compute the entries of F Fᵀ at the given rows and columns."""
    for entry in range(len(out)):
        out[entry] = _dot(factor[rows[entry]], factor[columns[entry]])


@kernel
def _project(
    start: Ints, rows: Ints, columns: Ints, values: Floats, basis: Floats, mix: Floats, out: Floats
) -> None:
    """Add Pᵀ Aᵢ P, packed, to `out[i]`. Consecutive entries of a row make one rank-two update."""
    width, root = basis.shape[1], math.sqrt(2.0)
    for owner in range(len(out)):
        packed, end = out[owner], start[owner + 1]
        for entry in range(start[owner], end):
            row, source = rows[entry], basis[columns[entry]]
            value = values[entry] * (0.5 if row == columns[entry] else 1.0)
            for k in range(width):
                mix[k] += value * source[k]
            if entry + 1 < end and rows[entry + 1] == row:
                continue
            own = basis[row]
            for i in range(width):
                line, first, second = packed[i * (i + 1) // 2 :], root * own[i], root * mix[i]
                for j in range(i):
                    line[j] += first * mix[j] + second * own[j]
                line[i] += first * second
            for k in range(width):
                mix[k] = 0.0


class AffineMatrix:
    """M(y) = outer outerᵀ + C + Σ yᵢ Aᵢ, stored on the union of the sparsity patterns."""

    def __init__(
        self, order: int, variables: int, entries: Entries, outer: Floats | None = None
    ) -> None:
        self.order, self.variables, self.outer = order, variables, outer
        owner, row, column, value = self._entries = entries.take(np.flatnonzero(entries.value))
        keys = np.minimum(row, column).astype(np.int64) * order + np.maximum(row, column)
        diagonal = np.arange(order) * (order + 1)
        pattern, place = np.unique(np.concatenate([keys, diagonal]), return_inverse=True)
        self.rows, self.columns = np.divmod(pattern, order)
        place, self.diagonal = place[: len(keys)], place[len(keys) :]
        """The diagonal's places in the pattern."""
        self.copies = np.where(self.rows == self.columns, 1.0, 2.0)
        """How often each place occurs in the full matrix."""
        fixed, shape = owner == CONSTANT, (variables, len(pattern))
        self.constant = sums_by(place[fixed], value[fixed], len(pattern))
        self.coefficients = sp.csr_array((value[~fixed], (owner[~fixed], place[~fixed])), shape)
        self._by_place = self.coefficients.T
        squares = value**2 * self.copies[place]
        self.norms = np.sqrt(sums_by(owner[~fixed], squares[~fixed], variables))
        self.constant_norm = math.sqrt(squares[fixed].sum())
        self.constant_norm += 0.0 if outer is None else float(outer @ outer)
        self._rounding = EPSILON * (np.bincount(place).max(initial=0) + 4)
        self.is_dense = order <= _SMALL or 2 * len(pattern) > _FULL * order**2

    def at(self, point: Floats) -> Symmetric:
        values = self.constant + self._by_place @ point
        error = self._rounding * (self.constant_norm + float(self.norms @ np.abs(point)))
        return Symmetric(self.spread(values), self.outer, error)

    def spread(self, values: Floats) -> Any:
        """The symmetric matrix with these values on the pattern."""
        if not self.is_dense:
            place, columns, start = self._both_triangles
            return sp.csr_array((values[place], columns, start), (self.order, self.order))
        body = np.zeros((self.order, self.order))
        body[self.rows, self.columns] = body[self.columns, self.rows] = values
        return body

    def forms(self, factor: Floats) -> Floats:
        return self.coefficients @ self._sampled(factor)

    def constant_form(self, factor: Floats) -> float:
        """⟨M(0), F Fᵀ⟩."""
        outer = 0.0 if self.outer is None else length(self.outer @ factor) ** 2
        return float(self.constant @ self._sampled(factor)) + outer

    def projected(self, basis: Floats) -> Floats:
        matrix, width = self.coefficients, basis.shape[1]
        out = np.zeros((self.variables, width * (width + 1) // 2))
        places = self.rows[matrix.indices], self.columns[matrix.indices]
        start, basis = matrix.indptr.astype(np.int64), np.ascontiguousarray(basis)
        _project(start, *places, matrix.data, basis, np.zeros(width), out)
        return out

    def congruent(self, diagonal: Floats) -> AffineMatrix:
        """The function D M(y) D."""
        owner, row, column, value = self._entries
        entries = Entries(owner, row, column, value * diagonal[row] * diagonal[column])
        outer = None if self.outer is None else diagonal * self.outer
        return AffineMatrix(self.order, self.variables, entries, outer)

    @cached_property
    def blocks(self) -> Ints:
        """Each row's block in the finest block-diagonal form that M(y) has for all y."""
        if self.outer is not None:
            return np.zeros(self.order, np.int64)
        links = sp.coo_array((self.copies, (self.rows, self.columns)), (self.order, self.order))
        return connected_components(links, directed=False)[1]

    def _sampled(self, factor: Floats) -> Floats:
        out = np.empty(len(self.rows))
        _sample(self.rows, self.columns, np.ascontiguousarray(factor), out)
        return out * self.copies

    @cached_property
    def _both_triangles(self) -> tuple[Ints, Ints, Ints]:
        mirrored = np.flatnonzero(self.rows != self.columns)
        rows = np.concatenate([self.columns[mirrored], self.rows])
        columns = np.concatenate([self.rows[mirrored], self.columns])
        order = np.argsort(rows, kind="stable")
        place = np.concatenate([mirrored, np.arange(len(self.rows))])[order]
        start = starts_from_counts(np.bincount(rows, minlength=self.order))
        return place, columns[order].astype(np.int32), start.astype(np.int32)

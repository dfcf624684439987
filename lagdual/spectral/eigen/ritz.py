"""Approximate top eigenpairs. Ritz values lie below the eigenvalues, so they prove nothing."""

import math
import time
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from lagdual.core.arrays import EPSILON, Floats, Ints, length
from lagdual.core.jit import kernel
from lagdual.model.factored import orthonormal
from lagdual.model.matrix_function import Symmetric

# The block's least width, its columns beyond those asked for, and the random ones added per call.
_WIDTH, _SPARE, _FRESH = 24, 8, 8
# One pass of the filter favours the top vector over the block's last by about cosh of this.
_GAIN = 3.5
_DEGREES = 6, 250
_MOST_PASSES = 200
_LANCZOS_STEPS = 16


class Ritz(NamedTuple):
    """Orthonormal vectors and their Rayleigh quotients, the largest first."""

    values: Floats
    vectors: Floats
    size: float
    """About the norm of the matrix."""
    exact: bool


@kernel
def _recur(
    start: Ints, index: Ints, data: Floats, scale: float, shift: float, new: Floats, old: Floats
) -> None:
    """One step of the Chebyshev recurrence: old ← scale · (M − shift) new − old."""
    for row in range(len(new)):
        target, own = old[row], new[row]
        for k in range(len(target)):
            target[k] = -scale * shift * own[k] - target[k]
        for entry in range(start[row], start[row + 1]):
            source, value = new[index[entry]], scale * data[entry]
            for k in range(len(target)):
                target[k] += value * source[k]


class TopEigenvectors:
    """Subspace iteration with a Chebyshev filter, on a block that is kept from call to call.

    Unlike Lanczos's method it uses every vector of a warm start, and a cluster does not slow it.
    """

    def __init__(self) -> None:
        self.block: Floats | None = None
        self.work = 0.0
        """Multiplications so far, weighted by how slow they are."""
        self._random = np.random.default_rng(0)

    def suggest(self, vectors: Floats) -> None:
        """Start the next call from these as well."""
        self.block = vectors if self.block is None else np.hstack([vectors, self.block])

    def find(
        self, matrix: Symmetric, count: int, accuracy: float, target: float, deadline: float
    ) -> Ritz:
        """At least `count` top eigenpairs. It stops early once the top value is above `target`."""
        order, width = matrix.order, max(_WIDTH, count + _SPARE)
        if order <= 6 * width or order**3 <= 1000 * matrix.entries:
            return self.directly(matrix, count)
        lowest = self._lowest(matrix)
        fresh = self._fresh(matrix)
        block = fresh if self.block is None else np.c_[self.block, fresh]
        values, block = self._rayleigh_ritz(matrix, block, width)
        for _ in range(_MOST_PASSES):
            lowest, before = min(lowest, values[-1]), values[0]
            size = max(abs(lowest), abs(before))
            slack = max(accuracy, 100 * EPSILON * size, 1e-150)
            edge = min(values[width - 1], before - max(5 * slack, 1e-6 * (before - lowest)))
            block = self._filtered(matrix, block, min(lowest, edge - slack), edge, before, deadline)
            values, block = self._rayleigh_ritz(matrix, block, width)
            values, block = values[:width], np.ascontiguousarray(block[:, :width])
            done = values[0] - before <= 0.3 * slack or values[0] > target
            if done or time.perf_counter() > deadline:
                break
        self.block = block
        return Ritz(values, block, size, False)

    def directly(self, matrix: Symmetric, count: int) -> Ritz:
        dense, order = matrix.toarray(), matrix.order
        size = float(np.abs(dense).sum(axis=1).max())
        values: np.ndarray = np.zeros(0)
        if 4 * count < order:
            # The driver for a few eigenvalues can fail within a cluster, or return too few.
            with suppress(np.linalg.LinAlgError):
                top = order - count, order - 1
                values, vectors = scipy.linalg.eigh(dense, check_finite=False, subset_by_index=top)
        if len(values) < count:
            values, vectors = np.linalg.eigh(dense)
        self.work += 4.0 * order**3
        self.block = None
        return Ritz(values[::-1], vectors[:, ::-1], size, True)

    def _fresh(self, matrix: Symmetric) -> Floats:
        """Random vectors for the block.

        A new top eigenvector often lies on a few rows with a large diagonal, so half point there.
        """
        fresh = self._random.standard_normal((matrix.order, _FRESH))
        if sp.issparse(matrix.body):
            highest = np.argsort(matrix.body.diagonal())[: -_FRESH // 2 - 1 : -1]
            fresh[highest, np.arange(len(highest))] += 10 * math.sqrt(matrix.order)
        return fresh

    def _rayleigh_ritz(self, matrix: Symmetric, block: Floats, width: int) -> tuple[Floats, Floats]:
        basis = orthonormal(block)
        while basis.shape[1] < width:
            fresh = self._random.standard_normal((len(basis), width - basis.shape[1]))
            basis = orthonormal(np.hstack([basis, fresh]))
        values, vectors = np.linalg.eigh(basis.T @ (matrix @ basis))
        self.work += 10.0 * basis.size * basis.shape[1]
        return values[::-1], basis @ vectors[:, ::-1]

    def _filtered(
        self,
        matrix: Symmetric,
        block: Floats,
        lowest: float,
        edge: float,
        top: float,
        deadline: float,
    ) -> Floats:
        """Apply a Chebyshev polynomial that is small on [`lowest`, `edge`] and steep above it."""
        shift, scale = (lowest + edge) / 2, 4 / (edge - lowest)
        rate = math.acosh(max(scale * (top - shift) / 2, 1 + 1e-12))
        degree = int(np.clip(_GAIN / rate, *_DEGREES))
        degree = max(min(degree, int(12 / rate)), 1)  # Or the top would swamp the other vectors.
        old, new = block, scale / 2 * (matrix @ block - shift * block)
        body, outer = matrix.body, matrix.outer
        for step in range(1, degree):
            if sp.issparse(body):
                _recur(body.indptr, body.indices, body.data, scale, shift, new, old)
                if outer is not None:
                    old += np.multiply.outer(outer, scale * (outer @ new))
            else:
                old = scale * (matrix @ new - shift * new) - old
            old, new = new, old
            # An eigenvalue far outside the interval has turned up, and would overflow.
            if step % 8 == 0 and length(new[:, -1]) + length(new[:, 0]) > 1e7:
                break
            if step % 32 == 0 and time.perf_counter() > deadline:
                break
        self.work += 5.0 * degree * matrix.entries * block.shape[1]
        return new

    def _lowest(self, matrix: Symmetric) -> float:
        """An estimate from below of the least eigenvalue, by Lanczos's method."""
        vector = self._random.standard_normal(matrix.order)
        vector, earlier = vector / length(vector), np.zeros(matrix.order)
        diagonal, beside = [], [0.0]
        for _ in range(_LANCZOS_STEPS):
            image = matrix @ vector
            diagonal.append(float(vector @ image))
            image -= diagonal[-1] * vector + beside[-1] * earlier
            beside.append(length(image))
            if beside[-1] <= 1e-10 * max(abs(diagonal[-1]), beside[-2]):
                break
            earlier, vector = vector, image / beside[-1]
        values, vectors = np.linalg.eigh(np.diag(diagonal) + np.diag(beside[1:-1], -1))
        residual = beside[-1] * abs(vectors[-1, 0])
        return float(values[0] - residual - 0.01 * (values[-1] - values[0]))

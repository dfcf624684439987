"""Preconditioning: changes to a program that keep its value and make its dual easier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, sums_by
from lagdual.spectral.program import Program, typical

# The largest exponent, up or down, of a scale factor 2^k.
_MOST_STRETCH = 10
# Testing a row for rank one forms its dense matrix, so only this many are tested.
_MOST_NULL_ROWS = 20


def equilibrated(program: Program) -> Program:
    """The program in the variable D X D, for a diagonal D that balances the rows of C.

    This needs constraints that fix the diagonal of X, so that the new trace is constant too. One
    shift of the eigenvalues then suits every node, whatever its degree or weights. The entries of D
    are powers of two, which makes the scaling exact.
    """
    matrix, rows = program.matrix, program.diagonal_rows
    if rows is None:
        return program
    sizes = np.abs(matrix.constant) * (matrix.rows != matrix.columns)
    sums = sums_by(np.append(matrix.rows, matrix.columns), np.tile(sizes, 2), matrix.order)
    powers = np.trunc(np.log2(np.maximum(sums / typical(sums), 1e-300)) / 2)
    stretch = 2.0 ** np.clip(powers, powers[sums > 0].min(initial=0), None)
    stretch = np.clip(stretch, 2.0**-_MOST_STRETCH, 2.0**_MOST_STRETCH)
    if (stretch == 1).all():
        return program
    scaled = matrix.congruent(1 / stretch)
    identity = np.zeros(len(program.rhs))
    identity[rows] = -1 / scaled.coefficients.data[scaled.coefficients.indptr[rows]]
    return replace(
        program,
        matrix=scaled,
        trace=math.fsum(identity * program.rhs),
        identity=identity,
        trace_error=4 * EPSILON,
        stretch=stretch,
    )


class NullRow(NamedTuple):
    """A constraint uᵀXu = 0, as in graph partitioning, with its starting multiplier."""

    row: int
    vector: Floats
    multiplier: float


def null_rows(program: Program, tol: float) -> list[NullRow]:
    """Find the constraints uᵀXu = 0, and give each a multiplier that enforces it within `tol`.

    The optimal multiplier is infinite, and bundle steps would only creep toward it. A large one
    widens the spectrum, which slows an iterative eigensolver, so this is for dense matrices only.
    """
    matrix, found = program.matrix, []
    if not matrix.is_dense:
        return []
    traces = -(matrix.coefficients @ (matrix.copies == 1))
    rank_one = np.isclose(np.abs(traces), matrix.norms, rtol=1e-9, atol=0) & (traces != 0)
    far = min(10 / tol, 1e7) * matrix.constant_norm / math.sqrt(matrix.order)
    for row in np.flatnonzero(rank_one & (program.rhs == 0))[:_MOST_NULL_ROWS].tolist():
        dense = -np.sign(traces[row]) * matrix.spread(matrix.coefficients[[row]].toarray()[0])
        pivot = int(dense.diagonal().argmax())
        vector = dense[pivot] / math.sqrt(dense[pivot, pivot])
        if np.allclose(dense, np.outer(vector, vector), rtol=0, atol=1e-6 * dense[pivot, pivot]):
            multiplier = np.clip(far / traces[row], program.lower[row], program.upper[row])
            if multiplier * traces[row] > 0:
                found.append(NullRow(row, vector, float(multiplier)))
    return found

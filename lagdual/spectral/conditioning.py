"""Changes to a program that keep its value, and make its dual easier."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, sums_by
from lagdual.spectral.program import Program, typical

_MOST_STRETCH = 10  # powers of two, either way
_MOST_NULL_ROWS = 20


def equilibrated(program: Program) -> Program:
    """Where rows fix the whole diagonal, any weighted trace is constant too.

    With the weights in proportion to the costs' rows, one shift suits all of them, whatever a
    node's degree or weights. Powers of two make the change exact.
    """
    matrix, pins = program.matrix, program.pins
    if pins is None:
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
    identity[pins] = -1 / scaled.coefficients.data[scaled.coefficients.indptr[pins]]
    return replace(
        program,
        matrix=scaled,
        trace=math.fsum(identity * program.rhs),
        identity=identity,
        trace_error=4 * EPSILON,
        stretch=stretch,
    )


class NullRow(NamedTuple):
    """A row uᵀXu = 0, as in graph partitioning, and a multiplier that nearly enforces it."""

    row: int
    vector: Floats
    multiplier: float


def null_rows(program: Program, tol: float) -> list[NullRow]:
    """Such a row's best multiplier is infinite, and steps would only creep toward it.

    So it starts as far out as the tolerance needs. That widens the spectrum, which only a direct
    eigen solver does not mind.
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

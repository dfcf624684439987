"""A small convex quadratic program over the unit simplex, by a warm-started active-set method."""

import math

import numpy as np

from lagdual.core.arrays import Floats, Index, Ints
from lagdual.core.jit import kernel, subroutine, vector_subroutine

# A dependent cut's pivot is this fraction of its diagonal. The long step that follows drops a cut.
_PIVOT_FLOOR = 1e-14
_ROUNDING = 1e-15


@vector_subroutine
def _dot(first: Floats, second: Floats, length: int) -> float:
    total = 0.0
    for k in range(np.uint64(length)):
        total += first[k] * second[k]
    return total


@subroutine
def _forward(factor: Floats, size: Index, values: Floats) -> None:
    for k in range(size):
        values[k] = (values[k] - _dot(factor[k], values, k)) / factor[k, k]


@subroutine
def _append(gram: Floats, shift: float, factor: Floats, member: Ints, size: Index) -> None:
    """Extend the Cholesky factor of `gram + shift` by the cut in `member[size]`."""
    cut, row = member[size], factor[size]
    for k in range(size):
        row[k] = gram[cut, member[k]] + shift
    _forward(factor, size, row)
    diagonal = gram[cut, cut] + shift
    row[size] = math.sqrt(max(diagonal - _dot(row, row, size), _PIVOT_FLOOR * diagonal))


@subroutine
def _remove(factor: Floats, member: Ints, size: Index, place: int) -> None:
    """Delete the member at `place` from the factor, and restore it by Givens rotations."""
    for row in range(place, size - 1):
        member[row] = member[row + 1]
        for k in range(np.uint64(row + 2)):
            factor[row, k] = factor[row + 1, k]
    for k in range(place, size - 1):
        length = math.sqrt(factor[k, k] ** 2 + factor[k, k + 1] ** 2)
        cosine, sine = factor[k, k] / length, factor[k, k + 1] / length
        for row in range(k, size - 1):
            left, right = factor[row, k], factor[row, k + 1]
            factor[row, k] = cosine * left + sine * right
            factor[row, k + 1] = cosine * right - sine * left


@subroutine
def _newton_step(factor: Floats, size: Index, step: Floats, ones: Floats) -> None:
    """Turn the members' negative gradient into the best change of weights that sums to zero."""
    for k in range(size):
        ones[k] = 1.0
    _forward(factor, size, ones)
    _forward(factor, size, step)
    price = _dot(ones, step, size) / _dot(ones, ones, size)
    for k in range(size):
        step[k] -= price * ones[k]
    for row in range(size - 1, -1, -1):
        step[row] = change = step[row] / factor[row, row]
        for k in range(np.uint64(row)):
            step[k] -= change * factor[row, k]


@kernel
def minimize_on_simplex(
    gram: Floats, cost: Floats, weight: Floats, factor: Floats, member: Ints, work: Floats
) -> None:
    """Improve `weight` to the least of `weight @ gram @ weight / 2 + cost @ weight`.

    The weights stay on the simplex, however ill-conditioned the problem is.
    """
    cuts, gradient, step, ones = len(cost), work[0], work[1], work[2]
    # On the simplex, a constant added to the matrix changes nothing but makes it definite.
    shift = 0.0
    for cut in range(cuts):
        shift += gram[cut, cut] / cuts
    shift = shift if shift > 0 else 1.0
    size = np.int64(0)
    for cut in range(cuts):
        if weight[cut] > 0:
            member[size] = cut
            _append(gram, shift, factor, member, size)
            size += 1

    settled = False
    for _ in range(10 * cuts + 20):
        for cut in range(cuts):
            gradient[cut] = cost[cut] + _dot(gram[cut], weight, cuts)
        level = _dot(gradient, weight, cuts)
        if settled:
            entering, least = -1, level - _ROUNDING * shift
            for cut in range(cuts):
                if weight[cut] == 0 and gradient[cut] < least:
                    entering, least = cut, gradient[cut]
            if entering < 0:
                return
            member[size] = entering
            _append(gram, shift, factor, member, size)
            size += 1
        for k in range(size):
            step[k] = level - gradient[member[k]]
        _newton_step(factor, size, step, ones)
        length, blocking = 1.0, -1
        for k in range(size):
            if weight[member[k]] + length * step[k] < 0:
                length, blocking = -weight[member[k]] / step[k], k
        if not length > 0:
            return
        total = 0.0
        for k in range(size - 1, -1, -1):
            cut = member[k]
            weight[cut] = 0.0 if k == blocking else max(weight[cut] + length * step[k], 0.0)
            total += weight[cut]
            if weight[cut] == 0:
                _remove(factor, member, size, k)
                size -= 1
        for cut in range(cuts):
            weight[cut] /= total
        settled = blocking < 0

"""The vertices of a few continuous variables' polyhedron, for each value of their integers."""

import itertools
import math
from functools import cache

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, distinct_rows
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel
from lagdual.model.propagation import tighten

# The most values of the integers that no single row rules out, and bases for each of them.
_MOST_CASES, _MOST_BASES = 128, 3000
# A basis is singular below the first determinant, and cannot be trusted below the second.
_SINGULAR, _ILL_CONDITIONED = 1e-14, 1e-9
_CASE_WORK, _BASIS_WORK = 2e-4, 1.5e-6


def vertices_by_case(
    matrix: Floats, limits: Floats, bounds: Floats, integers: int
) -> dict[int, Floats] | None:
    """For each feasible value of the first `integers` columns, the vertices of the others.

    `limits` and `bounds` have the lower ones in their first row. A value's number counts the first
    integer fastest. None if there are too many vertices, or if rounding might hide one.
    """
    counts = (bounds[1, :integers] - bounds[0, :integers] + 1).astype(np.int64)
    values = (
        np.arange(counts.prod())[:, None] // place_values(counts) % counts + bounds[0, :integers]
    )
    lower, upper = (np.c_[values, np.tile(side[integers:], (len(values), 1))] for side in bounds)
    cases = np.flatnonzero(_may_be_feasible(matrix, limits, lower, upper))
    if not 0 < len(cases) <= _MOST_CASES:
        return None
    # All cases are propagated at once, as the blocks of one model.
    copies = sp.csr_array(sp.kron(sp.eye_array(len(cases)), sp.csr_array(matrix), format="csr"))
    row_lower, row_upper = np.tile(limits, len(cases))
    sides = row_lower, row_upper, lower[cases].ravel(), upper[cases].ravel()
    is_integer = np.tile(np.arange(matrix.shape[1]) < integers, len(cases))
    stacked = LinearModel(np.zeros(len(is_integer)), copies, *sides, is_integer)
    tightened = (each.reshape(len(cases), -1) for each in tighten(stacked, *sides[2:]))
    found = {}
    for case, low, high, live, impossible in zip(cases.tolist(), *tightened, strict=True):
        if not impossible.any():
            if (points := _vertices(matrix[live], limits[:, live], low, high)) is None:
                return None
            found[case] = points[:, integers:]
    return found


def place_values(counts: Ints) -> Ints:
    """What each digit is worth in a number whose digits have these many values."""
    return np.cumprod(counts) // counts


def _may_be_feasible(matrix: Floats, limits: Floats, lower: Floats, upper: Floats) -> np.ndarray:
    """For each row of the bounds, whether every constraint alone can nearly be met."""
    lower, upper = lower.clip(min=-1e200), upper.clip(max=1e200)
    positive, negative = matrix.clip(min=0).T, matrix.clip(max=0).T
    least, most = lower @ positive + upper @ negative, upper @ positive + lower @ negative
    sizes = np.minimum(np.abs(lower), np.abs(upper)) @ np.abs(matrix).T + np.abs(matrix).max(axis=1)
    return ((least - 1e-6 * sizes <= limits[1]) & (most + 1e-6 * sizes >= limits[0])).all(axis=1)


def _vertices(matrix: Floats, limits: Floats, lower: Floats, upper: Floats) -> Floats | None:
    """Try every basis. Each variable needs a finite bound, so that the polyhedron has vertices."""
    free = np.flatnonzero(lower < upper)
    origin = np.where(np.isfinite(lower), lower, upper)
    if np.isinf(origin).any():
        return None
    if not len(free):
        return origin[None]
    normals = np.r_[matrix[:, free], np.eye(len(free))]
    sides = np.c_[limits - matrix @ origin, [(lower - origin)[free], (upper - origin)[free]]]
    is_equation = sides[0] == sides[1]
    side, plane = np.nonzero(np.isfinite(sides) & [~is_equation, np.ones_like(is_equation)])
    by_kind = np.argsort(~is_equation[plane], kind="stable")
    side, plane = side[by_kind], plane[by_kind]

    unit = np.where(np.isfinite(upper - lower), upper - lower, 1.0)[free]
    length = np.abs(normals * unit).max(axis=1)
    scaled, reach = (normals * unit / length[:, None])[plane], (sides / length)[side, plane]
    equations = int(is_equation.sum())
    if equations and np.linalg.matrix_rank(scaled[:equations]) < equations:
        equations = 0
    if math.comb(len(plane) - equations, len(free) - equations) > _MOST_BASES:
        return None
    bases = _bases(len(plane), len(free), equations)
    charge(_CASE_WORK + _BASIS_WORK * len(bases))
    sizes = np.abs(np.linalg.det(scaled[bases]))
    if ((sizes > _SINGULAR) & (sizes < _ILL_CONDITIONED)).any():
        return None
    bases = bases[sizes > _SINGULAR]
    steps = np.linalg.solve(scaled[bases], reach[bases][:, :, None])[:, :, 0] * unit

    activity = steps @ normals.T
    size = np.r_[np.abs(matrix) @ np.abs(origin), np.abs(origin[free])]
    size = size + np.abs(steps / unit).max(axis=1, keepdims=True) * length
    size = 1e-3 * size + np.abs(steps) @ np.abs(normals).T
    miss = (np.maximum(sides[0] - activity, activity - sides[1]) / (size + 1e-300)).max(axis=1)
    is_vertex = miss <= 1e-11
    if not is_vertex.any() and (miss <= 1e-7).any():  # Tolerances decide whether it is empty.
        return None
    points = np.tile(origin, (int(is_vertex.sum()), 1))
    points[:, free] += steps[is_vertex]
    same = distinct_rows((steps[is_vertex] / unit).round(12))[1]
    return points[np.unique(same, return_index=True)[1]].clip(lower, upper)


@cache
def _bases(planes: int, size: int, equations: int) -> Ints:
    """Every choice of `size` planes that includes the first `equations`."""
    others = itertools.combinations(range(equations, planes), size - equations)
    return np.array([(*range(equations), *each) for each in others], np.int64).reshape(-1, size)

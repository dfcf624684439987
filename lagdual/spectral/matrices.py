"""The user's symmetric matrices, checked and turned into entries."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.model.affine_matrix import CONSTANT, Entries

# Squares of sums of such numbers neither overflow nor vanish.
_RANGE = 1e-60, 1e60


def check_range(what: str, values: Floats) -> None:
    sizes = np.abs(values)
    if not np.isfinite(sizes).all():
        raise InputError(f"{what} must be finite, but one is {values[~np.isfinite(sizes)][0]}")
    if (largest := sizes.max(initial=0.0)) and not _RANGE[0] <= largest <= _RANGE[1]:
        raise InputError(f"{what} reach {largest:g}: scale them to between 1e-60 and 1e60")


def square_matrix(what: str, matrix: Any) -> Any:
    """Check that a matrix is square, real and finite, and return it as a COO array."""
    try:
        if np.iscomplexobj(matrix):
            raise TypeError("it is complex")
        given: Any = matrix if sp.issparse(matrix) else np.asarray(matrix, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a matrix of real numbers: {error}") from None
    if given.ndim != 2 or given.shape[0] != given.shape[1] or not given.shape[0]:
        raise InputError(f"{what} must be a square matrix, not of shape {given.shape}")
    entries = given.tocoo() if sp.issparse(given) else sp.coo_array(given)
    if not np.isfinite(entries.data).all():
        k = np.flatnonzero(~np.isfinite(entries.data))[0]
        place = f"({entries.row[k]}, {entries.col[k]})"
        raise InputError(f"{what} must be finite, but entry {place} is {entries.data[k]}")
    return entries


def entries_of(
    constant: Any, matrices: Sequence[Any], names: tuple[str, str]
) -> tuple[int, Entries]:
    """Check that matrices are symmetric and of one order, and return that and their entries.

    In error messages the constant is called `names[0]`, and matrix k `names[1].format(k)`.
    """

    def name(owner: int) -> str:
        return names[0] if owner == CONSTANT else names[1].format(owner)

    parts = [square_matrix(name(k), each) for k, each in enumerate([constant, *matrices], CONSTANT)]
    order = parts[0].shape[0]
    for owner, part in enumerate(parts, CONSTANT):
        if part.shape[0] != order:
            raise InputError(f"{name(owner)} has order {part.shape[0]}, but {names[0]} has {order}")
    slot = np.repeat(np.arange(len(parts)), [len(part.data) for part in parts])
    row, column, value = (
        np.concatenate([getattr(part, field) for part in parts]) for field in ("row", "col", "data")
    )
    value = value.astype(np.float64)
    check_range("the matrices' entries", value)
    keys = (slot * order + np.minimum(row, column)) * order + np.maximum(row, column)
    distinct, place = np.unique(keys, return_inverse=True)
    total = np.bincount(place, np.where(row == column, value, value / 2), len(distinct))
    skew = np.bincount(place, value * np.sign(row.astype(np.int64) - column), len(distinct))
    largest = np.zeros(len(parts))
    np.maximum.at(largest, slot, np.abs(value))
    slot, row, column = np.unravel_index(distinct, (len(parts), order, order))
    for k in np.flatnonzero(np.abs(skew) > 1e-9 * largest[slot])[:1]:
        raise InputError(f"{name(slot[k] + CONSTANT)} is not symmetric at ({row[k]}, {column[k]})")
    return order, Entries(slot + CONSTANT, row, column, total.astype(np.float64))

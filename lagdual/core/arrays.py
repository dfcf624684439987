"""Array types, and small array operations that NumPy lacks."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]
Objects = NDArray[np.object_]
Index = Any
"""An integer in a kernel, where the width and sign that it is cast to matter for speed."""

EPSILON = float(np.finfo(np.float64).eps)


def starts_from_counts(counts: Ints) -> Ints:
    """Where each of consecutive segments starts, followed by where the last one ends."""
    starts = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=starts[1:])
    return starts


def segment_positions(starts: Ints, chosen: Ints) -> tuple[Ints, Ints]:
    """The positions covered by the chosen segments, and those segments' starts once packed."""
    counts = starts[chosen + 1] - starts[chosen]
    packed = starts_from_counts(counts)
    return np.repeat(starts[chosen] - packed[:-1], counts) + np.arange(packed[-1]), packed


def segment_of(starts: Ints) -> Ints:
    """The segment that each position is in."""
    return np.repeat(np.arange(len(starts) - 1), np.diff(starts))


def locate(wanted: Ints, among: Ints) -> tuple[Ints, Flags]:
    """Each value's place in a sorted array that is not empty, and whether it is there at all."""
    place = np.searchsorted(among, wanted).clip(max=len(among) - 1)
    return place, among[place] == wanted


def group_by(labels: Ints, count: int) -> tuple[Ints, Ints]:
    """The positions sorted by label, and where each label starts. Negative labels are left out."""
    order = np.argsort(labels, kind="stable")
    order = order[np.count_nonzero(labels < 0) :]
    return order, starts_from_counts(np.bincount(labels[order], minlength=count))


def sums_by(labels: Ints, values: NDArray[Any], count: int) -> Floats:
    """The sum of the values that carry each label."""
    return np.bincount(labels, weights=values, minlength=count).astype(np.float64, copy=False)


def sums_without_residue(labels: Ints, values: Floats, count: int) -> Floats:
    """As `sums_by`, but terms that cancel leave exactly zero."""
    used = np.flatnonzero(values)
    sums, sizes = (
        sums_by(labels[used], each, count) for each in (values[used], np.abs(values[used]))
    )
    return sums * (np.abs(sums) > 1e-13 * sizes)


def length(vector: Floats) -> float:
    """The Euclidean length, even where its square overflows."""
    square = np.vdot(vector, vector)  # Unlike `@`, it does not warn.
    return math.sqrt(square) if square < math.inf else float(np.hypot.reduce(vector))


def objects(items: list[Any]) -> Objects:
    """A flat object array; `np.array` would unpack items that are sequences."""
    return np.fromiter(items, dtype=object, count=len(items))


def finite_or_none(value: float | None) -> float | None:
    """The value as a float, or None if it is missing or not finite."""
    return float(value) if value is not None and np.isfinite(value) else None


def grown(values: np.ndarray, length: int) -> np.ndarray:
    """A longer copy, padded with zeros."""
    longer = np.zeros(length, values.dtype)
    longer[: len(values)] = values
    return longer


def distinct_rows(table: Floats) -> tuple[Floats, Ints]:
    """The distinct rows of a table, and for each row its index among them."""
    # On wide rows, `np.unique` takes a hundred times as long.
    places: dict[bytes, int] = {}
    same = np.array(
        [places.setdefault(row.tobytes(), len(places)) for row in table + 0.0], np.int64
    )
    return table[np.unique(same, return_index=True)[1]], same

"""Cuts in bulk, as oracles hand them to the engine."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import (
    Floats,
    Ints,
    Objects,
    objects,
    segment_positions,
    starts_from_counts,
)
from lagdual.core.primal import Combiner

FEASIBILITY = -1
"""The term of a cut that restricts the domain instead of modelling a function."""


@dataclass(slots=True)
class Cuts:
    """Affine functions `offset + slope @ y`, with the slopes as compressed sparse rows.

    A cut lies below its term of the sum. A feasibility cut is at most zero on the domain.
    """

    term: Ints
    offset: Floats
    start: Ints
    index: Ints  # unsigned 32-bit, which spares the kernels a test for negative indices
    slope: Floats
    primal: Objects  # the primal solution that generated each cut, or None

    def __len__(self) -> int:
        return len(self.term)

    @classmethod
    def from_rows(
        cls,
        term: Sequence[int] | Ints,
        offset: Sequence[float] | Floats,
        rows: Any,
        primal: list[Any] | None = None,
    ) -> Self:
        """Build cuts whose slopes are the rows of a dense array or a SciPy sparse matrix."""
        if isinstance(rows, np.ndarray):
            present = rows != 0
            start = starts_from_counts(present.sum(axis=1))
            index, slope = present.nonzero()[1], rows[present]
        else:
            rows = rows.tocsr().sorted_indices()
            start, index, slope = rows.indptr, rows.indices, rows.data
        return cls(
            np.asarray(term, np.int64),
            np.asarray(offset, np.float64),
            start.astype(np.int64),
            index.astype(np.uint32),
            slope.astype(np.float64),
            objects([None] * len(term) if primal is None else primal),
        )

    @classmethod
    def of_limits(cls, matrix: Any, lower: Floats, upper: Floats) -> Self:
        """Feasibility cuts for `lower <= matrix @ y <= upper`: the upper limits, then the lower."""
        limits = np.r_[upper, -lower]
        finite = np.flatnonzero(np.isfinite(limits))
        rows = sp.vstack([matrix, -matrix], format="csr")[finite]
        return cls.from_rows(np.full(len(finite), FEASIBILITY), -limits[finite], rows)

    @classmethod
    def of_feasibility(
        cls, offset: Floats, columns: Sequence[Ints], slopes: Sequence[Floats], primal: list[Any]
    ) -> Self:
        """One or more feasibility cuts, each from its own columns and their slopes."""
        start = starts_from_counts(np.array(list(map(len, slopes))))
        entries = np.concatenate(columns).astype(np.uint32), np.concatenate(slopes)
        return cls(np.full(len(offset), FEASIBILITY), offset, start, *entries, objects(primal))

    @classmethod
    def none(cls) -> Self:
        return cls.from_rows([], [], np.zeros((0, 0)))

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        if len(parts) <= 1:
            return parts[0] if parts else cls.none()
        return cls(
            np.concatenate([part.term for part in parts]),
            np.concatenate([part.offset for part in parts]),
            starts_from_counts(np.concatenate([np.diff(part.start) for part in parts])),
            np.concatenate([part.index for part in parts]),
            np.concatenate([part.slope for part in parts]),
            np.concatenate([part.primal for part in parts]),
        )

    def take(self, chosen: Ints) -> Cuts:
        entries, start = segment_positions(self.start, chosen)
        return Cuts(
            self.term[chosen],
            self.offset[chosen],
            start,
            self.index[entries],
            self.slope[entries],
            self.primal[chosen],
        )

    def matrix(self, dimension: int) -> sp.csr_array:
        """The slopes, as rows."""
        return sp.csr_array((self.slope, self.index, self.start), (len(self), dimension))

    def combined_slope(self, weights: Floats, dimension: int) -> Floats:
        """The weighted sum of the slopes, dense."""
        scaled = self.slope * np.repeat(weights, np.diff(self.start))
        return np.bincount(self.index, scaled, dimension).astype(np.float64, copy=False)

    def aggregated(self, weights: Floats, dimension: int, combine: Combiner) -> Cuts:
        """The aggregate cut: a weighted sum of one term's cuts, and of their primal solutions."""
        is_optimality = self.term[0] != FEASIBILITY  # A feasibility cut may have no primal.
        counted = np.array([is_optimality or each is not None for each in self.primal])
        return Cuts.from_rows(
            self.term[:1],
            [float(weights @ self.offset)],
            self.combined_slope(weights, dimension)[None],
            [combine(weights[counted].tolist(), self.primal[counted].tolist())],
        )

    def first_of_each_term(self, terms: int) -> Cuts:
        """Each term's first cut. In an oracle's answer, these are the cuts that give the value."""
        if len(self) <= terms:
            return self
        found, first = np.unique(self.term, return_index=True)
        return self.take(first[found != FEASIBILITY])

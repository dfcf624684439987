"""Positive semidefinite matrices that are kept as factors."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Floats

# A sum keeps at most this many numbers. Beyond that, its least eigenvalues are dropped.
_MOST_ENTRIES = 20_000_000
_NEGLIGIBLE = 1e-14

Part = tuple[float, Floats]


class Factored:
    """The matrix X = F Fᵀ. Sums of them copy no columns until `factor` is read."""

    def __init__(self, parts: Sequence[Part] | Callable[[], Sequence[Part]]) -> None:
        self._source = parts

    @classmethod
    def of(cls, columns: Floats, weight: float = 1.0) -> Factored:
        return cls([(weight, columns.reshape(len(columns), -1))])

    @cached_property
    def parts(self) -> Sequence[Part]:
        """X is the sum of `weight * columns @ columns.T` over these."""
        return self._source() if callable(self._source) else self._source

    @cached_property
    def factor(self) -> Floats:
        """F, with orthogonal columns in order of falling length."""
        return principal_columns(_joined(self.parts))

    def heaviest(self, count: int) -> Floats:
        """A cheap approximation of the first `count` columns of `factor`."""
        by_weight = sorted(self.parts, key=lambda part: -part[0] * float(np.vdot(part[1], part[1])))
        widths = np.cumsum([columns.shape[1] for _, columns in by_weight])
        chosen = by_weight[: int(np.searchsorted(widths, 2 * count)) + 1]
        return principal_columns(_joined(chosen))[:, :count]

    @classmethod
    def combine(cls, weights: Sequence[float], primals: Sequence[Factored]) -> Factored:
        merged: dict[int, Part] = {}
        for multiplier, primal in zip(weights, primals, strict=True):
            for weight, columns in primal.parts:
                earlier = merged.get(id(columns), (0.0,))[0]
                merged[id(columns)] = earlier + multiplier * weight, columns
        least = _NEGLIGIBLE * max(weight for weight, _ in merged.values())
        parts = [part for part in merged.values() if part[0] >= least]
        order = len(parts[0][1])
        most = min(2 * order + 16, max(_MOST_ENTRIES // order, 16))
        if sum(columns.shape[1] for _, columns in parts) > most:
            return cls.of(principal_columns(_joined(parts))[:, : most // 2])
        return cls(parts)

    def __repr__(self) -> str:
        return "Factored({} × {})".format(*self.factor.shape)


def _joined(parts: Sequence[Part]) -> Floats:
    return np.hstack([np.sqrt(max(weight, 0.0)) * columns for weight, columns in parts])


def principal_columns(columns: Floats) -> Floats:
    """The factor of the same matrix whose columns are its eigenvectors, the longest first."""
    wide = columns.shape[1] > len(columns)
    values, vectors = np.linalg.eigh(columns @ columns.T if wide else columns.T @ columns)
    kept = np.flatnonzero(values > _NEGLIGIBLE * values.max(initial=0.0))[::-1]
    return vectors[:, kept] * np.sqrt(values[kept]) if wide else columns @ vectors[:, kept]


def orthonormal(columns: Floats) -> Floats:
    """An orthonormal basis of the columns' span, without the directions that barely occur."""
    # Two passes over the Gram matrix are as accurate as QR, and several times faster.
    for _ in range(2):
        gram = columns.T @ columns
        scale = 1 / np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        values, vectors = np.linalg.eigh(gram * scale * scale[:, None])
        kept = values > 1e-13 * values[-1]
        columns = columns @ (scale[:, None] * vectors[:, kept] / np.sqrt(values[kept]))
        if values[0] > 1e-2:
            break
    return columns

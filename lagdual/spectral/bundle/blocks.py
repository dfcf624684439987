"""Block-diagonal symmetric matrices as flat vectors, and their positive parts."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.model.factored import Factored, Part


class _Group(NamedTuple):
    """The blocks of one size."""

    members: Ints  # each block's rows
    span: slice


class BlockLayout:
    """Each block is stored in full, and those of one size side by side."""

    def __init__(self, blocks: Ints) -> None:
        self.order, self.size = len(blocks), 0
        rows, start = group_by(blocks, int(blocks.max()) + 1)
        sizes = np.diff(start)
        self._groups: list[_Group] = []
        self._row_start, self._within = np.empty((2, len(blocks)), np.int64)
        for size in np.unique(sizes).tolist():
            members = rows[start[:-1][sizes == size, None] + np.arange(size)]
            self._row_start[members.ravel()] = self.size + size * np.arange(members.size)
            self._within[members] = np.arange(size)
            self._groups.append(_Group(members, slice(self.size, self.size + size * members.size)))
            self.size += size * members.size

    def places(self, rows: Ints, columns: Ints) -> Ints:
        return self._row_start[rows] + self._within[columns]

    def product(self, factor: Floats) -> Floats:
        """The blocks of F Fᵀ."""
        parts = (factor[group.members] for group in self._groups)
        return np.concatenate([(part @ part.swapaxes(1, 2)).ravel() for part in parts])

    def positive_part(self, flat: Floats) -> tuple[Floats, list[Floats]]:
        """The projection on the positive semidefinite cone, and its blocks' factors."""
        positive, factors = np.empty(self.size), []
        for members, span in self._groups:
            shape = (*members.shape, members.shape[1])
            values, vectors = np.linalg.eigh(flat[span].reshape(shape))
            first = int(np.count_nonzero(values.max(axis=0) <= 0))
            factor = vectors[..., first:] * np.sqrt(np.maximum(values[:, None, first:], 0.0))
            np.matmul(factor, factor.swapaxes(1, 2), out=positive[span].reshape(shape))
            factors.append(factor)
        return positive, factors

    def factored(self, factors: list[Floats], weight: float) -> Factored:
        """One factor for all blocks. Sharing columns alters only the free entries between them."""

        def parts() -> list[Part]:
            columns = np.zeros((self.order, max(factor.shape[2] for factor in factors)))
            for group, factor in zip(self._groups, factors, strict=True):
                columns[group.members, : factor.shape[2]] = factor[..., ::-1]
            return [(weight, columns)]

        return Factored(parts)

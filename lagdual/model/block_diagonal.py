"""An LP that falls into independent blocks once its first columns are fixed."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, segment_of, segment_positions, sums_by
from lagdual.model.family import Family
from lagdual.model.linear import LinearModel


@dataclass(frozen=True)
class BlockDiagonal:
    """The model has `linked` columns with no cost, and then each block's columns in turn."""

    model: LinearModel
    linked: int
    column_start: Ints
    """Where each block's columns start, counted after the linked ones."""
    row_start: Ints

    def __len__(self) -> int:
        return len(self.row_start) - 1

    @cached_property
    def technology(self) -> sp.csr_array:
        """The coefficients of the linked columns."""
        return self.model.matrix[:, : self.linked]

    @cached_property
    def recourse(self) -> sp.csr_array:
        return self.model.matrix[:, self.linked :]

    def take(self, chosen: Ints) -> BlockDiagonal:
        rows, row_start = segment_positions(self.row_start, chosen)
        own, column_start = segment_positions(self.column_start, chosen)
        model = Family.of(self.model).part(rows, np.r_[: self.linked, self.linked + own]).core
        return replace(self, model=model, column_start=column_start, row_start=row_start)

    def block(self, number: int, linked: Ints) -> LinearModel:
        """One block, after those of the linked columns that it has."""
        own = self.linked + np.arange(*self.column_start[number : number + 2])
        return self.model.part(np.arange(*self.row_start[number : number + 2]), np.r_[linked, own])

    def least_costs(self) -> Floats:
        """Each block's least cost within its columns' bounds."""
        model = self.model
        ends = np.where(model.cost > 0, model.lower, np.where(model.cost < 0, model.upper, 0.0))
        return sums_by(segment_of(self.column_start), (model.cost * ends)[self.linked :], len(self))

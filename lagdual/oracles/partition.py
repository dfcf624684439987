"""Which columns and rows make up each block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from lagdual.core.arrays import Flags, Ints, group_by
from lagdual.linear.model import LinearModel


@dataclass(frozen=True)
class Partition:
    """The block of each column, and of each row (-1 for a row in none)."""

    count: int
    of_column: Ints
    of_row: Ints

    @cached_property
    def column_groups(self) -> tuple[Ints, Ints]:
        """The columns in order of block, and where each block starts."""
        return group_by(self.of_column, self.count)

    @cached_property
    def row_groups(self) -> tuple[Ints, Ints]:
        return group_by(self.of_row, self.count)

    @cached_property
    def sizes(self) -> Ints:
        return np.diff(self.column_groups[1])

    def columns(self, block: int) -> Ints:
        order, start = self.column_groups
        return order[start[block] : start[block + 1]]

    def rows(self, block: int) -> Ints:
        order, start = self.row_groups
        return order[start[block] : start[block + 1]]


def connect(model: LinearModel, rows: Flags, columns: Flags) -> Partition:
    """The connected components that these rows make of these columns. Other columns stay alone."""
    width, height = len(columns), len(rows)
    linking = rows[model.entry_row] & columns[model.matrix.indices]
    ends = model.matrix.indices[linking], width + model.entry_row[linking]
    graph = sp.coo_array((np.ones(len(ends[0]), np.int8), ends), shape=(width + height,) * 2)
    _, label = connected_components(graph, directed=False)
    # Labels are given in order of first node, so those of columns come first.
    count = int(label[:width].max(initial=-1)) + 1
    label = label.astype(np.int64)
    return Partition(count, label[:width], np.where(label[width:] < count, label[width:], -1))

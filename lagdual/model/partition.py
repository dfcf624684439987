"""Which columns and rows make up each block."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Flags, Ints, group_by
from lagdual.core.budget import charge
from lagdual.core.jit import kernel
from lagdual.model.linear import LinearModel

_ENTRY_WORK = 3e-8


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


@kernel
def _label_components(ends: tuple[Ints, Ints], label: Ints) -> None:
    """Number a graph's components by their first nodes, by union-find.

    SciPy has this too, but importing it takes a tenth of a small run's time.
    """
    for node in range(len(label)):
        label[node] = node
    for edge in range(len(ends[0])):
        a, b = ends[0][edge], ends[1][edge]
        while label[a] != a:
            label[a] = a = label[label[a]]
        while label[b] != b:
            label[b] = b = label[label[b]]
        label[max(a, b)] = min(a, b)
    # Every parent comes before its child, so it has its number by then.
    count = 0
    for node in range(len(label)):
        is_root = label[node] == node
        label[node] = count if is_root else label[label[node]]
        count += is_root


def connect(model: LinearModel, rows: Flags, columns: Flags) -> Partition:
    """The blocks: connected components of these rows and columns. Other columns stay alone."""
    width = len(columns)
    linking = rows[model.entry_row] & columns[model.matrix.indices]
    ends = model.matrix.indices[linking].astype(np.int64), width + model.entry_row[linking]
    label = np.empty(width + len(rows), np.int64)
    _label_components(ends, label)
    charge(_ENTRY_WORK * len(linking))
    count = int(label[:width].max(initial=-1)) + 1
    return Partition(count, label[:width], np.where(label[width:] < count, label[width:], -1))

"""Block solutions as the columns of a Dantzig–Wolfe master."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, segment_positions, starts_from_counts, sums_by
from lagdual.core.budget import charge
from lagdual.lagrangian.blocks import LONE
from lagdual.lagrangian.dual import DualFunction

_COLUMN_WORK, _CALL_WORK, _VARIABLE_WORK = 6e-6, 1e-4, 1e-8


@dataclass(frozen=True, eq=False, slots=True)
class Column:
    """A solution of a group's first block, by its nonzeros."""

    group: int
    variables: Ints
    values: Floats
    key: bytes
    """Equal for equal solutions."""


class Groups:
    """The blocks, apart from lone variables. Identical ones form a group and share its columns."""

    def __init__(self, dual: DualFunction) -> None:
        blocks = dual.blocks
        self.partition, self.source = blocks.partition, blocks.identical.source
        is_lone, original = blocks.kind == LONE, blocks.identical.original
        self.first = np.unique(original[~is_lone])
        """By group: its first block."""
        self.of_block = np.where(is_lone, -1, np.searchsorted(self.first, original))
        self.of_variable = self.of_block[self.partition.of_column]
        self.sizes = np.bincount(self.of_block[~is_lone], minlength=len(self.first)).astype(float)
        self.lone = np.flatnonzero(self.of_variable < 0)
        # Within each block, the variables in the order of their counterparts in the first one.
        self._order = np.lexsort((self.source, self.partition.of_column))
        self._members = [np.flatnonzero(original == block) for block in self.first[self.sizes > 1]]

    def __len__(self) -> int:
        return len(self.first)

    def columns_of(self, x: Floats, blocks: Ints | None = None) -> list[Column]:
        """The solutions that x gives these blocks, by default all."""
        blocks = np.flatnonzero(self.of_block >= 0) if blocks is None else blocks
        places, starts = segment_positions(self.partition.column_groups[1], blocks)
        own = self._order[places]
        used = np.flatnonzero(x[own])
        variables, values = self.source[own[used]], x[own[used]]
        pairs = np.c_[variables, values]
        charge(_CALL_WORK + _COLUMN_WORK * len(blocks) + _VARIABLE_WORK * len(own))
        ends = pairwise(np.searchsorted(used, starts).tolist())
        return [
            Column(group, variables[a:b], values[a:b], b"%d:%s" % (group, pairs[a:b].tobytes()))
            for group, (a, b) in zip(self.of_block[blocks].tolist(), ends, strict=True)
        ]

    def table(self, columns: Iterable[Column]) -> sp.csr_array:
        """The columns' solutions as the rows of a matrix."""
        variables, values = zip(*((each.variables, each.values) for each in columns), strict=True)
        start = starts_from_counts(np.fromiter(map(len, values), np.int64))
        entries = np.concatenate(values), np.concatenate(variables), start
        return sp.csr_array(entries, (len(values), len(self.source)))

    def point(self, weights: Mapping[Column, float]) -> Floats:
        """The mix of the columns. Identical blocks each get a column while whole ones last."""
        x = np.zeros(len(self.source))
        if weights:
            x += np.fromiter(weights.values(), float) @ self.table(weights)
        for members in self._members:
            group, own = self.of_block[members[0]], self._variables(members[0])
            shared = {column: weight for column, weight in weights.items() if column.group == group}
            copies = np.floor(np.fromiter(shared.values(), float) + 1e-6).astype(np.int64)
            whole = self.table(shared)[:, own].toarray().repeat(copies, axis=0)
            rest = (x[own] - whole.sum(axis=0)) / max(len(members) - len(whole), 1)
            values = np.r_[whole, np.tile(rest, (len(members) - len(whole), 1))]
            places = segment_positions(self.partition.column_groups[1], members)[0]
            x[self._order[places]] = values.ravel()
        return x

    def count(self, variables: Flags) -> Floats:
        """By group: how many of these variables its first block has."""
        return sums_by(self.partition.of_column, variables, self.partition.count)[self.first]

    def _variables(self, block: int) -> Ints:
        return self._order[slice(*self.partition.column_groups[1][block : block + 2])]

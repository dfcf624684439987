"""Many linear models of one shape, held as one core and a table of the numbers that differ."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, segment_of
from lagdual.model.linear import LinearModel


class Kind(IntEnum):
    """The role of a number in a linear model. The vectors are named as in `LinearModel`."""

    COST = 0
    LOWER = 1
    UPPER = 2
    INTEGER = 3
    ROW_LOWER = 4
    ROW_UPPER = 5
    ENTRY = 6
    CONSTANT = 7


_BY_COLUMN = Kind.COST, Kind.LOWER, Kind.UPPER, Kind.INTEGER
_VECTORS = *_BY_COLUMN, Kind.ROW_LOWER, Kind.ROW_UPPER


class Places(NamedTuple):
    """Distinct positions of numbers in a model. A row or a column that does not apply is -1."""

    kind: Ints
    row: Ints
    column: Ints

    def of(self, *kinds: Kind) -> Flags:
        return np.isin(self.kind, kinds)

    def take(self, chosen: Ints | Flags) -> Places:
        return Places(self.kind[chosen], self.row[chosen], self.column[chosen])


@dataclass(frozen=True)
class Family:
    """Models of one shape. Member k is `core` with its numbers at `places` set to `values[k]`.

    Costs and constants are those of the minimized model, and missing limits are infinite.
    """

    core: LinearModel
    places: Places
    values: Floats

    @classmethod
    def of(cls, model: LinearModel) -> Family:
        return cls(model, Places(*np.zeros((3, 0), np.int64)), np.zeros((1, 0)))

    def __len__(self) -> int:
        return len(self.values)

    def member(self, number: int) -> LinearModel:
        return self.filled(self.values[number])

    def filled(self, values: Floats) -> LinearModel:
        """The core with these values at the places."""
        changes = {}
        for kind, chosen, index in self._vector_places:
            changes[kind.name.lower()] = vector = getattr(self.core, kind.name.lower()).copy()
            vector[index] = values[chosen]
        model = replace(self.core, **changes)
        if (entries := self.places.kind == Kind.ENTRY).any():
            where = self.places.row[entries], self.places.column[entries]
            varying = sp.csr_array((values[entries], where), model.matrix.shape)
            model = replace(model, matrix=self.fixed_matrix + varying)
        for constant in values[self.places.kind == Kind.CONSTANT]:
            model = replace(model, constant=float(constant))
        return model

    @cached_property
    def fixed_matrix(self) -> sp.csr_array:
        """The coefficients that all members share."""
        matrix, (_, row, column) = self.core.matrix, self.places.take(self.places.of(Kind.ENTRY))
        width, shared = np.int64(matrix.shape[1]), matrix.copy()
        shared.data[np.isin(self.core.entry_row * width + matrix.indices, row * width + column)] = 0
        shared.eliminate_zeros()
        return shared

    @cached_property
    def pattern(self) -> sp.csr_array:
        """Positive where any member has a coefficient."""
        _, row, column = self.places.take(self.places.of(Kind.ENTRY))
        varying = sp.csr_array((np.ones(len(row)), (row, column)), self.core.matrix.shape)
        return abs(self.fixed_matrix) + varying

    @cached_property
    def typical_sizes(self) -> Floats:
        """For each varying coefficient, the median of its sizes that are not zero."""
        sizes = np.sort(np.abs(self.values[:, self.places.of(Kind.ENTRY)]), axis=0)
        middle = (np.count_nonzero(sizes == 0, axis=0) + len(self)) // 2
        return sizes[middle.clip(max=len(self) - 1), np.arange(sizes.shape[1])]

    @cached_property
    def typical(self) -> LinearModel:
        """The first member with coefficients of typical sizes, to scale all members by."""
        values = self.values[0].copy()
        values[self.places.of(Kind.ENTRY)] = self.typical_sizes
        return self.filled(values)

    @cached_property
    def integer(self) -> Flags:
        """The columns that are integer in any member."""
        integer, chosen = self.core.integer.copy(), self.places.of(Kind.INTEGER)
        integer[self.places.column[chosen]] = self.values[:, chosen].any(axis=0)
        return integer

    def part(self, rows: Ints, columns: Ints) -> Family:
        """The family restricted to these rows and columns, in this order."""
        core, (kind, row, column) = self.core, self.places
        new_row, new_column = (np.full(size + 1, -2) for size in core.matrix.shape)
        new_row[rows], new_column[columns] = np.arange(len(rows)), np.arange(len(columns))
        new_row[-1] = new_column[-1] = -1
        places = Places(kind, new_row[row], new_column[column])
        kept = (places.row > -2) & (places.column > -2)
        model = replace(
            core.part(rows),
            matrix=sp.csr_array(core.matrix[rows][:, columns]).sorted_indices(),
            column_name=lambda column: core.column_name(int(columns[column])),
            **{k.name.lower(): getattr(core, k.name.lower())[columns] for k in _BY_COLUMN},
        )
        return Family(model, places.take(kept), self.values if kept.all() else self.values[:, kept])

    def costless(self, columns: Ints | None = None) -> Family:
        """The family with no constant, and with zero cost on these columns (by default on all)."""
        is_free, places = np.zeros(len(self.core.cost), bool), self.places
        is_free[slice(None) if columns is None else columns] = True
        kept = ~(places.of(Kind.CONSTANT) | (places.of(Kind.COST) & is_free[places.column]))
        core = replace(self.core, cost=np.where(is_free, 0.0, self.core.cost), constant=0.0)
        return Family(core, places.take(kept), self.values[:, kept])

    def fixed(self, columns: Flags, values: Floats) -> Family:
        lower, upper, places = self.core.lower.copy(), self.core.upper.copy(), self.places
        lower[columns] = upper[columns] = values
        kept = ~(places.of(Kind.LOWER, Kind.UPPER) & columns[places.column])
        return Family(
            replace(self.core, lower=lower, upper=upper), places.take(kept), self.values[:, kept]
        )

    def solvable(self, fixed: int) -> Family:
        """The family padded to a row, and a column beyond the first `fixed`, as solvers need."""
        height, width = self.core.matrix.shape
        return replace(self, core=self.core.padded(max(height, 1), max(width, fixed + 1)))

    @cached_property
    def _vector_places(self) -> list[tuple[Kind, Ints, Ints]]:
        kinds, index = self.places.kind, np.maximum(self.places.row, self.places.column)
        chosen = ((kind, np.flatnonzero(kinds == kind)) for kind in _VECTORS)
        return [(kind, where, index[where]) for kind, where in chosen if len(where)]


def stacked(models: Sequence[LinearModel]) -> Family:
    """Models with equally many rows and columns, as a family. It has the names of the first."""
    core, parts = models[0], []

    def add(kind: Kind, table: Floats, row: Ints | int, column: Ints | int) -> None:
        differs = (table != table[0]).any(axis=0)
        where = (np.broadcast_to(each, len(differs))[differs] for each in (int(kind), row, column))
        parts.append((*where, table[:, differs].astype(np.float64)))

    for kind in _VECTORS:
        table = np.array([getattr(model, kind.name.lower()) for model in models])
        index = np.arange(table.shape[1])
        add(kind, table, *((-1, index) if kind in _BY_COLUMN else (index, -1)))
    add(Kind.CONSTANT, np.array([[model.constant] for model in models]), -1, -1)
    width = np.int64(max(len(core.cost), 1))
    keys = [segment_of(m.matrix.indptr) * width + m.matrix.indices for m in models]
    union = np.unique(np.concatenate(list({key.tobytes(): key for key in keys}.values())))

    def entries(number: int) -> Floats:
        found = np.zeros(len(union))
        found[np.searchsorted(union, keys[number])] = models[number].matrix.data
        return found

    # A table of all coefficients could be far larger than that of the ones that differ.
    first, differs = entries(0), np.zeros(len(union), bool)
    for number in range(1, len(models)):
        differs |= entries(number) != first
    table = np.array([entries(number)[differs] for number in range(len(models))])
    add(Kind.ENTRY, table, *np.divmod(union[differs], width))
    *places, values = (np.hstack(each) for each in zip(*parts, strict=True))
    return Family(core, Places(*places), np.ascontiguousarray(values))

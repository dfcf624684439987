"""A model in which each group of identical blocks appears once, and its solutions as columns.

A variable of this aggregated model is the total of that variable over its group.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import (
    Flags,
    Floats,
    Ints,
    group_by,
    segment_positions,
    starts_from_counts,
    sums_by,
)
from lagdual.core.budget import charge
from lagdual.lagrangian.blocks import LONE
from lagdual.lagrangian.dual import DualFunction
from lagdual.model.linear import SOLVER_TOL, LinearModel

RAY = -1
"""The group of a column that is an unbounded direction, and of a lone variable."""
_COLUMN_WORK, _CALL_WORK, _VARIABLE_WORK = 6e-6, 1e-4, 1e-8


@dataclass(frozen=True, eq=False, slots=True)
class Column:
    """A solution of one block of a group, by its nonzeros."""

    group: int
    variables: Ints
    values: Floats
    key: bytes

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column) and self.key == other.key

    def __hash__(self) -> int:
        return hash(self.key)


def make_columns(groups: Ints, start: Ints, variables: Ints, values: Floats) -> list[Column]:
    """From a table in compressed form, whose variables ascend in each row."""
    pairs, ends = np.c_[variables, values], pairwise(start.tolist())
    charge(_CALL_WORK + _COLUMN_WORK * len(groups))
    return [
        Column(group, variables[a:b], values[a:b], b"%d:%s" % (group, pairs[a:b].tobytes()))
        for group, (a, b) in zip(groups.tolist(), ends, strict=True)
    ]


class Groups:
    """The blocks, apart from lone variables. Identical ones form a group and share its columns."""

    def __init__(self, dual: DualFunction, is_final: bool = True) -> None:
        """`is_final` says that the model has all its constraints."""
        self.dual, self.blocks = dual, (blocks := dual.blocks)
        self.partition, source = blocks.partition, blocks.identical.source
        self.variables = np.flatnonzero(source == np.arange(len(source)))
        """Those of the full model that stand for their groups."""
        self.place = np.searchsorted(self.variables, source)
        """By variable of the full model: the one that stands for it."""
        is_lone, original = blocks.kind == LONE, blocks.identical.original
        self.first = np.unique(original[~is_lone])
        """By group: its first block."""
        self.of_block = np.where(is_lone, RAY, np.searchsorted(self.first, original))
        self.of_variable = self.of_block[self.partition.of_column[self.variables]]
        self.sizes = sums_by(self.of_block[~is_lone], blocks.copies[~is_lone], len(self.first))
        self.size_of_variable = np.append(self.sizes, 1.0)[self.of_variable]
        self.lone = np.flatnonzero(self.of_variable == RAY)
        self._by_group = group_by(self.of_variable + 1, len(self) + 1)
        # Within each block, the variables in the order of their counterparts in the first one.
        self._order = np.lexsort((source, self.partition.of_column))

        self._copies = blocks.copies[self.partition.of_column]
        self.lower, self.upper = (
            (b / self._copies)[self.variables] for b in (blocks.lower, blocks.upper)
        )
        """The bounds in one block."""
        coupling = dual.coupling
        self.model = model = replace(
            coupling.model,
            cost=dual.model.cost[self.variables],
            matrix=sp.csr_array(coupling.model.matrix[:, self.variables]),
            row_lower=np.where(coupling.may_rise, coupling.limit, -np.inf),
            row_upper=np.where(coupling.may_fall, coupling.limit, np.inf),
            lower=self.lower * self.size_of_variable,
            upper=self.upper * self.size_of_variable,
            integer=dual.model.integer[self.variables],
        )
        """It has the linking rows, one for each multiplier."""
        self.most = self.residual_upper(model.row_upper)
        """The most that each total is in some optimal solution."""
        self.covers = self._covering_rows() & is_final
        for row in np.flatnonzero(self.covers).tolist():
            own = model.matrix.indices[slice(*model.matrix.indptr[row : row + 2])]
            self.most[own] = np.minimum(self.most[own], model.row_lower[row])
        self.row_upper = np.where(self.covers, np.inf, model.row_upper)
        """The limits in the master, which may cover an item too often. That steadies its duals."""

    def __len__(self) -> int:
        return len(self.first)

    def members(self, group: int) -> Ints:
        """A group's variables."""
        order, start = self._by_group
        return order[start[group + 1] : start[group + 2]]

    def sums(self, values: Floats | Flags) -> Floats:
        """By group: the sum over its variables."""
        return sums_by(self.of_variable + 1, values, len(self) + 1)[1:]

    @cached_property
    def is_packing(self) -> Flags:
        """By linking row: whether all of its terms are not negative."""
        model = self.model
        may_fall = (model.matrix.data < 0) | (model.lower[model.matrix.indices] < 0)
        return sums_by(model.entry_row, may_fall, len(model.row_lower)) == 0

    def residual_upper(self, room: Floats) -> Floats:
        """The most that each total can be, if the linking rows have only this much room."""
        model, upper = self.model, self.model.upper.copy()
        used = np.flatnonzero((self.is_packing & np.isfinite(room))[model.entry_row])
        used = used[model.integer[model.matrix.indices[used]] & (model.matrix.data[used] > 0)]
        fitting = np.floor(room[model.entry_row[used]] / model.matrix.data[used] + SOLVER_TOL)
        np.minimum.at(upper, model.matrix.indices[used], fitting.clip(0))
        return upper

    def _covering_rows(self) -> Flags:
        """The rows that count items in identical blocks, from which one can simply be taken out."""
        model, blocks, column = self.model, self.blocks, self.model.matrix.indices
        is_item = (
            (self.size_of_variable > 1) & model.integer & (self.lower == 0) & (model.cost >= 0)
        )
        is_item &= ~blocks.is_user[self.partition.of_column[self.variables]]
        is_item &= blocks.model.may_lower[self.variables]
        is_item &= np.bincount(column, minlength=len(is_item)) == 1
        is_odd = ~is_item[column] | (model.matrix.data != 1)
        is_whole = (model.row_lower >= 0) & (model.row_lower == np.round(model.row_lower))
        return is_whole & (sums_by(model.entry_row, is_odd, len(is_whole)) == 0)

    def block_rows(self) -> LinearModel:
        """The rows of the blocks that have no copy."""
        reduced, is_single = self.blocks.reduced, np.append(self.sizes == 1, False)
        rows = np.flatnonzero(is_single[self.of_block[self.partition.of_row]])
        return reduced.part(rows, self.variables)

    def columns_of(self, x: Floats, blocks: Ints | None = None) -> list[Column]:
        """The solutions that a point of the full model gives these blocks, by default all."""
        blocks = np.flatnonzero(self.of_block >= 0) if blocks is None else blocks
        places, starts = segment_positions(self.partition.column_groups[1], blocks)
        own = self._order[places]
        used = own[nonzero := np.flatnonzero(x[own])]
        charge(_VARIABLE_WORK * len(own))
        entries = np.searchsorted(nonzero, starts), self.place[used], x[used] / self._copies[used]
        columns = make_columns(self.of_block[blocks], *entries)
        if self.blocks.copies.max(initial=1) == 1:
            return columns
        integer = self.model.integer  # A total may be that of copies which differ.
        return [each for each in columns if not (each.values[integer[each.variables]] % 1).any()]

    def table(self, columns: Iterable[Column]) -> sp.csr_array:
        """The columns' solutions as the rows of a matrix."""
        columns = [*columns]
        start = starts_from_counts(np.fromiter((len(each.values) for each in columns), np.int64))
        values = np.concatenate([np.zeros(0), *(each.values for each in columns)])
        variables = np.concatenate([start[:0], *(each.variables for each in columns)])
        return sp.csr_array((values, variables, start), (len(columns), len(self.variables)))

    def patterns(self, weights: Mapping[Column, float]) -> dict[bytes, dict[Column, float]]:
        """The columns of identical blocks, collected by the values of their integers."""
        found = defaultdict[bytes, dict[Column, float]](dict)
        for column, weight in weights.items():
            if column.group != RAY and self.sizes[column.group] > 1:
                own = self.model.integer[column.variables]
                key = column.variables[own].tobytes() + column.values[own].tobytes()
                found[b"%d:%s" % (column.group, key)][column] = weight
        return found

    def solution(self, weights: Mapping[Column, float], totals: Floats) -> Floats | None:
        """A point of the full model with these totals, if the weights give one with no fraction."""
        if (np.abs(totals - totals.round()) > SOLVER_TOL)[self.model.integer].any():
            return None
        chosen = defaultdict[int, list[Floats]](list)
        for own in self.patterns(weights).values():
            group, total = next(iter(own)).group, sum(own.values())
            if abs(total - round(total)) > SOLVER_TOL:
                return None
            amounts, table = np.fromiter(own.values(), float), self.table(own)
            table = table.toarray()[:, self.members(group)]
            if np.abs(amounts - amounts.round()).max() > SOLVER_TOL:
                is_integer = self.model.integer[self.members(group)]
                table, amounts = (
                    np.where(is_integer, table[:1], amounts @ table / total),
                    amounts.sum(),
                )
            chosen[group] += [*table.repeat(amounts.round().astype(int), axis=0)]
        x = np.zeros(len(self.place))
        x[self.variables] = np.where(self.model.integer, totals.round(), totals)
        for group, solutions in chosen.items():
            table, full = np.array(solutions), self.variables[self.members(group)]
            table[0] += np.where(self.dual.model.integer[full], 0.0, x[full] - table.sum(axis=0))
            if len(table) != self.sizes[group]:
                return None
            members = np.flatnonzero(self.of_block == group)
            if len(members) == 1:
                self.blocks.remember_copies(int(members[0]), sp.csr_array(table))
            else:
                places = segment_positions(self.partition.column_groups[1], members)[0]
                x[self._order[places]] = table.ravel()
        return self._without_surplus(x)

    def _without_surplus(self, x: Floats) -> Floats:
        rows = self.dual.coupling.model.matrix
        surplus = np.where(self.covers, rows @ x - self.model.row_lower, 0.0)
        for row in np.flatnonzero(surplus > 0.5).tolist():
            own = rows.indices[slice(*rows.indptr[row : row + 2])]
            x[own] -= (surplus[row] - np.cumsum(x[own]) + x[own]).clip(0, x[own])
        return x

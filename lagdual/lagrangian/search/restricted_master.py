"""The restricted master: an LP that mixes the block solutions which are known so far."""

from collections.abc import Iterable, Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, segment_of, sums_by
from lagdual.core.budget import charge
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.search.columns import Column, Groups
from lagdual.solvers.highs import power_of_two
from lagdual.solvers.highs_columns import ColumnProgram

# The LP holds at most this many columns for each row. Then the longest unused half of them leave.
_COLUMNS_PER_ROW, _FEWEST_COLUMNS = 5, 300
_MOST_POOLED = 30_000
# A violation of a relaxed row costs this many times the largest multiplier, in the row's own unit.
_PENALTY = 20.0
_CALL_WORK, _ENTRY_WORK = 2e-4, 2e-8


class Restriction(NamedTuple):
    """What a node or a heuristic has decided."""

    lower: Floats
    upper: Floats
    """The variables' bounds. Only those of integers that are not in identical blocks may change."""
    taken: Mapping[Column, int] = MappingProxyType({})
    """The columns that must be used, and how often."""


class Mix(NamedTuple):
    """An optimum of the LP."""

    value: float
    weights: dict[Column, float]
    lone: Floats
    multipliers: Floats
    group_prices: Floats
    is_feasible: bool
    """False if it pays for violating a relaxed row."""


class RestrictedMaster:
    """Its columns are a slack for each relaxed side, the lone variables, and then the blocks'."""

    def __init__(self, dual: DualFunction, multipliers: Floats, scale: float) -> None:
        """`scale` is the size of the objective."""
        self.model, self.groups = model, groups = dual.model, Groups(dual)
        coupling = self._coupling = dual.coupling
        self._cost_scale = power_of_two(1e4 / scale)
        self._row_scale = np.exp2(-np.log2(coupling.largest).round())
        self._by_variable = sp.csr_array(coupling.model.matrix.T * self._row_scale)
        limits = np.where(
            [coupling.may_rise, coupling.may_fall], coupling.limit, [[-np.inf], [np.inf]]
        )
        self._program = ColumnProgram(*np.c_[limits * self._row_scale, [groups.sizes] * 2])

        self._slack_rows = np.r_[
            np.flatnonzero(coupling.may_rise), np.flatnonzero(coupling.may_fall)
        ]
        signs = np.where(np.arange(len(self._slack_rows)) < coupling.may_rise.sum(), 1.0, -1.0)
        self._program.add(0 * signs, np.arange(len(signs) + 1), self._slack_rows, signs)
        largest = np.abs(multipliers / self._row_scale).max(initial=model.typical_cost)
        self._penalty = _PENALTY * largest * self._cost_scale
        self.set_penalty(1.0)

        is_free = (dual.blocks.lower < dual.blocks.upper)[groups.lone]
        self.lone, self._fixed = groups.lone[is_free], np.zeros(len(model.cost))
        self._fixed[groups.lone[~is_free]] = dual.blocks.lower[groups.lone[~is_free]]
        # The fixed variables are one more column, whose weight is 1.
        own = sp.csr_array(
            sp.vstack([self._by_variable[self.lone], [self._fixed @ self._by_variable]])
        )
        cost = np.r_[model.cost[self.lone], model.cost @ self._fixed] * self._cost_scale
        self._program.add(cost, own.indptr, own.indices, own.data)
        self._first = len(signs) + len(cost)

        self.columns: list[Column] = []
        self.pool: dict[bytes, Column] = {}
        """The columns that it has ever had, as many as fit."""
        self._known: dict[bytes, Column] = {}
        self._last_use, self._solves = np.zeros(0, np.int64), 0
        # The nonzeros of the columns' integers: each one's column, variable and value.
        self._entries: tuple[np.ndarray, ...] = (*np.zeros((2, 0), np.int64), np.zeros(0))
        self._group = np.zeros(0, np.int64)
        self._most_columns = max(
            _COLUMNS_PER_ROW * (len(coupling.limit) + len(groups)), _FEWEST_COLUMNS
        )

    def add(self, columns: Iterable[Column]) -> int:
        """Add those that the LP lacks, and return their number."""
        new = [*{each.key: each for each in columns if each.key not in self._known}.values()]
        if not new:
            return 0
        table, group = self.groups.table(new), np.array([each.group for each in new])
        linking = table @ self._by_variable
        row = np.insert(linking.indices, linking.indptr[1:], linking.shape[1] + group)
        entry, start = np.insert(linking.data, linking.indptr[1:], 1.0), np.arange(len(new) + 1)
        self._program.add(
            table @ self.model.cost * self._cost_scale, linking.indptr + start, row, entry
        )

        is_integer = self.model.integer[table.indices]
        entries = len(self.columns) + segment_of(table.indptr), table.indices, table.data
        self._entries = tuple(
            np.append(old, added[is_integer])
            for old, added in zip(self._entries, entries, strict=True)
        )
        self._group = np.append(self._group, group)
        self._last_use = np.append(self._last_use, np.full(len(new), self._solves))
        self.columns += new
        self.pool.update((each.key, each) for each in new if len(self.pool) < _MOST_POOLED)
        self._known.update((each.key, each) for each in new)
        charge(_CALL_WORK + _ENTRY_WORK * (table.nnz + len(entry)))
        return len(new)

    def restrict(self, restriction: Restriction) -> None:
        """Columns that are added later must obey it."""
        if len(self.columns) > self._most_columns:
            self._keep(
                np.argsort(np.argsort(-self._last_use, kind="stable")) < self._most_columns // 2
            )
        self.add(restriction.taken)
        lower, upper, taken = restriction
        column, variable, value = self._entries
        needed = self.model.integer & ((lower > 0) | (upper < 0))
        misses = sums_by(
            column, (value < lower[variable]) | (value > upper[variable]), len(self.columns)
        )
        misses += self.groups.count(needed)[self._group] - sums_by(
            column, needed[variable], len(misses)
        )
        counts = {each.key: count for each, count in taken.items()}
        least = [counts.get(each.key, 0) for each in self.columns] if counts else 0 * misses
        slacks = np.zeros(len(self._slack_rows))
        self._program.set_bounds(
            np.concatenate((slacks, lower[self.lone], [1.0], least)),
            np.concatenate(
                (slacks + np.inf, upper[self.lone], [1.0], np.where(misses, 0.0, np.inf))
            ),
        )
        charge(_CALL_WORK + _ENTRY_WORK * (len(column) + len(lower)))

    def set_penalty(self, factor: float) -> None:
        self._program.set_first_costs(np.full(len(self._slack_rows), factor * self._penalty))

    def solve(self, time_left: float) -> Mix | None:
        """None if some group has no column, or if HiGHS fails."""
        if (optimum := self._program.solve(time_left)) is None:
            return None
        x, slacks, sides = optimum.x, len(self._slack_rows), len(self._row_scale)
        used, duals = np.flatnonzero(x[self._first :] > 1e-10), optimum.duals / self._cost_scale
        self._last_use[used] = self._solves = self._solves + 1
        return Mix(
            optimum.value / self._cost_scale + self.model.constant,
            {
                self.columns[k]: weight
                for k, weight in zip(used.tolist(), x[self._first + used].tolist(), strict=True)
            },
            x[slacks : self._first - 1],
            self._coupling.domain.clip(duals[:sides] * self._row_scale),
            duals[sides:],
            bool(x[:slacks].max(initial=0.0) <= 1e-8),
        )

    def point(self, mix: Mix) -> Floats:
        """The aggregate solution x̄."""
        x = self.groups.point(mix.weights) + self._fixed
        x[self.lone] = mix.lone
        return x

    def _keep(self, kept: Flags) -> None:
        self._program.delete(self._first + np.flatnonzero(~kept))
        self.columns = [
            each for each, stays in zip(self.columns, kept.tolist(), strict=True) if stays
        ]
        self._known = {each.key: each for each in self.columns}
        self._group, self._last_use = self._group[kept], self._last_use[kept]
        column, variable, value = (each[kept[self._entries[0]]] for each in self._entries)
        self._entries = (np.cumsum(kept) - 1)[column], variable, value

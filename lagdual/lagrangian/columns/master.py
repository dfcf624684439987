"""The restricted master: an LP that mixes the block solutions which are known so far."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, segment_of, starts_from_counts, sums_by
from lagdual.core.budget import charge
from lagdual.lagrangian.columns.groups import RAY, Column, Groups
from lagdual.lagrangian.columns.restriction import Division, Kind, MasterRow, Restriction
from lagdual.model.linear import SOLVER_TOL
from lagdual.solvers.highs import power_of_two
from lagdual.solvers.highs_columns import ColumnProgram

# The LP holds at most this many columns for each row. Then the longest unused half of them leave.
_COLUMNS_PER_ROW, _FEWEST_COLUMNS = 6, 600
_MOST_POOLED = 30_000
# Up to this many rows that a node does not need stay in the LP. Deleting one loses the basis.
_IDLE_ROWS = 40
# A violation of a row costs this many times the largest multiplier, in the row's own unit.
_PENALTY = 20.0
_CALL_WORK, _ENTRY_WORK = 4e-4, 2e-8


class Mix(NamedTuple):
    """An optimum of the LP."""

    value: float
    weights: dict[Column, float]
    lone: Floats
    duals: Floats
    """Those of the linking rows, and then of the master's further `rows`."""
    group_prices: Floats
    is_feasible: bool
    """False if it pays for violating a row."""


class RestrictedMaster:
    """Its columns are slacks, the lone variables, and then the blocks'.

    Its rows are one for each group, the linking rows, and then cuts and decisions.
    """

    def __init__(self, groups: Groups, multipliers: Floats, scale: float) -> None:
        """`scale` is the size of the objective."""
        self.groups, self.model = groups, (model := groups.model)
        self._cost_scale, count = power_of_two(1e4 / scale), len(groups)
        self._row_scale = np.exp2(-np.log2(model.coefficient_range[1]).round())
        self._linking = sp.csr_array(model.matrix.T * self._row_scale)
        limits = np.array([model.row_lower, groups.row_upper]) * self._row_scale
        self._program = ColumnProgram(*np.c_[[groups.sizes] * 2, limits])

        below, above = (np.flatnonzero(np.isfinite(side)) + count for side in limits)
        rows = np.r_[:count, below, above]
        signs = np.where(np.arange(len(rows)) < count + len(below), 1.0, -1.0)
        # The last slack serves all further rows.
        self._slacks = len(rows) + 1
        self._program.add(np.zeros(self._slacks), np.r_[: self._slacks, len(rows)], rows, signs)
        largest = np.abs(multipliers / self._row_scale).max(initial=groups.dual.model.typical_cost)
        self._penalties = np.full(self._slacks, _PENALTY * largest)
        self._penalties[:count] += 10 * scale
        self.penalty = 0.0
        self.set_penalty(1.0)

        is_free = (model.lower < model.upper)[groups.lone]
        self.lone, fixed = groups.lone[is_free], groups.lone[~is_free]
        # The fixed variables are one more column, whose weight is 1.
        entries = np.r_[np.ones(len(self.lone)), model.lower[fixed]], np.r_[self.lone, fixed]
        start = np.r_[: len(self.lone) + 1, len(groups.lone)]
        self._lone_table = sp.csr_array((*entries, start), (len(start) - 1, len(model.cost)))
        own, cost = self._lone_table @ self._linking, self._lone_table @ model.cost
        self._program.add(cost * self._cost_scale, own.indptr, own.indices + count, own.data)
        self._first = self._slacks + len(cost)

        self.columns: list[Column] = []
        self.pool: dict[Column, None] = {}
        """The columns that it has ever had, as many as fit."""
        self._known: set[Column] = set()
        self._table, self._group = groups.table([]), np.zeros(0, np.int64)
        self._last_use, self._solves = np.zeros(0, np.int64), 0
        self._set_rows([])
        self._restriction = Restriction(model.lower, model.upper)
        self._division = Division(groups.lower, groups.upper, [])

    @property
    def limits(self) -> Floats:
        """By dual: the limit of its row. Zero for one that the node does not need."""
        return np.r_[self.groups.dual.coupling.limit, self._limits]

    def add(self, columns: Iterable[Column], mix: Mix | None = None) -> int:
        """Add those that are new, and return their number. With a `mix`, they must improve it."""
        new = [each for each in dict.fromkeys(columns) if each not in self._known]
        if not new:
            return 0
        table, group = self.groups.table(new), np.array([each.group for each in new])
        cost, entries = table @ self.model.cost, self._entries(table, group)
        is_allowed = self._obeys(table, group)
        if mix is not None:
            paid = entries @ (mix.duals / self._scales) + np.append(mix.group_prices, 0.0)[group]
            is_wanted = is_allowed & (cost - paid < -1e-6 / self._cost_scale)
            if not is_wanted.all():
                kept = np.flatnonzero(is_wanted)
                new, table, entries = [new[k] for k in kept.tolist()], table[kept], entries[kept]
                cost, group, is_allowed = cost[kept], group[kept], is_allowed[kept]
        charge(_CALL_WORK + _ENTRY_WORK * (table.nnz + entries.nnz))
        if not new:
            return 0
        ends, is_point = entries.indptr[:-1], group != RAY
        row = np.insert(entries.indices + len(self.groups), ends[is_point], group[is_point])
        entry = np.insert(entries.data, ends[is_point], 1.0)
        start = entries.indptr + starts_from_counts(is_point * 1)
        upper = np.where(is_allowed, np.inf, 0.0)
        self._program.add(cost * self._cost_scale, start, row, entry, upper)

        self._table = sp.vstack([self._table, table], "csr")
        self._group = np.append(self._group, group)
        self._last_use = np.append(self._last_use, np.full(len(new), self._solves))
        self.columns += new
        self._known.update(new)
        self.pool.update(dict.fromkeys(new if len(self.pool) < _MOST_POOLED else ()))
        return len(new)

    def restrict(
        self, restriction: Restriction, division: Division, needed: Iterable[Column] = ()
    ) -> None:
        """Turn to another node. The `needed` columns come back if they have left."""
        most = max(_COLUMNS_PER_ROW * (len(self._row_scale) + len(self.groups)), _FEWEST_COLUMNS)
        self._restriction, self._division = restriction, division
        if len(self.columns) > most:
            self._keep(np.argsort(np.argsort(-self._last_use, kind="stable")) < most // 2)
        self.add([*needed, *restriction.taken])
        self._need_rows(division.rows)
        taken, slacks = restriction.taken, np.zeros(self._slacks)
        least = np.array(
            [taken.get(each, 0) for each in self.columns] if taken else 0 * self._group
        )
        upper = np.where(self._obeys(self._table, self._group), np.inf, least)
        self._program.set_bounds(
            np.concatenate((slacks, restriction.lower[self.lone], [1.0], least)),
            np.concatenate((slacks + np.inf, restriction.upper[self.lone], [1.0], upper)),
        )
        charge(_CALL_WORK + _ENTRY_WORK * (self._table.nnz + len(restriction.lower)))

    def set_penalty(self, factor: float) -> None:
        if self.penalty != (penalty := factor * self._penalties[-1]):
            self._program.set_first_costs(factor * self._penalties * self._cost_scale)
            self.penalty = penalty

    def solve(self, time_left: float) -> Mix | None:
        """None if HiGHS fails."""
        if (optimum := self._program.solve(time_left)) is None:
            return None
        x, count, duals = optimum.x, len(self.groups), optimum.duals / self._cost_scale
        used = np.flatnonzero(x[self._first :] > 1e-9)
        self._last_use[used] = self._solves = self._solves + 1
        weights = zip(used.tolist(), x[self._first + used].tolist(), strict=True)
        return Mix(
            optimum.value / self._cost_scale + self.model.constant,
            {self.columns[k]: weight for k, weight in weights},
            x[self._slacks : self._first - 1],
            self.clipped(duals[count:] * self._scales),
            duals[:count],
            bool(x[: self._slacks].max() <= 1e-8),
        )

    def clipped(self, duals: Floats) -> Floats:
        """With the signs that make the Lagrangian a bound."""
        linking = self.groups.dual.coupling.domain.clip(duals[: len(self._row_scale)])
        return np.r_[linking, duals[len(linking) :].clip(0) * self._is_needed]

    def totals(self, mix: Mix) -> Floats:
        """The aggregate solution x̄."""
        weights = np.fromiter(mix.weights.values(), float)
        return weights @ self.groups.table(mix.weights) + np.r_[mix.lone, 1.0] @ self._lone_table

    def priced(self, cost: Floats, duals: Floats) -> Floats:
        """The variables' costs at these duals, apart from the rows that are not linear."""
        return cost - self._matrix @ (duals / self._scales * self._is_linear)

    def sizes_at(self, duals: Floats) -> Floats:
        """By variable: the size of the terms in its priced cost, if the duals are equally exact."""
        scaled = np.abs(duals / self._scales)
        return abs(self._matrix) @ (scaled + 1e-2 * scaled.max(initial=0.0))

    def entries(self, columns: Iterable[Column]) -> sp.csr_array:
        """By column and dual."""
        columns = [*columns]
        group = np.array([each.group for each in columns], np.int64)
        own = self._entries(self.groups.table(columns), group)
        own.data /= self._scales[own.indices]
        return own

    def _entries(self, table: sp.csr_array, group: Ints) -> sp.csr_array:
        own, first = table @ self._matrix, len(self._row_scale)
        if self._is_linear.all():
            return own
        is_subset = ~self._is_linear[own.indices]
        own.data[is_subset] = -np.floor(own.data[is_subset] / 2)
        counts = np.zeros(own.shape if self._counts else (0, 0))
        for k, row in self._counts:
            is_own = group == self.groups.of_variable[row.variables[0]]
            is_inside = (table[:, row.variables].toarray() >= row.values).all(axis=1)
            counts[:, first + k] = row.sign * (is_own & is_inside)
        own = own + sp.csr_array(counts) if self._counts else own
        own.eliminate_zeros()
        return own

    def _obeys(self, table: sp.csr_array, group: Ints) -> Flags:
        (lower, upper, _), pairs = self._division, self._restriction.pairs
        column, variable, value = segment_of(table.indptr), table.indices, table.data
        is_out = (value < lower[variable] - SOLVER_TOL) | (value > upper[variable] + SOLVER_TOL)
        needed = self.model.integer & ((lower > 0) | (upper < 0))
        is_out &= self.model.integer[variable]
        misses = sums_by(column, 1.0 * is_out - needed[variable], len(group))
        misses += np.append(self.groups.sums(needed), 0.0)[group]
        if pairs:
            first, second, together = np.transpose(pairs)
            place = np.full(len(lower), -1)
            used = np.unique([first, second])
            place[used] = np.arange(len(used))
            has = np.zeros((len(group), len(used) + 1), bool)
            has[column, place[variable]] = True
            one, other = has[:, place[first]], has[:, place[second]]
            misses += np.where(together, one != other, one & other).sum(axis=1)
        return (misses == 0) | (group == RAY)

    def _need_rows(self, rows: list[MasterRow]) -> None:
        needed, first = dict.fromkeys(rows), len(self.groups) + len(self._row_scale)
        is_idle = np.array([row not in needed for row in self.rows], bool)
        kept = self.rows
        if is_idle.sum() > _IDLE_ROWS:
            self._program.delete_rows(first + np.flatnonzero(is_idle))
            kept = [row for row in kept if row in needed]
        known = set(kept)
        new = [row for row in needed if row not in known]
        if new or kept is not self.rows:
            self._set_rows(kept + new)
        if new:
            table = sp.vstack([self._lone_table, self._table], "csr")
            group = np.r_[np.full(self._lone_table.shape[0], RAY), self._group]
            entries = self._entries(table, group)[:, -len(new) :]
            slack = sp.csr_array(np.ones((1, len(new))))
            self._program.add_rows(sp.csr_array(sp.vstack([slack, entries]).T), self._slacks - 1)
            charge(4 * _CALL_WORK + _ENTRY_WORK * entries.nnz)
        self._is_needed = np.array([row in needed for row in self.rows], bool)
        self._limits = np.array([row.limit for row in self.rows]) * self._is_needed
        scaled = self._limits * self._scales[len(self._row_scale) :]
        self._program.set_last_limits(np.where(self._is_needed, scaled, -np.inf))

    def _set_rows(self, rows: list[MasterRow]) -> None:
        self.rows, self._is_needed = rows, np.zeros(len(rows), bool)
        self._limits = np.zeros(len(rows))
        self._counts = [(k, row) for k, row in enumerate(rows) if row.kind is Kind.COUNT]
        is_linear = np.array([row.kind is Kind.LINEAR for row in rows], bool)
        sizes = np.array([np.abs(row.values).max(initial=1e-300) for row in rows])
        scales = np.where(is_linear, np.exp2(-np.log2(sizes).round()), 1.0)
        factors = [
            row.sign if row.kind is Kind.LINEAR else float(row.kind is Kind.SUBSET) for row in rows
        ]
        further = self.groups.table(rows)  # type: ignore[arg-type]
        further.data *= (scales * factors)[segment_of(further.indptr)]
        self._matrix = sp.hstack([self._linking, further.T], "csr") if rows else self._linking
        self._scales = np.r_[self._row_scale, scales]
        self._is_linear = np.r_[self._row_scale > 0, is_linear]

    def _keep(self, kept: Flags) -> None:
        self._program.delete(self._first + np.flatnonzero(~kept))
        self.columns = [self.columns[k] for k in np.flatnonzero(kept).tolist()]
        self._known, self._table = set(self.columns), self._table[kept]
        self._group, self._last_use = self._group[kept], self._last_use[kept]

"""One pricing round for the master: its new columns, and the Lagrangian bound of its node."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.blocks.conflicts import recognize_conflicts
from lagdual.blocks.resource_paths import ResourcePaths
from lagdual.blocks.restricted import Bonus, Decisions, Pricer, Question, price_with_decisions
from lagdual.core.arrays import Flags, Floats, Ints, group_by, starts_from_counts
from lagdual.core.budget import charge
from lagdual.lagrangian.blocks import DIAGRAM
from lagdual.lagrangian.columns.groups import RAY, Column, make_columns
from lagdual.lagrangian.columns.master import RestrictedMaster
from lagdual.lagrangian.columns.pricers import BuiltInBlocks, BuiltInPricer, FunctionPricer
from lagdual.lagrangian.columns.restriction import Division, Kind, Restriction
from lagdual.model.linear import ROUNDING, LinearModel

# Beyond so many variables, a block's decision diagram is quicker than a search among its items.
_MOST_SEARCHED = 300
_CALL_WORK, _VARIABLE_WORK = 3e-4, 2e-8


class Effort(NamedTuple):
    accuracy: float
    deadline: float
    room: float
    """How far the bound is from the cutoff."""
    is_exact: bool = True
    group_prices: Floats | None = None


class Round(NamedTuple):
    bound: float
    columns: list[Column]
    totals: Floats
    """Those of the best solutions."""
    least: Floats
    """By group: a bound on a solution's reduced cost."""


class Pricing:
    """Single blocks with a built-in solver are priced together. Other groups have a `Pricer`."""

    def __init__(self, master: RestrictedMaster) -> None:
        self.master, self.groups = master, (groups := master.groups)
        blocks = groups.blocks
        is_apart = (groups.sizes > 1) | blocks.is_user[groups.first]
        self.pricers = {g: self._pricer(g) for g in np.flatnonzero(is_apart).tolist()}
        self.paths = {g: p for g, p in self.pricers.items() if isinstance(p, ResourcePaths)}
        self._plain = np.flatnonzero(~is_apart)
        is_plain = np.append(~is_apart, False)[groups.of_variable]
        self._variables, self._together = np.flatnonzero(is_plain), None
        if len(self._plain):
            label = np.searchsorted(self._plain, groups.of_variable[self._variables])
            self._together = BuiltInBlocks(self._part(self._variables), label, blocks.compiler)
            self._by_group = group_by(label, len(self._plain))
        obeying = [g for g, pricer in self.pricers.items() if pricer.obeys_bounds]
        self._abilities = np.isin(groups.of_variable, [RAY, *obeying]), is_plain
        self._is_unbounded = bool(np.isinf(groups.upper - groups.lower).any())

    def restrict(self, restriction: Restriction, needed: list[Column]) -> None:
        """Turn the master and the blocks to another node."""
        groups, master = self.groups, self.master
        self.restriction, self.division = restriction, self.divided(restriction)
        master.restrict(restriction, self.division, needed)
        self._decisions = {group: self._decisions_of(group) for group in self.pricers}
        self._counts = np.fromiter(restriction.taken.values(), float)
        self._taken = groups.table(restriction.taken), master.entries(restriction.taken)
        owners = np.array([column.group for column in restriction.taken], np.int64)
        self._left = groups.sizes - np.bincount(owners, self._counts, len(groups))

    @property
    def has_counts(self) -> bool:
        return any(row.kind is Kind.COUNT for row in self.restriction.rows)

    def divided(self, restriction: Restriction) -> Division:
        return Division.of(restriction, self.groups, *self._abilities)

    def price(self, own_cost: Floats, duals: Floats, effort: Effort) -> Round:
        """The bound is that of `own_cost @ x`, with no constant."""
        groups, master, (lower, upper, _) = self.groups, self.master, self.division
        cost, noise = master.priced(own_cost, duals), self._noise(own_cost, duals)
        least, totals, columns = np.zeros(len(groups)), np.zeros(len(cost)), list[Column]()
        accuracy = effort.accuracy / max(groups.sizes.sum(), 1.0)
        asked = Question(cost, Decisions(lower, upper), math.inf, effort.is_exact, accuracy)
        asked = asked._replace(deadline=effort.deadline, noise=noise, room=effort.room)
        if self._together is not None:
            own: Ints = self._variables
            question = _for(asked, own)._replace(decisions=Decisions(lower[own], upper[own]))
            least[self._plain], totals[own], is_solved, rays = self._together.price_all(question)
            order, start = self._by_group
            used = np.flatnonzero(totals[own[order]])
            entries = np.searchsorted(used, start), own[order[used]], totals[own[order[used]]]
            found = make_columns(self._plain, *entries)
            columns += [*np.array(found, object)[is_solved], *_rays(rays, own)]
        for group, pricer in self.pricers.items():
            if self._left[group] > 0:
                own, question = groups.members(group), self.question(asked, group, duals)
                if effort.group_prices is not None:
                    question = question._replace(wanted=effort.group_prices[group])
                priced = price_with_decisions(pricer, question, self._bonuses(group, duals))
                least[group], table = priced.bound, priced.solutions.sorted_indices()
                entries = table.indptr, own[table.indices], table.data
                found = make_columns(np.full(table.shape[0], group), *entries)
                for best in found[:1]:
                    totals[best.variables] = self._left[group] * best.values
                columns += [*found, *_rays(priced.rays, own)]
        lone = groups.lone
        best_value = np.where(cost[lone] > 0, lower[lone], upper[lone])
        if noise is not None:
            is_flat = np.isinf(best_value) & (np.abs(cost[lone]) <= noise[lone])
            best_value = np.where(is_flat, np.clip(0.0, lower[lone], upper[lone]), best_value)
        totals[lone] = np.where(np.isinf(best_value), 0.0, best_value)
        table, entries_taken = self._taken
        terms = np.concatenate(
            (
                np.where(self._left > 0, least, 0.0) * self._left,
                cost[lone] * best_value,
                self._counts * (table @ own_cost - entries_taken @ duals),
                master.limits * duals,
            )
        )
        charge(_CALL_WORK + _VARIABLE_WORK * len(cost))
        bound = math.inf if terms.max(initial=0.0) == math.inf else -math.inf
        if np.isfinite(terms).all():
            bound = float(terms.sum() - 10 * ROUNDING * np.abs(terms).sum())
        return Round(bound, columns, totals + self._counts @ table, least)

    def question(self, asked: Question, group: int, duals: Floats) -> Question:
        """The part of a question that concerns one group."""
        own, subsets = self.groups.members(group), []
        if group in self.paths:
            for variables, _, price in self._priced_rows(Kind.SUBSET, group, duals):
                subsets.append((variables, -price))
        return _for(asked, own)._replace(decisions=self._decisions[group], subsets=tuple(subsets))

    def _bonuses(self, group: int, duals: Floats) -> list[Bonus]:
        return [Bonus(*each) for each in self._priced_rows(Kind.COUNT, group, duals)]

    def _priced_rows(
        self, kind: Kind, group: int, duals: Floats
    ) -> list[tuple[Ints, Floats, float]]:
        """The rows of a kind that have a price, in the group's own variables."""
        rows, own, found = self.master.rows, self.groups.members(group), []
        prices = duals[len(duals) - len(rows) :]
        for k in np.flatnonzero(prices).tolist():
            row = rows[k]
            if (
                row.kind is kind
                and (is_own := self.groups.of_variable[row.variables] == group).any()
            ):
                places = np.searchsorted(own, row.variables[is_own])
                found.append((places, row.values[is_own], row.sign * prices[k]))
        return found

    def _noise(self, own_cost: Floats, duals: Floats) -> Floats | None:
        """How much of each cost may be the rounding of the LP's duals."""
        if not self._is_unbounded:
            return None
        return 1e-11 * np.abs(own_cost) + 1e-11 * self.master.sizes_at(duals)

    def _decisions_of(self, group: int) -> Decisions:
        own, of_variable = self.groups.members(group), self.groups.of_variable
        together, apart = list[tuple[int, int]](), list[tuple[int, int]]()
        for first, second, is_together in self.restriction.pairs:
            if of_variable[first] == group:
                places = np.searchsorted(own, [first, second]).tolist()
                (together if is_together else apart).append((places[0], places[1]))
        bounds = self.division.lower[own], self.division.upper[own]
        return Decisions(*bounds, tuple(together), tuple(apart))

    def _pricer(self, group: int) -> Pricer:
        blocks, block = self.groups.blocks, int(self.groups.first[group])
        model = self._part(self.groups.members(group))
        if (function := blocks.functions.get(block)) is not None:
            return function.pricer or FunctionPricer(function, model, blocks)
        is_compiled = blocks.kind[block] == DIAGRAM and len(model.cost) > _MOST_SEARCHED
        conflicts = None if is_compiled else recognize_conflicts(model)
        return conflicts or BuiltInPricer(model, blocks.compiler)

    def _part(self, variables: Ints) -> LinearModel:
        """One block of each of these variables' groups."""
        groups, partition = self.groups, self.groups.partition
        columns = groups.variables[variables]
        is_row: Flags = np.isin(partition.of_row, partition.of_column[columns])
        model = groups.blocks.reduced.part(np.flatnonzero(is_row), columns)
        return replace(model, lower=groups.lower[variables], upper=groups.upper[variables])


def _for(question: Question, variables: Ints) -> Question:
    noise = None if question.noise is None else question.noise[variables]
    return question._replace(cost=question.cost[variables], noise=noise)


def _rays(rays: tuple[Floats, ...], variables: Ints) -> list[Column]:
    if not rays:
        return []
    row, column = (table := np.array(rays)).nonzero()
    start = starts_from_counts(np.bincount(row, minlength=len(rays)))
    return make_columns(np.full(len(rays), RAY), start, variables[column], table[row, column])

"""The dual solutions of a family's LPs. Each gives a cut for every member of its sort."""

from typing import Any

import numpy as np

from lagdual.benders.recourse.forms import Forms
from lagdual.core.arrays import Floats, Ints, group_by, grown
from lagdual.core.jit import kernel
from lagdual.core.memory import require_memory

# Every member is priced with the latest duals, as many as take a small part of an LP's time.
_MOST_PRICED, _PRICING_WORK = 2000, 300_000
_FEWEST_TO_SHARE = 4
_TABLE_ENTRIES = 200_000


@kernel
def _evaluate(
    members: Ints,
    held: Ints,
    forms: Floats,
    numbers: Floats,
    at: tuple[Floats, Floats],
    out: Floats,
) -> None:
    """Each member's cut at x. `at` has the forms' values without ξ, and the factors of ξ."""
    base, factors = at
    first = forms.shape[1] - len(factors)
    for member in members:
        dual = held[member]
        total = base[dual] if dual >= 0 else -np.inf
        for k in range(len(factors) if dual >= 0 else 0):
            total += forms[dual, first + k] * factors[k] * numbers[member, k]
        out[member] = total


@kernel
def _sum_cuts(
    held: Ints,
    weight: Floats,
    starts: Ints,
    forms: Floats,
    numbers: Floats,
    factor_column: Ints,
    sums: Floats,
) -> None:
    """Add each group's weighted cuts to its row of `sums`: an offset, and then a slope."""
    first = sums.shape[1]
    for group in range(len(starts) - 1):
        for member in range(starts[group], starts[group + 1]):
            dual, scale = held[member], weight[member]
            for k in range(first):
                sums[group, k] += scale * forms[dual, k]
            for k in range(len(factor_column)):
                column = 1 + factor_column[k]
                sums[group, column] += scale * forms[dual, first + k] * numbers[member, k]


class Duals:
    """A store of dual solutions. Each member holds one, and the unused ones are dropped in time."""

    def __init__(self, forms: Forms) -> None:
        self.forms, self.count, self.clock = forms, 0, 0
        self.held = np.full(len(forms.numbers), -1, np.int32)
        self.table = np.zeros((0, forms.size))
        self.sort, self.last_used = np.zeros(0, np.int32), np.zeros(0, np.int64)
        self.starts: list[Any] = []
        """Each dual's basis, to warm-start the solver."""
        self._most_priced = min(_MOST_PRICED, max(_PRICING_WORK // forms.size, 50))
        self._by_sort = group_by(forms.sort, int(forms.sort.max()) + 1)

    def add(self, members: Ints, forms: Floats, starts: list[Any]) -> None:
        new = np.arange(self.count, self.count + len(members))
        self.count += len(members)
        if self.count > len(self.table):
            size = 8.0 * (len(self.table) + 2 * self.count) * self.forms.size
            what = f"a table of {self.count:,} duals on {self.forms.linked:,} first-stage variables"
            require_memory(size, what, "use fewer scenarios")
            self.table = np.vstack([self.table, np.zeros((self.count, self.forms.size))])
            self.sort = grown(self.sort, len(self.table))
            self.last_used = grown(self.last_used, len(self.table))
        self.table[new], self.sort[new] = forms, self.forms.sort[members]
        self.held[members], self.last_used[new] = new, self.clock
        self.starts += starts

    def start_of(self, member: int) -> Any:
        return None if (dual := self.held[member]) < 0 else self.starts[dual]

    def forget(self, pinned: Ints) -> Ints:
        """Drop old duals that are neither held nor pinned. Returns the pinned ones' new numbers."""
        self.clock += 1
        self.last_used[self.held[self.held >= 0]] = self.clock
        kept = self.last_used[: self.count] == self.clock
        spare = self._most_priced if len(self.held) >= _FEWEST_TO_SHARE else 0
        kept[pinned] = True
        if self.count < 2 * (np.count_nonzero(kept) + spare) + 8:
            return pinned
        kept[self._latest(np.arange(self.count), spare)] = True
        chosen, number = np.flatnonzero(kept), (np.cumsum(kept) - 1).astype(np.int32)
        self.count = len(chosen)
        for values in (self.table, self.sort, self.last_used):
            values[: self.count] = values[chosen]
        self.starts = [self.starts[dual] for dual in chosen.tolist()]
        self.held = np.where(self.held < 0, self.held, number[self.held])
        return number[pinned]

    def evaluate(self, members: Ints, x: Floats, value: Floats) -> None:
        """Set these members' values to those of their cuts."""
        forms, table = self.forms, self.table[: self.count]
        used = np.unique(self.held[members]) if len(members) < self.count else slice(None)
        base = np.zeros(self.count)
        base[used] = table[used, : 1 + forms.linked] @ np.r_[1.0, x]
        _evaluate(members, self.held, table, forms.numbers, (base, forms.factors(x)), value)

    def improve(self, members: range, x: Floats, value: Floats) -> None:
        """Let each of these members hold the recent dual that gives it the highest cut at x."""
        order, starts = self._by_sort
        for sort in np.flatnonzero(np.diff(starts) >= _FEWEST_TO_SHARE).tolist():
            own = order[starts[sort] : starts[sort + 1]]
            own = own[slice(*np.searchsorted(own, [members.start, members.stop]))]
            duals = self._latest(np.flatnonzero(self.sort[: self.count] == sort), self._most_priced)
            if not (len(duals) and len(own)):
                continue
            base, slopes = self.forms.at(self.table[duals], x)
            for some in np.array_split(own, 1 + len(own) * len(duals) // _TABLE_ENTRIES):
                values = self.forms.numbers[some] @ slopes.T
                values += base
                best = values.argmax(axis=1)
                values = values[np.arange(len(some)), best]
                better = values > value[some] + 1e-13 * np.abs(values)
                self.held[some[better]], value[some[better]] = duals[best[better]], values[better]

    def cuts(self, weight: Floats, starts: Ints) -> tuple[Floats, Floats]:
        forms = self.forms
        sums = np.zeros((len(starts) - 1, 1 + forms.linked))
        _sum_cuts(self.held, weight, starts, self.table, forms.numbers, forms.factor_column, sums)
        return sums[:, 0], sums[:, 1:]

    def _latest(self, duals: Ints, most: int) -> Ints:
        order = np.argsort(self.last_used[duals], kind="stable")
        return duals[order[max(len(duals) - most, 0) :]]

"""Bunching: an optimal basis solves every member of its sort for which it is primal feasible.

Members of one sort differ only in their right-hand sides and bounds; see `Forms.sort`.
"""

import numpy as np

from lagdual.benders.recourse.forms import Forms
from lagdual.core.arrays import Floats, Ints, starts_from_counts
from lagdual.core.jit import inlined, kernel

# A basis is inverted as a dense matrix, which pays only for small LPs with several members.
_MOST_ROWS, _MOST_ENTRIES = 400, 4_000_000
_FEWEST_MEMBERS = 8
# Preparing so many entries of the bases for a point takes as long as solving an LP.
_ENTRIES_AN_LP = 20_000


@inlined
def _fits(first: int, last: int, slack: Floats, slopes: Floats, numbers: Floats) -> bool:
    for check in range(first, last):
        total = slack[check]
        for k in range(len(numbers)):
            total += slopes[check, k] * numbers[k]
        if total < 0.0:
            return False
    return True


@kernel
def _sift(
    pending: Ints,
    members: tuple[Floats, Ints, Ints],
    checks: tuple[Ints, Floats, Floats],
    bases: tuple[Ints, Ints, Ints],
    order: Ints,
) -> int:
    """Give members a feasible basis from `order`. Moves the rest to the front, and counts them."""
    numbers, sort, held = members
    start, slack, slopes = checks
    dual, basis_sort, place_of_dual = bases
    left = 0
    for member in pending:
        own = place_of_dual[held[member]] if 0 <= held[member] < len(place_of_dual) else -1
        if own >= 0 and _fits(start[own], start[own + 1], slack, slopes, numbers[member]):
            continue
        found = False
        for rank in range(len(order)):
            basis = order[rank]
            if basis_sort[basis] != sort[member]:
                continue
            if _fits(start[basis], start[basis + 1], slack, slopes, numbers[member]):
                held[member], found = dual[basis], True
                order[rank], order[rank // 2] = order[rank // 2], basis
                break
        if not found:
            pending[left] = member
            left += 1
    return left


class Bases:
    """Optimal bases, each kept as its dual's number and the forms that must not be negative."""

    def __init__(self, forms: Forms) -> None:
        self.forms = forms
        self.dual: Ints = np.zeros(0, np.int32)
        self.sort = np.zeros(0, np.int32)
        self._checks: list[Floats] = []
        rows, members = len(forms.lower) - forms.columns, len(forms.numbers)
        self._sort_sizes = np.bincount(forms.sort)
        self._price = 2 + rows**2 * (len(forms.lower) + forms.size) / 1e6
        """What making a basis costs, in LPs."""
        is_small = 0 < rows <= _MOST_ROWS and rows * len(forms.lower) <= _MOST_ENTRIES
        self._credit = min(30 + members / 50, members) if is_small else -np.inf
        """The LPs that bases have saved, less their cost. New ones are made while it lasts."""
        self._entries = 0
        self._largest = np.abs([forms.numbers.min(axis=0), forms.numbers.max(axis=0)]).max(axis=0)

    def pays_for(self, member: int) -> bool:
        """Whether this member's optimal basis is likely to be worth storing."""
        has_company = self._sort_sizes[self.forms.sort[member]] >= _FEWEST_MEMBERS
        return bool(has_company and self._credit >= self._price and self._entries < _MOST_ENTRIES)

    def add(self, member: int, dual: int, status: Ints, prices: Floats) -> None:
        """Store a basis. `status` is 0 for basic variables, and 1 for those at an upper limit."""
        forms = self.forms
        self._credit -= self._price
        model, basic = forms.own.member(member), np.flatnonzero(status == 0)
        rows = len(model.row_lower)
        matrix = np.c_[model.matrix.toarray(), -np.eye(rows)]
        try:
            inverse = np.linalg.inv(matrix[:, basic])
        except np.linalg.LinAlgError:
            return
        if np.abs(inverse @ matrix[:, basic] - np.eye(rows)).max() > 1e-11 or prices[basic].any():
            return
        # Where a variable's limits coincide, they may not for others. Its price says which binds.
        side = np.where(prices != 0, -np.sign(prices), np.where(status == 1, 1.0, -1.0))
        # z_B = -B⁻¹(N z_N + T x), which is how the rows of B⁻¹, as duals, price z and T x.
        tableau = -inverse @ matrix
        tableau[np.abs(tableau) < 1e-14 * np.abs(inverse) @ np.abs(matrix)] = 0.0
        tableau[:, basic] = -np.eye(rows)
        unit = np.r_[np.ones(forms.columns), np.minimum(model.coefficient_range[1], 1.0)][basic]
        checks = []
        for sign, limit in zip((-1.0, 1.0), forms.limits(np.array([member])), strict=True):
            # A basic variable's own entry is -1, so at its limit the form is its distance from it.
            side[basic], limited = sign, np.isfinite(limit[0, basic])
            checks.append(-sign * forms.of_prices(tableau[limited], side))
            checks[-1][:, 0] += 1e-10 * unit[limited]
        kept = np.vstack(checks)
        self._checks.append(kept[kept[:, 1:].any(axis=1) | (kept[:, 0] < 0)])
        self._entries += self._checks[-1].size
        self.dual = np.append(self.dual, np.int32(dual))
        self.sort = np.append(self.sort, forms.sort[member])

    def sift(self, pending: Ints, x: Floats, held: Ints, first: int = 0) -> Ints:
        """Try the bases from `first` on, and update `held`. Returns the members still unsolved."""
        if first >= len(self.dual) or not len(pending) or self._credit < -len(held):
            return pending
        forms, chosen, dual = self.forms, self._checks[first:], self.dual[first:]
        checks = np.vstack(chosen)
        slack, slopes = forms.at(checks, x)
        size, spread = forms.at(np.abs(checks), np.abs(x))
        slack += 1e-13 * (size + spread @ self._largest)
        start = starts_from_counts(np.array([len(each) for each in chosen]))
        # A basis that fails for the most favourable numbers need not be tried.
        hopeless = np.cumsum(np.r_[0, slack + np.abs(slopes) @ self._largest < 0])
        order = np.flatnonzero(hopeless[start[1:]] == hopeless[start[:-1]])[::-1].copy()
        place_of_dual = np.full(dual.max() + 1, -1, np.int32)
        place_of_dual[dual[order]] = order
        members, bases = (forms.numbers, forms.sort, held), (dual, self.sort[first:], place_of_dual)
        left = _sift(pending, members, (start, slack, np.ascontiguousarray(slopes)), bases, order)
        # A search in vain costs a little too, which ends bunching where it never pays.
        self._credit += len(pending) - left - left * len(order) * forms.size / 2e5
        self._credit -= checks.size / _ENTRIES_AN_LP
        return pending[:left]

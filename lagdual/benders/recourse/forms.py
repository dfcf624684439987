"""The LPs of a family as functions of the first stage x and of a member's own numbers ξ.

With z = (y, r), an LP is: minimize q·y with W y + T x = r, and z between its limits. The value of a
dual solution, and each variable of a basis, is a *form*: a + g·x + Σ c_k ξ_k f_k(x), where f_k is a
variable of x if ξ_k is its coefficient, and otherwise 1. A form is stored as the row (a, g, c).
"""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.model.family import Family, Kind

# Up to this many entries a dense matrix is the quicker.
_DENSE = 20_000
# A reduced cost counts as zero below these fractions of its terms: rounding, and LP tolerance.
_ROUNDING, _TOLERATED = 1e-12, 1e-9


class Forms:
    """A family's data, arranged to build and evaluate forms. Its first `linked` columns are x."""

    def __init__(self, family: Family, linked: int) -> None:
        self.family, self.linked = family, linked
        core, places = family.core, family.places
        height, width = core.matrix.shape
        self.own = own = family.part(np.arange(height), np.arange(linked, width))
        self.columns = width - linked
        self.technology = _compact(family.fixed_matrix[:, :linked])  # T
        self.recourse = _compact(own.fixed_matrix)  # W
        self.lower = np.r_[own.core.lower, core.row_lower]
        self.upper = np.r_[own.core.upper, core.row_upper]

        # Each number is a limit of a variable of z, a coefficient of x in a row, or a cost.
        on_x = (places.column >= 0) & (places.column < linked)
        variable = np.where(places.row >= 0, self.columns + places.row, places.column - linked)
        side = 1.0 * places.of(Kind.UPPER, Kind.ROW_UPPER) - places.of(Kind.LOWER, Kind.ROW_LOWER)
        side[on_x] = 0.0
        self._limits = [np.flatnonzero(side == each) for each in (-1, 1)]
        self._variable = variable
        is_limit = side != 0
        self._join_equal_limits(side, is_limit)
        is_entry = on_x & places.of(Kind.ENTRY)
        is_cost = (on_x & places.of(Kind.COST)) | places.of(Kind.CONSTANT)
        chosen = np.concatenate([np.flatnonzero(each) for each in (is_limit, is_entry, is_cost)])
        self.variable, self.side = variable[is_limit], side[is_limit]
        """For each limit in ξ: its variable, and its side (-1 lower, 1 upper, 0 both)."""
        self.entry_row = places.row[is_entry]
        self.factor_column = np.where(on_x, places.column, -1)[chosen]
        self.numbers = np.ascontiguousarray(family.values[:, chosen])
        self.numbers[np.isinf(self.numbers)] = 0.0
        self.size = 1 + linked + len(chosen)
        self.cost = np.r_[core.constant, core.cost[:linked], np.zeros(len(chosen))]
        """The form of what a member pays apart from q·y."""
        self.cost[1 + self.factor_column[len(chosen) - is_cost.sum() :]] = 0.0
        self.cost[self.size - is_cost.sum() :] = 1.0

    def _join_equal_limits(self, side: Floats, is_limit: Flags) -> None:
        """An equality's two limits are one number."""
        (lows, highs), values = self._limits, self.family.values
        _, i, j = np.intersect1d(self._variable[lows], self._variable[highs], return_indices=True)
        for low, high in zip(lows[i], highs[j], strict=True):
            if np.array_equal(values[:, low], values[:, high]):
                side[low], is_limit[high] = 0.0, False

    @cached_property
    def sort(self) -> Ints:
        """Each member's sort. Members with the same W, q and finite limits can share duals."""
        own = self.own
        infinite = np.isinf(self.family.values[:, np.concatenate(self._limits)])
        table = np.c_[own.values[:, own.places.of(Kind.COST, Kind.ENTRY)], infinite]
        table = np.ascontiguousarray(table[:, (table != table[0]).any(axis=0)] + 0.0)
        if not table.shape[1]:
            return np.zeros(len(table), np.int32)
        rows = table.view(f"V{table.itemsize * table.shape[1]}").ravel()
        return np.unique(rows, return_inverse=True)[1].astype(np.int32)

    def crossed(self) -> Ints:
        """The members with a lower limit above an upper one."""
        varying = np.unique(self._variable[np.concatenate(self._limits)])
        values = self.family.values
        if np.delete(self.lower > self.upper, varying).any():
            return np.arange(len(values))
        crossed = np.zeros(len(values), bool)
        for variable in varying.tolist():
            lows, highs = (at[self._variable[at] == variable] for at in self._limits)
            low = values[:, lows[0]] if len(lows) else self.lower[variable]
            high = values[:, highs[0]] if len(highs) else self.upper[variable]
            crossed |= low > high
        return np.flatnonzero(crossed)

    def factors(self, x: Floats) -> Floats:
        return np.append(x, 1.0)[self.factor_column]

    def at(self, forms: Floats, x: Floats) -> tuple[Floats, Floats]:
        """The forms as affine functions of ξ."""
        linked = self.linked
        base = forms[..., 0] + forms[..., 1 : 1 + linked] @ x
        return base, forms[..., 1 + linked :] * self.factors(x)

    def cut(self, form: Floats, member: int) -> tuple[float, Floats]:
        """A form as an affine function of x."""
        affine = form[: 1 + self.linked].copy()
        np.add.at(affine, 1 + self.factor_column, form[1 + self.linked :] * self.numbers[member])
        return float(affine[0]), affine[1:]

    def steepness(self, duals: Floats, member: int) -> Floats:
        """The magnitude of the terms in the slope Tᵀπ, against which its rounding is measured."""
        matrix = self.family.member(member).absolute_matrix
        return (np.abs(duals) + 1e-2 * np.abs(duals).max(initial=0.0)) @ matrix[:, : self.linked]

    def shifts(self, members: Ints, x: Floats) -> Floats:
        """T x, for each member."""
        shifts = np.tile(self.technology @ x, (len(members), 1))
        if len(self.entry_row):
            at = slice(len(self.variable), len(self.variable) + len(self.entry_row))
            products = self.numbers[members, at] * self.factors(x)[at]
            np.add.at(shifts.T, self.entry_row, products.T)
        return shifts

    def limits(self, members: Ints) -> tuple[Floats, Floats]:
        """The lower and upper limits of z, for each member."""
        lower, upper = (np.tile(side, (len(members), 1)) for side in (self.lower, self.upper))
        for table, at in zip((lower, upper), self._limits, strict=True):
            table[:, self._variable[at]] = self.family.values[members[:, None], at]
        return lower, upper

    def limits_at(self, members: Ints, x: Floats) -> tuple[Floats, Floats]:
        """The limits of y and of W y at this x, for each member."""
        (lower, upper), shifts = self.limits(members), self.shifts(members, x)
        lower[:, self.columns :] -= shifts
        upper[:, self.columns :] -= shifts
        return lower, upper

    def of_duals(self, members: Ints, duals: Floats, priced: bool = True) -> tuple[Floats, Floats]:
        """By weak duality, the forms that row prices give, and the prices of z.

        They are NaN where the prices prove nothing. Unless `priced`, the costs count as zero.
        """
        lower, upper = self.limits(members)
        n = self.columns
        duals = np.where(np.isinf(np.where(duals > 0, lower[:, n:], upper[:, n:])), 0.0, duals)
        reduced, size = self._reduced_costs(members, duals, priced)
        unlimited = np.isinf(np.where(reduced > 0, lower[:, :n], upper[:, :n]))
        reduced[np.abs(reduced) <= np.where(unlimited, _TOLERATED, _ROUNDING) * size] = 0.0
        prices = np.c_[reduced, duals]
        forms = self.of_prices(prices, np.where(prices > 0, -1.0, 1.0)) + priced * self.cost
        forms[(unlimited & (reduced != 0)).any(axis=1)] = np.nan
        return forms, prices

    def of_prices(self, prices: Floats, side: Floats) -> Floats:
        """The forms of `prices @ z`, less the rows' prices times T x, with z at these sides."""
        lower, upper = self._fixed_limits
        duals = prices[:, self.columns :]
        forms = np.zeros((len(prices), self.size))
        forms[:, 0] = (prices * np.where(side < 0, lower, upper)).sum(axis=1)
        forms[:, 1 : 1 + self.linked] = -(duals @ self.technology)
        limits = prices[:, self.variable] * (self.side * side[..., self.variable] >= 0)
        numbers = np.c_[limits, -duals[:, self.entry_row]]
        forms[:, 1 + self.linked :][:, : numbers.shape[1]] = numbers
        return forms

    @cached_property
    def _fixed_limits(self) -> list[Floats]:
        """The limits of z, with zero for those that are infinite or vary by member."""
        fixed = [np.where(np.isinf(side), 0.0, side) for side in (self.lower, self.upper)]
        for limits, at in zip(fixed, self._limits, strict=True):
            limits[self._variable[at]] = 0.0
        return fixed

    @cached_property
    def _absolute(self) -> Any:
        return abs(self.recourse)

    def _reduced_costs(self, members: Ints, duals: Floats, priced: bool) -> tuple[Floats, Floats]:
        """The reduced costs q - Wᵀπ, and the magnitude of their terms."""
        own, (kind, row, column) = self.own, self.own.places
        cost = np.tile(priced * own.core.cost, (len(members), 1))
        if priced and len(at := np.flatnonzero(kind == Kind.COST)):
            cost[:, column[at]] = own.values[members[:, None], at]
        # A price that should be zero keeps the rounding of the others.
        blurred = np.abs(duals) + 1e-4 * np.abs(duals).max(axis=1, initial=0.0)[:, None]
        reduced, size = cost - duals @ self.recourse, np.abs(cost) + blurred @ self._absolute
        if len(at := np.flatnonzero(kind == Kind.ENTRY)):
            entries = own.values[members[:, None], at]
            np.subtract.at(reduced.T, column[at], (entries * duals[:, row[at]]).T)
            np.add.at(size.T, column[at], (np.abs(entries) * blurred[:, row[at]]).T)
        return reduced, size


def _compact(matrix: sp.csr_array) -> Any:
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE else matrix

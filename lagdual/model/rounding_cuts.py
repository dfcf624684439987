"""Cover, flow cover and mixed-integer rounding cuts, each from one row.

A continuous variable is first replaced by its distance from a bound, or from `u·y` where a binary y
switches it. Rounding the row that results then gives the flow covers too: H. Marchand and
L. A. Wolsey, "Aggregation and mixed integer rounding to solve MIPs".
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, sums_by
from lagdual.core.budget import charge
from lagdual.model.linear import SOLVER_TOL, LinearModel
from lagdual.model.switches import switch_rows

# A cut must be violated by this much, as a distance. A round has at most so many.
_LEAST_VIOLATION, _MOST_CUTS, _MOST_ROWS = 1e-3, 30, 200
_MOST_DIVISORS, _LARGEST_QUOTIENT = 8, 1e6
_ROW_WORK = 4e-4


class Inequality(NamedTuple):
    """`values @ x[variables] <= limit`."""

    variables: Ints
    values: Floats
    limit: float


class RoundingCuts:
    def __init__(self, linking: LinearModel, blocks: LinearModel) -> None:
        """The cuts come from the `linking` rows. `blocks` has the others, on the same variables."""
        lower, upper = np.ceil(linking.lower - SOLVER_TOL), np.floor(linking.upper + SOLVER_TOL)
        lower, upper = np.where(linking.integer, [lower, upper], [linking.lower, linking.upper])
        self.model = replace(linking, lower=lower, upper=upper)
        switch, entry = switch_rows(blocks)
        row, column, width = blocks.entry_row, blocks.matrix.indices, len(linking.cost)
        room = -sums_by(row, entry.clip(max=0), len(switch))
        self._switch, self._most = np.full(width, -1), np.full(width, np.inf)
        flows = np.flatnonzero((entry > 0) & ~linking.integer[column])
        for k in flows[np.argsort(-room[row[flows]] / entry[flows], kind="stable")].tolist():
            self._switch[column[k]], self._most[column[k]] = switch[row[k]], room[row[k]] / entry[k]
        self._most = np.minimum(self._most, linking.upper)
        signs = np.array([-1.0, 1.0])[:, None]
        limits = (signs * [linking.row_lower, linking.row_upper]).ravel()
        matrix = sp.csr_array(sp.vstack([-linking.matrix, linking.matrix]))
        is_mixed = ~linking.integer[matrix.indices] | (np.abs(matrix.data) != 1)
        is_used = np.isfinite(limits) & (
            sums_by(
                np.repeat(np.arange(len(limits)), np.diff(matrix.indptr)), is_mixed, len(limits)
            )
            > 0
        )
        self._rows, self._limits = matrix[is_used], limits[is_used]
        self._capacity = total_capacity(linking, blocks)

    def violated_by(self, x: Floats) -> list[Inequality]:
        return self.from_rows(self.tight_rows(x), x)

    def tight_rows(self, x: Floats) -> list[Inequality]:
        rows = self._rows
        slack = (self._limits - rows @ x) / (abs(rows) @ np.abs(x) + 1e-100)
        bases = [*self._capacity]
        for k in np.argsort(slack, kind="stable")[:_MOST_ROWS].tolist():
            if slack[k] < 0.1:
                own = slice(*rows.indptr[k : k + 2])
                bases.append(Inequality(rows.indices[own], rows.data[own], self._limits[k]))
        return bases

    def from_rows(self, bases: list[Inequality], x: Floats) -> list[Inequality]:
        """The cuts that x violates most, each from one of these valid inequalities."""
        found: list[tuple[float, int, Inequality]] = []
        charge(_ROW_WORK * len(bases))
        for base in bases:
            for cut in self._from_row(base, x):
                excess = cut.values @ x[cut.variables] - cut.limit
                if excess > _LEAST_VIOLATION * (length := np.linalg.norm(cut.values)):
                    found.append((-float(excess / (length + 1e-300)), len(found), cut))
        return [cut for *_, cut in sorted(found)[:_MOST_CUTS]]

    def _from_row(self, base: Inequality, x: Floats) -> Iterator[Inequality]:
        """Write the row as `a @ z - s <= b`, with integers z and s ≥ 0, and cut that."""
        model, width = self.model, len(x)
        is_real = ~model.integer[base.variables]
        real, weight = base.variables[is_real], base.values[is_real]
        switch, lower = self._switch[real], model.lower[real]
        upper = np.where(switch >= 0, self._most[real], model.upper[real])
        if (np.isinf(lower) & np.isinf(upper)).any():
            return
        top = np.where(switch >= 0, np.nan_to_num(upper, posinf=0.0) * x[switch], upper)
        is_high = top - x[real] < x[real] - lower + 1e-9 * (weight > 0)
        end, is_switched = np.where(is_high, upper, lower), is_high & (switch >= 0)
        full = sums_by(base.variables[~is_real], base.values[~is_real], width)
        full += sums_by(switch[is_switched], (weight * end)[is_switched], width)
        # s is minus the sum of those distances that lower the left side. The others are dropped.
        is_kept = (weight > 0) == is_high
        slack = -sums_by(real[is_kept], weight[is_kept], width)
        slack += sums_by(
            switch[is_kept & is_switched], (weight * end)[is_kept & is_switched], width
        )
        offset = float((weight * end)[is_kept & ~is_switched].sum())
        integers = np.flatnonzero(full)
        least, most, value = model.lower[integers], model.upper[integers], x[integers]
        if not len(integers) or (np.isinf(least) & np.isinf(most)).any():
            return
        limit = base.limit - float((weight * end)[~is_switched].sum())
        limit += 1e-9 * (abs(limit) + np.abs(full[integers]).max())  # as a solution is allowed
        for values, side, factor in (
            *_rounded(
                full[integers], limit, value, least, most, max(float(slack @ x) + offset, 0.0)
            ),
            *(() if is_kept.any() else _cover(full[integers], limit, value, least, most)),
        ):
            cut = sums_by(integers, values, width) - factor * slack
            used = np.flatnonzero(cut)
            yield Inequality(used, cut[used], side + factor * offset)


def _rounded(
    a: Floats, b: float, x: Floats, lower: Floats, upper: Floats, slack: float
) -> Iterator[tuple[Floats, float, float]]:
    """The best mixed-integer rounding, as coefficients, a limit and the factor of the slack."""
    is_high = upper - x < x - lower
    end, sign = np.where(is_high, upper, lower), np.where(is_high, -1.0, 1.0)
    z, a, b = sign * (x - end), sign * a, b - float(a @ end)
    inner = np.argsort(-z, kind="stable")[: min(np.count_nonzero(z > 1e-6), _MOST_DIVISORS)]
    divisor = (np.abs(a[inner])[:, None] / [1, 2, 4, 8]).reshape(-1, 1)
    divisor = divisor[divisor[:, 0] * _LARGEST_QUOTIENT > max(np.abs(a).max(), abs(b))]
    divisor = divisor[np.abs((b / divisor[:, 0]) % 1 - 0.5) < 0.49]
    if not len(divisor):
        return
    rest = (b / divisor) % 1
    values = np.floor(a / divisor) + ((a / divisor) % 1 - rest).clip(0) / (1 - rest)
    side, factor = np.floor(b / divisor[:, 0]), 1 / (divisor * (1 - rest))[:, 0]
    length = np.sqrt((values**2).sum(axis=1) + (factor * (slack > 0)) ** 2) + 1e-300
    best = int(((values @ z - factor * slack - side) / length).argmax())
    yield sign * values[best], side[best] + float(sign * values[best] @ end), factor[best]


def _cover(
    a: Floats, b: float, x: Floats, lower: Floats, upper: Floats
) -> Iterator[tuple[Floats, float, float]]:
    """A lifted cover of binaries: E. Balas, "Facets of the knapsack polytope"."""
    if (lower != 0).any() or (upper != 1).any():
        return
    sign, is_flipped = np.sign(a), a < 0
    z, weight, room = np.where(is_flipped, 1 - x, x), np.abs(a), b - a[is_flipped].sum()
    order = np.argsort((1 - z) / weight, kind="stable")
    count = int(np.searchsorted(np.cumsum(weight[order]), room, side="right")) + 1
    if count > len(order) or room < 0:
        return
    cover = order[:count].tolist()
    for item in sorted(cover, key=z.item):  # Make it minimal.
        if weight[cover].sum() - weight[item] > room:
            cover.remove(item)
    values = np.searchsorted(np.cumsum(-np.sort(-weight[cover])), weight, side="right") * 1.0
    values[cover] = 1.0
    yield sign * values, len(cover) - 1 - values[is_flipped].sum(), 0.0


def total_capacity(linking: LinearModel, blocks: LinearModel) -> list[Inequality]:
    """The row that the open switches must have room for all demand, if the model implies one."""
    switch, entry = switch_rows(blocks)
    row, column, width = blocks.entry_row, blocks.matrix.indices, len(linking.cost)
    # Each switch gives its longest row.
    longest = np.argsort(-np.diff(blocks.matrix.indptr), kind="stable")
    is_chosen = np.isin(row, longest[np.unique(switch[longest], return_index=True)[1]])
    total = sums_by(column, entry * is_chosen, width)
    rows, variables, values = linking.entry_row, linking.matrix.indices, linking.matrix.data
    is_odd = (values <= 0) | (total[variables] <= 0)
    is_demand = (linking.row_lower > 0) & (sums_by(rows, is_odd, len(linking.row_lower)) == 0)
    uses = np.bincount(variables[is_demand[rows]], minlength=width)
    rate = np.full(len(is_demand), np.inf)
    own = is_demand[rows]
    np.minimum.at(rate, rows[own], (total[variables] / uses[variables].clip(1))[own] / values[own])
    is_demand &= np.isfinite(rate)
    demand, switches = (
        float(rate[is_demand] @ linking.row_lower[is_demand]),
        np.flatnonzero(total < 0),
    )
    return [Inequality(switches, total[switches], -demand)] if demand > 0 else []

"""The Benders master problem, whose optimal value is the proven bound.

It minimizes Σ θ_t over the first stage x, subject to the optimality cuts θ_t >= a + g·x and the
feasibility cuts 0 >= a + g·x. Its LP stays warm, and holds only the cuts that were tight lately.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.benders.cut_pool import CutPool
from lagdual.core.arrays import EPSILON, Floats, Ints, sums_by
from lagdual.core.budget import charge
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs import row_scales
from lagdual.solvers.highs_rows import RowProgram
from lagdual.solvers.highs_run import SolverStatus

# The LP is built anew when the objective's size, or a variable's, has changed by this factor.
_DRIFT = 100.0
# A cut leaves the LP once it has been slack in so many solves.
_IDLE_SOLVES = 3
# The most feasibility cuts that enter the LP in one round, beyond one for each term.
_MOST_ENTERING = 20
# For a variable with no bound, a reduced cost within this fraction of its terms counts as zero.
_TOLERATED = 1e-9
# A small dual has the rounding error of one of this size.
_BLUR = 1e-2
_ROUNDING = 16 * EPSILON
_ROUND_WORK = 2e-4


class Minimum(NamedTuple):
    """The LP's solution. `bound` is recomputed from its duals, by weak duality."""

    status: SolverStatus
    bound: float = -math.inf
    x: Floats = np.zeros(0)
    reduced: Floats = np.zeros(0)
    """The reduced costs that go with `bound`."""
    row_duals: Floats = np.zeros(0)
    """Those of the first stage's own rows."""
    cuts: Ints = np.zeros(0, np.int64)
    weight: Floats = np.zeros(0)
    """Of those cuts in the pool. Each term's weights sum to 1."""


class Proof(NamedTuple):
    """The duals of a `Minimum`, which outlast changes of the pool."""

    cuts: Cuts
    weight: Floats
    owner: Ints
    row_duals: Floats


class BendersMaster:
    def __init__(self, first: LinearModel, terms: int, units: Floats) -> None:
        self.first, self.terms, self.width = first, terms, len(first.cost)
        self.pool = CutPool(self.width, terms)
        self.count = self.feasibility_cuts = 0
        """How many cuts have been made, and how many of them are feasibility cuts."""
        self._has_cut = np.zeros(terms, bool)
        self._working: Ints = np.zeros(0, np.int64)
        self._solves = 0
        self._least_units = units
        self._units = np.ones(self.width + terms)  # of x, and then of θ
        self._row_scale = np.ones(len(first.row_lower))
        self._by_column = first.matrix.T, first.absolute_matrix.T
        self._program: RowProgram | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_program": None}

    def add(self, cuts: Cuts, owner: Ints | None = None) -> None:
        new = self.pool.add(cuts, cuts.term if owner is None else owner, self._solves)
        is_optimality = new.term != FEASIBILITY
        self._has_cut[new.term[is_optimality]] = True
        self.count += len(new)
        self.feasibility_cuts += len(new) - int(np.count_nonzero(is_optimality))

    def is_complete(self) -> bool:
        """Whether every term has an optimality cut."""
        return bool(self._has_cut.all())

    def solve_lp(
        self, near: Floats, size: float, deadline: float, box: float = math.inf
    ) -> Minimum:
        """Solve the LP relaxation. `near` is a likely solution, and `size` the value's magnitude.

        With a finite `box`, it is solved within that distance of `near`, and gives no bound.
        """
        self._rescale(near, size)
        best = self.pool.at(near)[2]
        self._include(best[best >= 0])
        first = self.first
        lower, upper = np.maximum(first.lower, near - box), np.minimum(first.upper, near + box)
        minimum = self.solve_within(lower, upper, deadline)
        return minimum if box == math.inf else minimum._replace(bound=-math.inf)

    def solve_within(
        self, lower: Floats, upper: Floats, deadline: float, cutoff: float = math.inf
    ) -> Minimum:
        """Solve within these bounds, or until the cutoff is reached. `solve_lp` must come first."""
        program = self.restrict(lower, upper)
        self._solves += 1
        self._drop_idle_cuts()
        is_cold = was_cold = False
        while True:
            charge(_ROUND_WORK)
            status, is_cold = program.solve(deadline - time.perf_counter(), is_cold), False
            if status is SolverStatus.INFEASIBLE:
                if self._proves_empty(program.infeasibility_ray(), lower, upper):
                    return Minimum(status, math.inf)
                if was_cold:
                    return Minimum(SolverStatus.FAILED)
                is_cold = was_cold = True
                continue
            if status is SolverStatus.OPTIMAL:
                solution, duals = program.solution()
                x, height = np.split(self._units * solution, [self.width])
                binding = self._working[duals[len(self._row_scale) :] != 0]
                self.pool.last_used[binding] = self._solves
                is_late = time.perf_counter() > deadline
                is_cut_off = height.sum() >= cutoff and self.is_complete()
                if not (is_late or is_cut_off) and self._include(self._violated(x, height)):
                    continue
                minimum = self._proof(duals, x, lower, upper)
                if minimum.bound > -math.inf or not self.is_complete():
                    if is_cut_off and minimum.bound < cutoff and not is_late:
                        cutoff = math.inf
                        continue
                    return minimum
                status = SolverStatus.UNBOUNDED
            if status is not SolverStatus.UNBOUNDED or not self._include(np.arange(len(self.pool))):
                return Minimum(status)

    def restrict(self, lower: Floats, upper: Floats) -> RowProgram:
        """Give x these bounds in the LP. A θ with no cut is held at zero."""
        free = np.where(self._has_cut, np.inf, 0.0)
        ends = np.concatenate((lower, -free)), np.concatenate((upper, free))
        assert self._program is not None
        self._program.set_bounds(ends[0] / self._units, ends[1] / self._units)
        return self._program

    def values_with(self, column: int, sides: list[tuple[float, float]]) -> list[float]:
        """Unproven values of the latest LP, with each of these bounds on an integer variable."""
        assert self._program is not None
        return [self._unit * value for value in self._program.values_with(column, sides)]

    def proof_of(self, minimum: Minimum) -> Proof:
        used = minimum.weight > 0
        cuts = minimum.cuts[used]
        return Proof(
            self.pool.cuts.take(cuts),
            minimum.weight[used],
            self.pool.owner[cuts],
            minimum.row_duals,
        )

    def value_at(self, x: Floats) -> float:
        """The cuts' lower bound on the cost of x: inf if x violates a feasibility cut."""
        values, height, _ = self.pool.at(x)
        is_outside = (values[self.pool.cuts.term == FEASIBILITY] > 1e-7).any()
        return math.inf if is_outside else float(height.sum())

    def include_at(self, x: Floats) -> None:
        """Add the cuts that are highest or violated at x to the LP."""
        self._include(self._violated(x, np.full(self.terms, -np.inf)))

    def as_model(self, lower: Floats, upper: Floats) -> tuple[LinearModel, Floats]:
        """The LP as it is now, within these bounds too; and the units of its x and its θ."""
        start, column, entry, limit = self._scaled_rows(self._working)
        rows = sp.csr_array((entry, column, start), (len(limit), len(self._units)))
        model, of_x = self._scaled_model(), slice(self.width)
        np.maximum(model.lower[of_x], lower / self._units[of_x], out=model.lower[of_x])
        np.minimum(model.upper[of_x], upper / self._units[of_x], out=model.upper[of_x])
        return model.with_rows(rows, np.full(len(limit), -np.inf), limit), self._units

    def forget(self, most_entries: int) -> None:
        """Once the pool has more entries, drop half of that, the longest unused cuts first."""
        pool = self.pool
        if len(pool.cuts.slope) > most_entries:
            order = np.argsort(-pool.last_used, kind="stable")
            is_kept = np.empty(len(pool), bool)
            is_kept[order] = np.cumsum(np.diff(pool.cuts.start)[order]) <= most_entries // 2
            is_kept[self._working] = True
            pool.retain(is_kept)
            self._working = (np.cumsum(is_kept) - 1)[self._working]

    @property
    def _unit(self) -> float:
        return float(self._units[-1])

    def _proof(self, duals: Floats, x: Floats, lower: Floats, upper: Floats) -> Minimum:
        """The bound that the LP's duals prove."""
        rows, term = len(self._row_scale), self.pool.cuts.term[self._working]
        # θ is free, so the weights of its cuts must sum to exactly 1.
        total = sums_by(term + 1, np.maximum(-duals[rows:], 0.0), self.terms + 1)
        total[0] = 1 / self._unit
        if not (self.is_complete() and total.all()):
            return Minimum(SolverStatus.OPTIMAL, x=x)
        scale = np.concatenate((self._unit * self._row_scale, 1 / total[term + 1]))
        return self._lagrangian(duals, scale, x, lower, upper)

    def _proves_empty(self, ray: Floats | None, lower: Floats, upper: Floats) -> bool:
        scale = np.r_[self._row_scale, self.pool.cuts.term[self._working] == FEASIBILITY]
        if ray is None or not (largest := np.abs(ray[scale > 0]).max(initial=0.0)):
            return False
        return self._lagrangian(ray / largest, scale, np.zeros(self.width), lower, upper).bound > 0

    def _lagrangian(
        self, duals: Floats, scale: Floats, x: Floats, lower: Floats, upper: Floats
    ) -> Minimum:
        """The least value within the bounds of the LP's rows times `scale * duals`."""
        first, rows = self.first, len(self._row_scale)
        limit = np.concatenate((first.row_upper, -self.pool.cuts.offset[self._working]))
        limit[:rows] = np.where(duals[:rows] > 0, first.row_lower, first.row_upper)
        is_wrong = np.isinf(limit)
        is_wrong[rows:] = duals[rows:] > 0
        sizes = scale * (np.abs(duals) + _BLUR * (duals != 0))
        duals, limit = np.where(is_wrong, 0.0, [scale * duals, limit])
        reduced, size = self.pool.combined(self._working, -duals[rows:], sizes[rows:])
        if rows:
            reduced -= self._by_column[0] @ duals[:rows]
            size += self._by_column[1] @ sizes[:rows]
        best = np.where(reduced > 0, lower, upper)
        is_noise = np.abs(reduced) <= np.where(np.isinf(best), _TOLERATED, 1e-15) * size
        best = np.where(is_noise, x, best)
        summed = np.abs(duals) @ np.abs(limit) + np.abs(reduced) @ np.abs(best)
        bound = float(duals @ limit + reduced @ best - _ROUNDING * summed)
        reduced[is_noise] = 0.0
        weights = duals[:rows], self._working, -duals[rows:]
        return Minimum(SolverStatus.OPTIMAL, bound, x, reduced, *weights)

    def _violated(self, x: Floats, height: Floats) -> Ints:
        """Each term's highest cut if that is above θ, and the most violated feasibility cuts."""
        values, model, best = self.pool.at(x)
        outside = np.flatnonzero((values > 1e-9) & (self.pool.cuts.term == FEASIBILITY))
        if len(outside) > (most := _MOST_ENTERING + self.terms):
            outside = outside[np.argsort(-values[outside], kind="stable")[:most]]
        return np.concatenate((best[model > height + 1e-8 * self._unit], outside))

    def _rescale(self, near: Floats, size: float) -> None:
        """Rebuild the LP if need be, in units that keep the solver's tolerances far below ours."""
        of_x = np.where(self.first.integer, 1.0, np.maximum(self._least_units, 1e-3 * np.abs(near)))
        units = np.exp2(np.log2(np.r_[of_x, np.full(self.terms, 1e-2 * size / self.terms)]).round())
        if self._program is None or np.abs(np.log(units / self._units)).max() >= math.log(_DRIFT):
            self._units, working = units, self._working
            self._row_scale = np.ones(len(self._row_scale))
            self._row_scale = row_scales(self._scaled_model())
            self._program, self._working = RowProgram(self._scaled_model()), working[:0]
            self._include(working)

    def _scaled_model(self) -> LinearModel:
        first, units, scale = self.first, self._units, self._row_scale
        model = first.padded(len(first.row_lower), self.width + self.terms)
        free = np.where(self._has_cut, np.inf, 0.0)
        return replace(
            model,
            matrix=sp.csr_array(sp.diags_array(scale) @ model.matrix @ sp.diags_array(units)),
            row_lower=scale * first.row_lower,
            row_upper=scale * first.row_upper,
            cost=np.r_[np.zeros(self.width), np.ones(self.terms)],
            constant=0.0,
            lower=np.r_[first.lower, -free] / units,
            upper=np.r_[first.upper, free] / units,
        )

    def _scaled_rows(self, chosen: Ints) -> tuple[Ints, Ints, Floats, Floats]:
        """The cuts as compressed rows of the LP, and their upper limits."""
        cuts = self.pool.cuts.take(chosen)
        is_priced = cuts.term != FEASIBILITY
        scale = np.where(is_priced, 1 / self._unit, 1.0)
        start = cuts.start + np.concatenate(([0], np.cumsum(is_priced)))
        column, entry = np.empty(start[-1], np.int64), np.full(start[-1], -1.0)
        is_slope, last = np.ones(start[-1], bool), start[1:][is_priced] - 1
        is_slope[last], column[last] = False, self.width + cuts.term[is_priced]
        column[is_slope] = cuts.index
        entry[is_slope] = cuts.slope * self._units[cuts.index] * scale.repeat(np.diff(cuts.start))
        return start, column, entry, -scale * cuts.offset

    def _include(self, chosen: Ints) -> bool:
        """Add these cuts to the LP. Returns whether any was new to it."""
        if not len(chosen):
            return False
        is_new = np.ones(len(self.pool), bool)
        is_new[self._working] = False
        self.pool.last_used[chosen] = self._solves
        if len(chosen := chosen[is_new[chosen]]):
            assert self._program is not None
            self._program.add_rows(*self._scaled_rows(chosen))
            self._working = np.concatenate((self._working, chosen))
        return bool(len(chosen))

    def _drop_idle_cuts(self) -> None:
        """HiGHS starts afresh after any change of its rows, so they go many at a time."""
        is_idle = self.pool.last_used[self._working] < self._solves - _IDLE_SOLVES
        if 4 * np.count_nonzero(is_idle) > len(is_idle) + 20:
            assert self._program is not None
            is_idle &= self._program.slack_rows()[len(self._row_scale) :]
            self._program.delete_rows(len(self._row_scale) + np.flatnonzero(is_idle))
            self._working = self._working[~is_idle]

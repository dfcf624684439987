"""The Benders master problem, whose optimal value is the proven bound.

It minimizes Σ θ_t over the first stage x, subject to the optimality cuts θ_t >= a + g·x and the
feasibility cuts 0 >= a + g·x.
"""

import math
import time
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solve_mip

# The LP is built anew when the objective's size, or a variable's, has changed by this factor.
_DRIFT = 100.0


class Minimum(NamedTuple):
    status: SolverStatus
    bound: float = -math.inf
    points: tuple[Floats, ...] = ()
    """The solutions found, with the best one last."""


class BendersMaster:
    """Stores every cut of a run. A cut enters the LP only once a solution violates it."""

    def __init__(self, first: LinearModel, terms: int, units: Floats) -> None:
        self.first, self.terms, self.width = first, terms, len(first.cost)
        self.cuts = Cuts.none()
        self.count = self.feasibility_cuts = 0
        self.owner: Ints = np.zeros(0, np.int64)
        """By cut: its term, or for a feasibility cut that of the subproblem behind it, if any."""
        self._arrived: list[Cuts] = []
        self._known: set[tuple[int, float, float]] = set()
        self._probe = np.random.default_rng(0).uniform(1, 2, self.width)
        self._rows = sp.csr_array((0, self.width))
        self._working: Ints = np.zeros(0, np.int64)
        self._least_units = units
        self._units = np.ones(self.width + terms)  # of x, and then of θ
        self._lp: LinearModel = first
        self._program: LinearProgram | None = None

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_program": None}

    def add(self, cuts: Cuts, owner: Ints | None = None) -> None:
        """Store the new cuts. A repeat is known by its term, its offset and a random projection."""
        marks = cuts.matrix(self.width) @ self._probe
        keys = list(zip(cuts.term.tolist(), cuts.offset.tolist(), marks.tolist(), strict=True))
        new = np.array([k for k, key in enumerate(keys) if key not in self._known], np.int64)
        self._known.update(keys)
        self._arrived.append(cuts.take(new))
        self.owner = np.append(self.owner, (cuts.term if owner is None else owner)[new])
        self.count += len(new)
        self.feasibility_cuts += int(np.count_nonzero(cuts.term[new] == FEASIBILITY))

    def is_complete(self) -> bool:
        """Whether every term has an optimality cut. One call gives them to all terms at once."""
        return self.count > self.feasibility_cuts

    def solve_lp(
        self, near: Floats, size: float, deadline: float, box: float = math.inf
    ) -> Minimum:
        """Solve the master's LP relaxation. `size` is the objective's magnitude.

        With a finite `box`, it is solved within that distance of `near`, and gives no bound.
        """
        self._rescale(near, size)
        self._include(self._highest(near)[1])
        while True:
            outcome, program = self._solve_once(near, box, deadline)
            if outcome is SolverStatus.OPTIMAL and program.may_be_unbounded:
                outcome = SolverStatus.UNBOUNDED
            if outcome is SolverStatus.UNBOUNDED and len(self._working) < self.count:
                self._include(np.arange(self.count))
                continue
            if outcome is not SolverStatus.OPTIMAL:
                return Minimum(outcome)
            solution = self._units * program.solution()
            if time.perf_counter() > deadline or not self._include(self._violated(solution)):
                is_proof = self.is_complete() and box == math.inf
                bound = self._unit * program.bound if is_proof else -math.inf
                return Minimum(outcome, bound, (solution[: self.width],))

    def solve_integer(
        self, incumbent: Floats | None, gap: float, tolerance: float, deadline: float
    ) -> Minimum:
        """Solve the master as a MIP, to an absolute gap. Call `solve_lp` first."""
        start = None
        if incumbent is not None:
            values, highest = self._highest(incumbent)
            self._include(highest)
            start = np.r_[incumbent, values] / self._units
        while True:
            model, time_left = self._lp, deadline - time.perf_counter()
            limits: Any = {"gap": gap / self._unit, "time_left": time_left, "tolerance": tolerance}
            # Cuts carry rounding errors, so only the first stage's own rows must hold exactly.
            own = np.arange(len(self.first.row_lower))
            result = solve_mip(model, model.cost, start=start, checked_rows=own, **limits)
            solutions = [self._units * each for each in result.solutions]
            added = [self._include(self._violated(each)) for each in solutions]
            if not any(added[-1:]) or result.outcome is not SolverStatus.OPTIMAL:
                bound = self._unit * result.bound if self.is_complete() else -math.inf
                return Minimum(result.outcome, bound, tuple(x[: self.width] for x in solutions))

    def duals(self, near: Floats, size: float) -> sp.csr_array | None:
        """Each term's slopes, weighted by the LP's duals. They suffice to prove its bound again."""
        if self.solve_lp(near, size, math.inf).bound == -math.inf or self._program is None:
            return None
        (cuts, rows), working, prices = self.joined(), self._working, self._program.row_duals()
        if prices is None:
            return None
        weight = -prices[len(self.first.row_lower) :]
        weight *= np.where(cuts.term[working] == FEASIBILITY, self._unit, 1.0)
        used = (weight > 0) & (self.owner[working] >= 0)
        places = self.owner[working][used], working[used]
        return sp.csr_array((weight[used], places), (self.terms, len(cuts))) @ rows

    def include_at(self, x: Floats) -> None:
        """Add the cuts that are highest or violated at x to the LP."""
        self._include(self._highest(x)[1])

    def joined(self) -> tuple[Cuts, sp.csr_array]:
        """All the cuts, and the matrix of their slopes."""
        if self._arrived:
            self.cuts, self._arrived = Cuts.join([self.cuts, *self._arrived]), []
            self._rows = self.cuts.matrix(self.width)
        return self.cuts, self._rows

    def _highest(self, x: Floats) -> tuple[Floats, Ints]:
        """Each term's model at x; and the cuts that attain it or that x violates."""
        cuts, rows = self.joined()
        values = cuts.offset + rows @ x
        highest = np.full(self.terms + 1, -np.inf)
        np.maximum.at(highest, cuts.term, values)
        chosen = np.flatnonzero((values == highest[cuts.term]) & (cuts.term != FEASIBILITY))
        chosen = chosen[np.unique(cuts.term[chosen], return_index=True)[1]]
        violated = np.flatnonzero((cuts.term == FEASIBILITY) & (values > 0))
        return highest[:-1], np.r_[chosen, violated]

    def _violated(self, solution: Floats) -> Ints:
        values, highest = self._highest(solution[: self.width])
        is_low = np.append(values > solution[self.width :] + 1e-8 * self._unit, True)
        return highest[is_low[self.cuts.term[highest]]]

    @property
    def _unit(self) -> float:
        return float(self._units[-1])

    def _rescale(self, near: Floats, size: float) -> None:
        """Rebuild the LP if need be, in units that keep the solver's tolerances far below ours."""
        first = self.first
        of_x = np.where(first.integer, 1.0, np.maximum(self._least_units, 1e-3 * np.abs(near)))
        units = np.exp2(np.log2(np.r_[of_x, np.full(self.terms, 1e-2 * size / self.terms)]).round())
        free = np.full(self.terms, np.inf if self.is_complete() else 0.0)
        is_current = self._program is not None and self._lp.upper[-1] == free[0]
        if is_current and np.abs(np.log(units / self._units)).max() < math.log(_DRIFT):
            return
        self._units, self._program, working = units, None, self._working
        model = first.padded(len(first.row_lower), self.width + self.terms)
        self._lp = replace(
            model,
            matrix=sp.csr_array(model.matrix @ sp.diags_array(units)),
            cost=np.r_[np.zeros(self.width), np.ones(self.terms)],
            lower=np.r_[first.lower, -free] / units,
            upper=np.r_[first.upper, free] / units,
        )
        self._working = working[:0]
        self._include(working)

    def _include(self, chosen: Ints) -> bool:
        """Add these cuts to the LP. Returns whether any was new to it."""
        (cuts, rows), chosen = self.joined(), np.setdiff1d(chosen, self._working)
        if not len(chosen):
            return False
        term = cuts.term[chosen]
        modelling = np.flatnonzero(term != FEASIBILITY)
        scale = np.where(term == FEASIBILITY, 1.0, 1 / self._unit)
        shape = len(chosen), self.terms
        epigraph = sp.csr_array((-np.ones(len(modelling)), (modelling, term[modelling])), shape)
        slopes = sp.diags_array(scale) @ rows[chosen] @ sp.diags_array(self._units[: self.width])
        added = sp.hstack([slopes, epigraph], format="csr")
        self._lp = model = replace(
            self._lp,
            matrix=sp.csr_array(sp.vstack([self._lp.matrix, added], format="csr")),
            row_lower=np.r_[self._lp.row_lower, np.full(len(chosen), -np.inf)],
            row_upper=np.r_[self._lp.row_upper, -scale * cuts.offset[chosen]],
        )
        self._working = np.r_[self._working, chosen]
        if self._program is not None:
            self._program.extend(model)
        return True

    def _solve_once(
        self, near: Floats, box: float, deadline: float
    ) -> tuple[SolverStatus, LinearProgram]:
        if box < math.inf:
            free = np.full(self.terms, np.inf)
            lower = np.maximum(self._lp.lower, np.r_[near - box, -free] / self._units)
            upper = np.minimum(self._lp.upper, np.r_[near + box, free] / self._units)
            program = LinearProgram(replace(self._lp, lower=lower, upper=upper))
        else:
            program = self._program = self._program or LinearProgram(self._lp)
        program.set_cost(self._lp.cost)
        return program.solve(deadline - time.perf_counter()), program

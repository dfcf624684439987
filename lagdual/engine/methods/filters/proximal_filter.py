"""E. Karas, A. Ribeiro, C. Sagastizábal and M. Solodov, "A bundle-filter method for nonsmooth
convex constrained optimization". The numbers are those of its Algorithm 1."""

import math
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, length
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.errors import UnsupportedError
from lagdual.core.inspection import Kind
from lagdual.core.status import Status, Termination
from lagdual.engine.master.tangent.linear import LinearMaster
from lagdual.engine.master.tangent.program import Program, Solution
from lagdual.engine.master.tangent.quadratic import Curvature, solve_quadratic
from lagdual.engine.methods.filters.state import FilterState
from lagdual.engine.methods.filters.visit import Visit
from lagdual.engine.methods.quasi_newton import lengthening
from lagdual.engine.protocol import Start

_INFEASIBILITY_RATIO = 0.5  # m₂
# t stays within these multiples of its first value.
_T_RANGE = 1e-10, 1e30
# A row's scale grows toward this multiple of its multiplier, by at most this factor at a time. The
# second number limits its growth in all.
_MARGIN, _MOST_GROWTH = 10, 1e6
# The paper keeps t between 1 and 100. Here the unit is the first t.
_REVERSAL_RANGE = 100
# An aggregate is a poor model far away, so t shrinks by this factor after a poor step on one.
_AFTER_MERGING = 0.7
_MOST_RETRIES = 4
_NO_INTERIOR = Termination(
    Status.STALLED,
    "The constraints seem to have no interior, which this method needs: use method='filter'.",
)


class ProximalFilterState(FilterState):
    """Proximal steps on the improvement function max(f − f(x), c), with the rows of c scaled.

    t is 1/μ, and `excess` is c⁺(x). Step 3, the stopping test, is the driver's.
    """

    tilted, sums_terms = False, True
    has_merged = False

    def __init__(self, settings: Any, oracle: Any, start: Start) -> None:
        super().__init__(settings, oracle, start)
        for each in self.oracle.constraints.constraints if self.oracle.constraints else ():
            if (each.lower == each.upper).any():
                raise UnsupportedError(
                    f"{each.name} is an equality, but this method needs an interior: "
                    "use method='filter', or a LinearConstraint"
                )

    def _prepare(self, distance: float) -> None:
        """Step 0: choose the first t."""
        self.first_t = self.least_t = self.t = self.settings.step or distance / self.steepness / 2
        self.step, self.gain, self.objective_weight = np.zeros(0), 0.0, 1.0
        self.weights = self.scales.copy()
        """The rows' scales in the improvement function. The filter keeps the first ones."""
        self.prices = 0 * self.scales

    def _propose(self, deadline: float) -> list[Solution] | None:
        """Step 2: solve the QP on the model (10)."""
        planes, (program, factors) = self.planes, self._program()
        if (solution := self._solve(program, deadline)) is None:
            return None
        self.step, weights = solution.step, factors * solution.weights
        planes.weigh(weights)
        excess, totals = self._excess(self.here), planes.by_function(weights)
        self.gain = excess - program.model(self.step)
        self.predicted = self.gain - length(self.step) ** 2 / (2 * self.t)  # δ, by (13)
        self.point = self.domain.clip(self.here.point + self.step)
        self.objective_weight, self.prices = float(totals[0]), totals[1:]
        if self.predicted < 1e-2 * excess and not self._is_feasible(self.here):
            return None  # The violation may be at its least.
        solutions: list[Solution | None] = [solution]
        if self.negligible_steps:  # An LP's aggregate may lack the rounding of the QP's.
            solutions.append(LinearMaster().solve(program._replace(radius=self.radius), deadline))
        found = (self._of_objective(each, factors) for each in solutions if each is not None)
        return [each for each in found if each is not None]

    def _of_objective(self, solution: Solution, factors: Floats) -> Solution | None:
        """Turn an aggregate of the improvement function into one of f, if f has weight in it."""
        step, weights, at_centre, slope, linear_multipliers = solution
        # Lowered planes hold only nearby, and huge multipliers would magnify their error.
        weights, least = factors * weights, 1e-12 if self.start.convex else 1e-5
        if (of_f := float(self.planes.by_function(weights)[0])) < least:
            return None
        at_centre = self.value + at_centre / of_f
        return Solution(step, weights / of_f, at_centre, slope / of_f, linear_multipliers / of_f)

    def _solve(self, program: Program, deadline: float) -> Solution | None:
        for _ in range(_MOST_RETRIES):
            solution = solve_quadratic(program, Curvature.scalar(1 / self.t), deadline)
            if solution and program.model(solution.step) <= program.model(0 * solution.step):
                break
            self._set_t(self.t / 10)  # Rounding has spoilt the step, and it grows with t.
        return solution

    def _judge(self, trial: Visit) -> Kind:
        """Steps 4, 5 and 8: a serious step, restoration or a null step. `here` is step 1's pair."""
        here, pair, excess = self.pair(self.here), self.pair(trial), self._excess(self.here)
        allowed = excess - self.settings.descent * self.predicted + self.rounding
        rise = trial.value - self.value
        improvement = max(rise, float((self.weights * trial.rows).max(initial=-math.inf)))
        ratio = (excess - improvement) / self.gain if self.gain > 0 else 0.0
        # Step 4: (14) or (15), outside the forbidden region.
        enough = excess > _INFEASIBILITY_RATIO * self.predicted or rise <= allowed
        if enough and self.filter.accepts(pair, here):
            if rise >= 0:  # Step 8: a c⁺-iteration.
                self.filter.add(here)
            self._set_t(self._after_serious_step(trial, ratio))
            self._accept(trial)
            self._reweigh()
            return "serious"
        if improvement <= allowed and here.violation > 0:  # Step 5: (16).
            self._begin_restoration()
            return "trial"
        cuts_off = excess - self._program()[0].model(self.step) < self.gain / 2
        if not cuts_off or (ratio < -3 and self.settings.step_rule == "adaptive"):
            self._set_t(self.t / 2)
        return "null"

    def _is_restored(self, deadline: float) -> bool:
        """Whether step 6 is done."""
        return self.pair(self.here).violation <= self.filter.safe_violation() / 2

    def _make_room(self) -> None:
        """Step 7: keep at most `max_cuts` planes, aggregating the active ones if need be."""
        most, planes = self.settings.max_cuts, self.planes
        if most is None:
            super()._make_room()
            return
        room = max(most - 1 - len(self._rows_to_add(self.here)), 1)
        modelling = planes.owner != FEASIBILITY
        pinned = np.r_[planes.key[~modelling], self.pinned[: len(self.pinned) * planes.is_local]]
        active = modelling & (planes.weight > 0) & ~np.isin(planes.key, pinned)
        self.has_merged = bool(active.sum() > room)
        if self.has_merged:
            planes.merge(active, self.levels() - planes.slope @ self.here.point)
        planes.drop_idle(room + len(pinned), 10**9, pinned)

    def _after_serious_step(self, trial: Visit, ratio: float) -> float:
        """§4: the next t. `ratio` is the actual improvement over the predicted one."""
        quadratic = length(self.step) ** 2 / self.t / self.gain if self.gain > 0 else 0.0
        if self.settings.step_rule == "reversal":
            if ratio > 0.9 and quadratic > 0.7 and self.settings.step is None:
                self.least_t = 2 * self.t  # The first t was only a guess.
            change = self._subgradient(trial) - self._subgradient(self.here)
            along = float(change @ self.step)
            t = along / float(change @ change) if along > 0 else math.inf
            return min(max(t, self.least_t), _REVERSAL_RANGE * self.least_t)
        if ratio <= 0.1:
            return self.t * (_AFTER_MERGING if self.has_merged else 1)
        # Where the cuts alone decide the step, a larger t would only cost accuracy.
        return self.t * (lengthening(1 - ratio, quadratic) if quadratic > 1e-3 else 1)

    def _subgradient(self, visit: Visit) -> Floats:
        """A subgradient of the improvement function."""
        rows = self.weights * visit.rows
        if len(rows) and rows.max() > visit.value - self.value:
            return self.weights[rows.argmax()] * visit.slopes[rows.argmax()]
        return visit.slope

    def _reweigh(self) -> None:
        """Scale the rows up. Steps are short while the objective's weight in the QP is small."""
        if self.objective_weight > 0 or self._is_feasible(self.here):
            wanted = _MARGIN * np.count_nonzero(self.prices) * self.prices
            wanted = wanted / max(self.objective_weight, 1e-12)
            growth = _MOST_GROWTH * self.radius / self.least_radius
            # Far from the start, a row may be much flatter than it was there.
            flatness = self.steepness / np.linalg.norm(self.here.slopes, axis=1).clip(1e-100)
            most = np.minimum(_MARGIN * self.weights, growth * np.maximum(self.scales, flatness))
            most = np.maximum(most, self.weights)
            self.weights = np.clip(wanted, self.weights, most)

    def _lengthen(self) -> None:
        self._set_t(10 * self.t)
        self._reweigh()

    def _set_t(self, t: float) -> None:
        least, most = (self.first_t * multiple for multiple in _T_RANGE)
        self.t = min(max(t, least), most)

    def _stuck(self) -> Termination:
        lacks_interior = self.centre is not None and self.objective_weight < 1e-6
        return _NO_INTERIOR if lacks_interior and self._is_feasible(self.here) else super()._stuck()

    @property
    def _row_weights(self) -> Floats:
        return self.weights

    def _excess(self, visit: Visit) -> float:
        return visit.violation(self.weights)

    def _program(self) -> tuple[Program, Floats]:
        """ψ of (10), the model of the improvement function, and each plane's factor in it.

        An aggregate keeps the objective's weight in it. So when f(x) changes, the aggregate is
        shifted by the exact amount, where (12) must assume the worst.
        """
        planes = self.planes
        is_feasibility = planes.owner == FEASIBILITY
        factors = 1 / np.where(is_feasibility, 1.0, planes.of_owners(np.r_[1.0, 1 / self.weights]))
        levels = self.levels() - planes.of_owners(np.r_[self.value, 0 * self.weights])
        levels = np.where(is_feasibility, np.minimum(levels, 0.0), factors * levels)
        rows = levels, factors[:, None] * planes.slope, planes.key
        term = np.where(is_feasibility, FEASIBILITY, 0)
        return Program(term, *rows, self.region, math.inf), factors

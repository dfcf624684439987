"""The base of both filter methods: the centre, the planes, the filter and restoration."""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints, length
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.inspection import Kind, Snapshot
from lagdual.core.oracle import Evaluation
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.master.tangent.planes import Planes
from lagdual.engine.master.tangent.program import Program, Region, Solution
from lagdual.engine.methods.downshift import downshifted
from lagdual.engine.methods.filters.audit import Audit
from lagdual.engine.methods.filters.filter import Filter, Pair
from lagdual.engine.methods.filters.restoration import Restoration
from lagdual.engine.methods.filters.visit import Visit
from lagdual.engine.methods.tangent_state import IDLE_LIFE, Certificate, TangentState
from lagdual.engine.protocol import Query, Start

_INFEASIBLE = Termination(
    Status.INFEASIBLE, "No point satisfies the constraints. x violates them least."
)
_LOCALLY_INFEASIBLE = Termination(Status.STALLED, "No point near x violates the constraints less.")


class FilterState(TangentState, ABC):
    """One run. The planes' functions are the objective's terms, and then the constraints' rows."""

    needs = "constraints"
    tilted: bool
    sums_terms = False
    here: Visit
    filter: Filter

    def __init__(self, settings: Any, oracle: Any, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.terms = 1 if self.sums_terms else oracle.terms
        self.incumbent: Visit | None = None
        """The best point that is feasible within the tolerance."""
        self.restoration: Restoration | None = None
        self.scales = self.multipliers = self.locality = np.zeros(0)
        """By row, the cost of a unit violation and the multiplier. By function, the downshift."""
        self.linear_multipliers = np.zeros(len(self.domain.constraints))
        """The multipliers of the linear constraints."""
        self.steepness = 0.0

    @abstractmethod
    def _prepare(self, distance: float) -> None:
        """Choose the first step, given a guess at how far the solution is."""

    @abstractmethod
    def _propose(self, deadline: float) -> list[Solution] | None:
        """Set `point` and `predicted`, and return aggregates of f. None calls for restoration."""

    @abstractmethod
    def _judge(self, trial: Visit) -> Kind:
        """Accept or reject the trial point, whose planes are in the bundle already."""

    @abstractmethod
    def _lengthen(self) -> None:
        """Lengthen the steps, which have become too short to make progress."""

    @abstractmethod
    def _is_restored(self, deadline: float) -> bool: ...

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        if self.centre is None:
            return None
        if self.restoration and self.restoration.has_moved and self._is_restored(deadline):
            self.restoration = None
        solutions = None if self.restoration else self._propose(deadline)
        if solutions is None:
            if (termination := self._restore(deadline)) is not None:
                return termination
            solutions = []
        certificates = map(self._certificate_with_violation, (*solutions, self._own_solution()))
        tightest = min(certificates, key=lambda certificate: certificate.measure)
        self._keep_multipliers(tightest.solution)
        aggregate = self._aggregate(tightest)
        aggregate.measure += self.bound - self.value
        aggregate.violation = self.here.relative_violation(self.radius)
        return aggregate

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if self._is_stuck:
            return self._stuck()
        if self.centre is None or check is None:
            return self._seek_domain()
        self.tolerance, is_feasible = check.tolerance, self._is_feasible(self.here)
        if is_feasible and self.measure <= check.tolerance / 2 < self.bound - self.value:
            return self._inexact()
        if self.restoration is None:
            is_negligible = abs(self.predicted) <= max(1e-2 * check.tolerance, self.rounding)
            is_negligible |= np.array_equal(self.point, self.centre)
            self._count_step(is_negligible)
            if self.negligible_steps > 1 and is_feasible:
                self._lengthen()
        return Query(self.point, 0.0, math.inf)

    def tell(self, evaluation: Evaluation) -> Kind:
        if evaluation.value == math.inf:
            if self.centre is None:
                self._miss_domain(evaluation)
            else:
                before = len(self.planes)
                self._add_cuts(evaluation.cuts, self.point)
                self.idle_calls = 0 if len(self.planes) > before else self.idle_calls + 1
            return "outside"
        trial = Visit.of(self.point, evaluation)
        if is_first := self.centre is None:
            self._begin(trial)
        else:
            self._make_room()
        trial = trial._replace(keys=self._add_planes(trial))
        if self.start.convex:
            for visit in (trial,) if is_first else (trial, self.here):
                self.audit.check(visit)
        if self._is_feasible(trial) and (not self.incumbent or trial.rank < self.incumbent.rank):
            self.incumbent = trial
        if is_first:
            self._accept(trial)
            return "start"
        if self.restoration is None:
            return self._judge(trial)
        if self.restoration.accepts(self.here, trial, self._restoring_program):
            self._accept(trial)
            self.trust = max(self.trust, self.restoration.trust)
        return "restore"

    def reported(self, status: Status) -> Visit | None:
        """The point for the result: the centre if converged, or else the incumbent, if any."""
        if self.centre is None:
            return None
        return self.here if status is Status.CONVERGED else self.incumbent or self.here

    def snapshot(self) -> Snapshot:
        """The planes. Those of a sum of several terms are left out, as they bound no one term."""
        return self._snapshot(0 if self._is_summed else self.terms)

    def pair(self, visit: Visit) -> Pair:
        return Pair(visit.violation(self.scales), visit.value)

    def levels(self) -> Floats:
        """The planes' values at the centre."""
        here = self.here
        if self.start.convex:
            return self.planes.at(here.point)
        return downshifted(self.planes, here.point, np.r_[here.value, here.rows], self.locality)

    def _keep_multipliers(self, solution: Solution) -> None:
        self.multipliers = self.planes.by_function(solution.weights)[self.terms :]
        self.linear_multipliers[:] = solution.linear_multipliers

    def _accept(self, visit: Visit) -> None:
        self._move_centre(visit.point, visit.evaluation)
        self.here, self.pinned, self.region = visit, visit.keys, Region(self.domain, visit.point)
        if self.planes.is_local:  # An aggregate was lowered for the old centre only.
            self.planes.keep(~np.isnan(self.planes.origin[:, 0]))

    def _make_room(self) -> None:
        most = self._most_planes(self.terms, len(self.scales))
        self.planes.drop_idle(most, IDLE_LIFE, self.pinned)

    def _is_feasible(self, visit: Visit) -> bool:
        return visit.relative_violation(self.radius) <= self.start.tol

    def _begin(self, first: Visit) -> None:
        """Step 0: scale the rows to the objective's units, and set up the planes and the filter."""
        self.origin, self.value = first.point, first.value
        norms = np.linalg.norm(first.slopes, axis=1)
        violated = (first.rows > 0) & (norms > 0)
        away = float((first.rows[violated] / norms[violated]).max(initial=0.0))
        distance = max(self._distance(first.slope), 2 * away)
        self.least_radius = max(self.least_radius, distance)
        self.steepness = length(first.slope) or (abs(first.value) or 1.0) / distance
        norms = np.maximum(norms, np.abs(first.rows) / distance)
        self.scales = self.steepness / np.where(norms > 0, norms, 1.0)
        self.multipliers = np.zeros(len(norms))
        self.locality = 0.01 * self.steepness / distance / np.r_[1.0, self.scales]
        self.planes = Planes(len(first.point), self.terms + len(norms), not self.start.convex)
        self.audit = Audit(self.planes, self.terms, self.oracle.constraints)
        known = [self.projector.snapshot().cuts] + [self.start.cuts] * (not self._is_summed)
        self._add_cuts(Cuts.join(known), first.point)
        ceiling = 1.25 * first.violation(self.scales) + 2 * self.steepness * distance
        self.filter = Filter(ceiling, self.tilted)
        self._prepare(distance)

    @property
    def _is_summed(self) -> bool:
        return self.terms < self.oracle.terms

    def _add_planes(self, visit: Visit) -> Ints:
        """Store a visit's planes and return their keys, with the objective's first."""
        cuts, point, planes = visit.evaluation.cuts, visit.point, self.planes
        exact = cuts.first_of_each_term(self.oracle.terms)
        if self._is_summed:
            offset = np.array([visit.value - visit.slope @ point])
            primal = dict(zip(exact.term.tolist(), exact.primal, strict=True))
            keys = planes.add(np.zeros(1, np.int64), offset, visit.slope[None], point, [primal])
            self._add_cuts(cuts.take(np.flatnonzero(cuts.term == FEASIBILITY)), point)
        else:
            first = np.unique(cuts.term, return_index=True)[1][-self.terms :]
            keys = self._add_cuts(cuts, point)[first]
        rows = self._rows_to_add(visit)
        slopes = visit.slopes[rows]
        offsets = visit.rows[rows] - slopes @ point
        return np.r_[keys, planes.add(self.terms + rows, offsets, slopes, point, [{}] * len(rows))]

    def _rows_to_add(self, visit: Visit) -> Ints:
        """The rows that get a plane: the most violated, since few can be active at once."""
        most = 4 * len(visit.point) + 50 if self.settings.bundle_each else 1
        scales = self.restoration.scales if self.restoration else self._row_weights
        return np.argsort(-scales * visit.rows, kind="stable")[:most]

    @property
    def _row_weights(self) -> Floats:
        """The scales with which the master problem compares the rows."""
        return self.scales

    def _own_solution(self) -> Solution:
        """The aggregate of the centre's cuts alone, which suffices if the objective is flat."""
        here, planes = self.here, self.planes
        weights = np.isin(planes.key, here.keys[: self.terms]).astype(np.float64)
        if weights.sum() < self.terms:  # They have been aggregated.
            return Solution(0 * here.slope, weights, -math.inf, here.slope)
        return Solution(0 * here.slope, weights, float(weights @ self.levels()), here.slope)

    def _certificate_with_violation(self, solution: Solution) -> Certificate:
        """A certificate whose measure includes λ·c⁺(x), by which a violation may have lowered f."""
        multipliers = self.planes.by_function(solution.weights)[self.terms :]
        certificate = self._certificate(solution, self.value)
        violation_cost = float(multipliers @ np.maximum(self.here.rows, 0.0))
        # Huge multipliers, as on the two sides of an equality, cancel in rounding alone.
        sizes = np.abs(self.planes.slope).sum(axis=1)
        rounding = EPSILON * self.radius * float(solution.weights @ sizes)
        return certificate._replace(measure=certificate.measure + violation_cost + rounding)

    def _begin_restoration(self) -> Restoration:
        self.filter.add(self.pair(self.here))
        trust = min(self.trust, self.radius)
        self.restoration = Restoration(self.scales, self.here, trust, self.start)
        return self.restoration

    def _restore(self, deadline: float) -> Termination | None:
        """Set the next point of the restoration phase, or return why there is none."""
        if not self.here.violation(self.scales) > 0:
            return self._stuck()
        restoration = self.restoration or self._begin_restoration()
        step = restoration.propose(self.here, self._restoring_program, self._certificate, deadline)
        if restoration.solution is not None:
            self.planes.weigh(restoration.solution.weights)
        if step is not None:
            self.point, self.predicted = self.domain.clip(self.here.point + step), 0.0
            return None
        if self._is_feasible(self.here) or not restoration.seems_infeasible:
            return self._stuck()
        if restoration.solution is None:
            return self._stuck()
        self._keep_multipliers(restoration.solution)
        return _INFEASIBLE if self.start.convex else _LOCALLY_INFEASIBLE

    def _restoring_program(self, scales: Floats, trust: float) -> tuple[Program, Floats]:
        """The program for the largest scaled row, and each plane's factor in it (0 for f's)."""
        planes = self.planes
        of_f = planes.of_owners(np.r_[np.ones(self.terms), 0 * scales])
        spread = planes.of_owners(np.r_[np.zeros(self.terms), 1 / scales])
        is_feasibility = planes.owner == FEASIBILITY
        factors = np.where(is_feasibility, 1.0, (of_f == 0) / np.where(spread > 0, spread, 1.0))
        used = np.flatnonzero(factors)
        rows = factors[used] * self.levels()[used], factors[used, None] * planes.slope[used]
        term = np.where(is_feasibility[used], FEASIBILITY, 0)
        return Program(term, *rows, planes.key[used], self.region, trust), factors

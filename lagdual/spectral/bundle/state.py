"""One run of the spectral bundle method.

C. Helmberg and F. Rendl, "A spectral bundle method for semidefinite programming". `aggregate`
solves the master problem, y = argmin model(y) + |y − centre|² / 2t, and `query` asks the oracle at
y. `tell` makes a descent step or a null step, and updates t. `ModelChoice` picks the model.
"""

import math
import time

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, length
from lagdual.core.checks import instance_for_run
from lagdual.core.cuts import Cuts
from lagdual.core.errors import InputError, UnsupportedError
from lagdual.core.inspection import Kind, Snapshot
from lagdual.core.oracle import Evaluation
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.methods.spectral import SpectralBundle
from lagdual.engine.methods.state import STALLED_BY_ROUNDING
from lagdual.engine.protocol import Query, Start
from lagdual.model.factored import Factored
from lagdual.spectral.bundle.boundary_point import BoundaryPoint
from lagdual.spectral.bundle.choice import Model, ModelChoice
from lagdual.spectral.bundle.function import Plane, Proposal, SpectralFunction, single_cut
from lagdual.spectral.bundle.interior_point import Accuracy
from lagdual.spectral.bundle.subspace import Subspace

# A descent step must achieve this fraction of the predicted descent.
_DESCENT = 0.1
# The fractions of the predicted descent that the oracle's error and the master's may take.
_ORACLE_ERROR, _MASTER_ERROR = 0.1, 0.02
# t stays within these multiples of its first value.
_T_RANGE = 1e-12, 1e30
# The most master problems in a row that predict no descent, and the most proofs at one centre.
_MOST_IDLE, _MOST_PROOFS = 20, 2
# Steps this near the deadline are all checked, so that the last is not lost.
_LAST_SECONDS = 0.3
_UNPROVEN = Termination(
    Status.INEXACT, "The estimate is within the tolerance, but the proof is not."
)


class SpectralState:
    """Steps are measured in the metric that gives each variable's matrix the norm 1."""

    most_calls = math.inf

    def __init__(self, oracle: SpectralFunction, start: Start, settings: SpectralBundle) -> None:
        if len(start.point) != len(oracle.linear):
            raise InputError(f"x0 must have {len(oracle.linear)} entries, not {len(start.point)}")
        if len(start.domain.constraints):
            raise UnsupportedError(
                "the spectral method takes bounds, but no other constraints: use method='proximal'"
            )
        self.function, self.start, self.domain = oracle, start, start.domain
        self.stopping = instance_for_run(settings.stopping)
        norms = oracle.matrix.norms
        self.scale = np.where(norms > 0, norms, np.abs(oracle.linear) / oracle.trace)
        self.scale[self.scale == 0] = 1.0
        self.choice = ModelChoice(oracle, self.domain, self.scale, settings.cone, settings.columns)
        self.model: Model | None = None
        self.proposal: Proposal

        self.origin = self.point = self.centre = self.domain.clip(start.point)
        self.value = self.bound = math.inf  # at the centre: estimated, and proven
        self.t, self.predicted = 1.0, 0.0
        self.first_t = self.least_radius = self.tolerance = 0.0
        self.is_warm = False
        self.answered = False  # whether the oracle was called since the last master problem
        self.judge_again = False  # whether that answer may end the run as it is
        self.proofs = 0  # asked for at this centre
        self.null_steps = self.idle = 0  # both count consecutive ones
        self.unchecked = self.checks = 0  # boundary-point steps since a call, and calls
        self.deadline = math.inf
        self.step_seconds = 0.0

    def aggregate(self, deadline: float) -> Aggregate | None:
        if self.value == math.inf:
            return None
        self.deadline = deadline
        if not self.judge_again:
            began = time.perf_counter()
            self._propose()
            self.step_seconds = time.perf_counter() - began
        function, centre, (point, plane, top) = self.function, self.centre, self.proposal
        offset, slope = plane.offset + function.constant, plane.slope + function.linear
        p, alpha = slope, self.value - offset - float(slope @ centre)
        if not self.domain.is_free:
            # Where a bound blocks the step, its multiplier absorbs part of the slope.
            step = -self.t * slope / self.scale**2
            room = np.clip(step, self.domain.lower - centre, self.domain.upper - centre)
            p = np.where(room == step, slope, -room * self.scale**2 / self.t)
            alpha -= float((slope - p) @ room)
        radius = max(self.least_radius, length((centre - self.origin) * self.scale))
        measure = radius * length(p / self.scale) + max(alpha, 0.0)
        self.predicted = self.value - top - self._rest(point)
        active = single_cut(plane.primal)
        return Aggregate(centre, self.value, offset, slope, measure, active, length(p))

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if check is None:
            return Query(self.point, self.start.accuracy, math.inf)
        self.tolerance, self.choice.residual = check.tolerance, check.residual
        judged_again, self.judge_again = self.judge_again, False
        if check.converged_if_proven and self.proofs < _MOST_PROOFS and self.function.can_prove:
            self.point, self.proofs = self.centre, self.proofs + 1
            return Query(self.centre, 0.3 * check.tolerance / self.proofs**2, math.inf)
        if check.converged_if_proven and self.bound - self.value > check.tolerance:
            return _UNPROVEN
        if judged_again:
            return None
        if isinstance(self.model, BoundaryPoint):
            return self._boundary_point_query()
        if self.predicted <= max(8 * EPSILON * abs(self.value), 1e-4 * self.tolerance):
            # Only a longer step brings the aggregate's slope down.
            self.idle += 1
            if self.idle <= 2 or self.predicted <= 0:
                self._scale_t(10)
                return None if self.idle <= _MOST_IDLE else STALLED_BY_ROUNDING
        self.point = self.proposal.point
        accuracy = _ORACLE_ERROR * self.predicted
        return Query(self.point, accuracy, self.value - _DESCENT * self.predicted)

    def tell(self, evaluation: Evaluation) -> Kind:
        self.answered = self.judge_again = True
        if self.value == math.inf:
            self._begin(evaluation)
            return "start"
        if self.point is self.centre:
            if evaluation.value > self.value + 0.1 * self.tolerance:
                self.proofs = 0
            self.value = max(self.value, evaluation.value)
            self.bound = min(self.bound, evaluation.bound)
            return "refine"
        descent = evaluation.value < self.value
        if isinstance(self.model, Subspace):
            achieved = (self.value - evaluation.value) / self.predicted
            descent, self.judge_again, self.idle = achieved >= _DESCENT, False, 0
            self._scale_t(self._t_factor(self.model, achieved))
        if descent:
            self.centre, self.value, self.bound = self.point, evaluation.value, evaluation.bound
            self.proofs = 0
        return "serious" if descent else "null"

    def snapshot(self) -> Snapshot:
        """Only the aggregate cut, since the model has infinitely many."""
        if self.value == math.inf:
            return Snapshot.unweighted(Cuts.none())
        function, (offset, slope, primal) = self.function, self.proposal.plane
        offsets, slopes = [offset + function.constant], (slope + function.linear)[None]
        cut = Cuts.from_rows([0], offsets, slopes, [primal])
        return Snapshot(cut, np.ones(1), np.zeros(1, np.int64))

    def _rest(self, point: Floats) -> float:
        return self.function.constant + float(self.function.linear @ point)

    def _begin(self, evaluation: Evaluation) -> None:
        """Set the first t, and the first aggregate: the start's cut, or else the oracle's."""
        self.value, self.bound, known = evaluation.value, evaluation.bound, self.start.cuts
        self.is_warm = len(known) == 1 and isinstance(known.primal[0], Factored)
        factor = (known if self.is_warm else evaluation.cuts).primal[0].factor
        matrix, point = self.function.matrix, self.point
        slope = matrix.forms(factor)
        offset = float(np.vdot(factor, matrix.at(point) @ factor) - slope @ point)
        plane = Plane(offset, slope, Factored.of(factor))
        self.proposal = Proposal(point, plane, self.value - self._rest(point))
        assert evaluation.slope is not None
        steepness = length(evaluation.slope / self.scale) or self.function.trace
        self.least_radius = max(self.start.distance or 0.0, abs(self.value) / steepness) or 1.0
        self.first_t = self.t = (self.start.distance or self.least_radius) / steepness

    def _propose(self) -> None:
        top, plane = self.value - self._rest(self.centre), self.proposal.plane
        if self.model is None:
            model = self.choice.first(self.centre, top, plane, self.is_warm)
        else:
            model = self.choice.following(self.model, self.centre, top, plane)
        if model is not self.model:
            self.unchecked = self.checks = self.idle = 0
        elif self.answered and isinstance(model, Subspace):
            model.renew(self.null_steps)
        self.model, self.answered = model, False
        if isinstance(model, BoundaryPoint):
            self.proposal, self.unchecked = model.step(plane), self.unchecked + 1
            return
        floor = max(1e-5 * self.tolerance, EPSILON * abs(top))
        accuracy = Accuracy(_MASTER_ERROR, floor, self.deadline)
        top, self.proposal = model.solve(self.centre, top, self.t, accuracy)
        self.value = max(self.value, top + self._rest(self.centre))

    def _boundary_point_query(self) -> Query | None:
        """These steps need no oracle, so it is called only now and then, and near convergence."""
        assert isinstance(self.model, BoundaryPoint)
        point, plane, top = self.proposal
        slope = plane.slope + self.function.linear
        violations = np.abs(slope) * (point > self.domain.lower) * (point < self.domain.upper)
        mismatch = abs(top - plane.at(point)) + float(np.abs(point) @ violations)
        near = mismatch <= self.tolerance
        wait = min(1 + self.checks // 2, 20) if near else min(max(10, self.model.steps // 2), 50)
        is_late = self.deadline - time.perf_counter() < _LAST_SECONDS + 2 * self.step_seconds
        if self.unchecked < wait and not is_late:
            return None
        self.point, self.unchecked, self.checks = point.copy(), 0, self.checks + near
        return Query(self.point, 0.1 * max(mismatch, self.tolerance), self.value)

    def _t_factor(self, model: Subspace, achieved: float) -> float:
        """The factor on t, given the fraction of the predicted descent that was achieved.

        The model is so rich that a poor step usually means that t was too large.
        """
        if model.is_exact:
            return 10 if achieved >= _DESCENT else 0.2
        self.null_steps = 0 if achieved >= _DESCENT else self.null_steps + 1
        # Once the value is found, it is long steps that make the primal solution feasible.
        if achieved > 0.35 or self.predicted < 0.03 * self.tolerance:
            return 1.5
        if achieved >= 0 or self.predicted < 0.3 * self.tolerance:
            return 1
        if self.predicted > max(abs(self.value), 1e3 * self.tolerance):
            return 0.2
        return 0.7 if self.null_steps % 2 == 0 else 1

    def _scale_t(self, factor: float) -> None:
        least, most = (self.first_t * multiple for multiple in _T_RANGE)
        self.t = min(max(self.t * factor, least), most)

"""What the bundle methods share: a centre, a master problem, and care for inexact oracles.

The steps are those of Algorithm 2.1 in K. C. Kiwiel, "A proximal bundle method with approximate
subgradient linearizations". Each method supplies steps 4 and 6, and the driver makes steps 2 and 7.
"""

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, part_for_run
from lagdual.core.cuts import Cuts
from lagdual.core.errors import InputError, OracleError
from lagdual.core.inspection import Kind, Snapshot
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.audit import Auditor
from lagdual.engine.master.active_set import Effort
from lagdual.engine.master.gram import GramMaster
from lagdual.engine.master.proximal import ProximalMaster, Trial
from lagdual.engine.methods.settings import BundleSettings
from lagdual.engine.methods.state import MOST_IDLE_CALLS, State
from lagdual.engine.metric import as_operator, is_changing
from lagdual.engine.protocol import Query, Start
from lagdual.engine.step_rules import StepOutcome

# t stays within these multiples of its first value. Only step 3 raises the upper one.
_T_RANGE = 1e-10, 1e60
_MOST_CORRECTIONS = 14
_MOST_RETRIES = 4
# The share of the predicted descent that an oracle's error may take.
_ACCURACY_SHARE = 0.1
# And the share that the master's may take.
_MASTER_SHARE = 0.2
# Any fixed R will do in the safeguard of step 6. A small one lets t shrink when it should.
_SAFEGUARD_RADIUS = 1e-3


class BundleState(State, ABC):
    """One run of a bundle method."""

    noise = 1.0
    """κ_v of §4.3."""
    negligible = 0.0
    """t grows tenfold, with no call, while v is below this share of the tolerance."""

    def __init__(self, settings: BundleSettings, oracle: Oracle, start: Start) -> None:
        metric = start.metric if settings.metric is None else part_for_run(settings.metric)
        super().__init__(settings, oracle, start, metric)
        self.settings: Any = settings
        self.policy = part_for_run(settings.bundle_policy)
        self.master = self._new_master()
        self.auditor = Auditor(self.master)

        self.centre_accuracy = math.inf  # the tightest request made at the centre
        self.retries = 0  # of the centre, at that accuracy
        self.least_error = math.inf  # of any answer
        self.t_min = self.t_max = 1.0  # the upper one is T
        self.noisy = False  # the paper's i_t ≠ 0
        self.corrections = 0  # rounds of step 3 since the last call
        self.first_step = 0.0
        self.alpha = self.measure = 0.0  # α and V
        self.required = 0.0  # the decrease that makes a descent step
        self.tolerance = 0.0
        self.trial: Trial
        self.last_descent = np.zeros(len(self.linear))  # its direction, of length 1 in the metric

    @abstractmethod
    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        """Steps 4 and 6: move the centre or not, and choose the next t."""

    def _begin(self, evaluation: Evaluation) -> None:
        """Step 0, once the oracle has given a value."""
        self.origin = self.point
        self._move_centre(self.point, evaluation)
        self._renew_metric()
        self.master.add(self.projector.snapshot().cuts)
        self._add(self.coordinates.cuts_in(evaluation.cuts))
        self.master.add(self.coordinates.cuts_in(self.start.cuts))
        self.auditor.check(self.point, evaluation.claims, "the first point")

        subgradient = self._newest_slope(evaluation)
        slope = float(np.linalg.norm(subgradient)) or 1.0
        distance = self._first_distance(slope)
        # In a metric that the master keeps, the first step promises as much as it would in none.
        stretch = ((self.master.length(subgradient) or slope) / slope) ** 2
        self.t = self.start.step or self.settings.step or distance / slope / stretch
        self.t_min, self.t_max = (self.t * multiple for multiple in _T_RANGE)
        self.first_step = self.t * slope * stretch
        self.least_radius = max(self.least_radius, self.first_step)

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        """Step 1: the trial point, and the aggregate (2.13) for step 2 to judge."""
        centre = self.centre
        if centre is None:
            return None
        if not self._find_trial(centre, deadline):
            return Termination(
                Status.STALLED, "The master problem is too ill-conditioned to solve."
            )
        trial = self.trial
        self.point = self.domain.clip(centre + trial.step)
        offset, slope = self.coordinates.aggregate_out(trial.offset, trial.slope)
        return Aggregate(
            self.outer_centre,
            self.value,
            self.oracle.constant + offset,
            slope,
            self.measure,
            self.master.mixture(trial.active),
            0.0 if self.fixed_radius else trial.p_norm,
        )

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        """Step 3: correct for noise, or go on to the call of step 4."""
        if self.idle_calls > MOST_IDLE_CALLS:
            return self._stuck()
        if self.centre is None or check is None:
            return self._seek_domain()

        self.tolerance, rounding = check.tolerance, self.rounding
        noise = self.noise * self.predicted < -self.alpha - rounding  # κ_v·v < −α
        if noise or check.settled:
            error = self.bound - self.value
            if error > 0.01 * check.tolerance and self._may_improve(error):
                return self._refine_centre(self.centre, error, check)
            if check.settled:
                return self._inexact()
        # A step too short to tell anything is lengthened too: only a longer one reduces |p|.
        if noise or self.predicted <= max(rounding, self.negligible * self.tolerance):
            if self.corrections < _MOST_CORRECTIONS:
                self.corrections += 1
                self.noisy |= noise
                self._lengthen()
                return None
            if noise or self.predicted <= 0:
                return self._stuck()

        # The descent test (2.22) asks for κv, or under §4.3 for κw.
        gain = self.predicted if self.noise == 1 else (self.predicted + self.alpha) / 2
        self.required = self.settings.descent * gain
        self.accuracy = _ACCURACY_SHARE * self.predicted
        return Query(self._outside(self.point), self.accuracy, self.value - self.required)

    def tell(self, evaluation: Evaluation) -> Kind:
        """Steps 4 to 6: the descent test, the bundle and the step size."""
        self.corrections = 0
        finite = math.isfinite(evaluation.value)
        if finite:
            self.least_error = min(self.least_error, evaluation.bound - evaluation.value)
        centre = self.centre
        if centre is None:
            (self._begin if finite else self._miss_domain)(evaluation)
            return "start" if finite else "outside"
        # Step 5 comes first, since it does not depend on step 4's outcome.
        if self.policy is not None:
            self._apply_policy()
        new = self._add(self.coordinates.cuts_in(evaluation.cuts))
        self.idle_calls = 0 if new else self.idle_calls + 1
        self.auditor.check(self.point, evaluation.claims, "the latest point")
        self.auditor.check(centre, self.claims, "an earlier point")

        kind: Kind = "outside"
        if self.point is centre:
            self.bound = min(self.bound, evaluation.bound)
            if evaluation.value < math.inf:
                self.value = max(self.value, evaluation.value)
            self.centre_accuracy, self.idle_calls, kind = self.accuracy, 0, "refine"
        elif finite:
            kind = self._take_step(centre, evaluation)
        self._renew_metric()
        if self.idle_calls > 1 and not self.noisy:
            # The master cannot resolve the cuts at this t, and keeps proposing the same point.
            self._shorten()
        return kind

    def snapshot(self) -> Snapshot:
        cuts, weight, idle = self.master.snapshot()
        return Snapshot(self.coordinates.cuts_out(cuts), weight, idle)

    def _new_master(self) -> ProximalMaster | GramMaster:
        oracle = self.oracle
        if not is_changing(self.metric):
            master = ProximalMaster(self.domain, oracle.terms, self.linear, oracle.combine)
            master.terms_barely_meet = self.start.terms_barely_meet
            return master
        if oracle.terms == 1 and self.domain.is_free:
            return GramMaster(self.linear, oracle.combine, self.settings.max_cuts)
        raise InputError(
            "a metric that changes needs a single function with no bounds or constraints"
        )

    def _find_trial(self, centre: Floats, deadline: float) -> bool:
        # A null step's cut passes the prediction by (1 - κ)v, so the master always heeds it.
        share = _MASTER_SHARE * (1 - self.settings.descent)
        value = self.value - self.constant - float(self.linear @ centre)
        trial = self.master.solve(centre, self.t, Effort(share, value, deadline))
        if trial is None:
            return False
        self.trial, self.alpha = trial, self.value - self.constant - trial.at_centre
        self.predicted = self.alpha + trial.restraint  # (2.18)
        self.measure = self._measure(self.radius * trial.p_norm)
        return math.isfinite(self.predicted)

    def _measure(self, reach: float) -> float:
        """(4.2), given R|p|."""
        return reach + max(self.alpha, 0.0)

    def _add(self, cuts: Cuts) -> int:
        return self.master.add(cuts, self.settings.max_cuts)

    def _lengthen(self) -> None:
        """Step 3's correction."""
        self.t *= 10
        self.t_max = max(self.t_max, self.t)

    def _shorten(self) -> None:
        self.t = max(self.t / 10, self.t_min)

    @property
    def _short_radius(self) -> float:
        return self.fixed_radius or _SAFEGUARD_RADIUS * self.first_step

    def _shrink_toward(self, proposed: float, error: float) -> None:
        """Step 6 after a null step, with the safeguard (2.23) on its cut's error at the centre."""
        if not self.noisy and error >= self._measure(self._short_radius * self.trial.p_norm):
            self.t = min(max(proposed, self.t / 10, self.t_min), self.t)

    def _outcome(self, centre: Floats, evaluation: Evaluation) -> StepOutcome:
        actual = self.value - evaluation.value
        descent = actual >= self.required  # (2.22)
        error = actual - float(self._newest_slope(evaluation) @ (centre - self.point))
        p_length = math.sqrt(self.trial.restraint / self.t) or 1.0
        alignment = -float(self.trial.slope @ self.last_descent) / p_length
        predictions = self.predicted, self.alpha
        return StepOutcome(
            self.t, descent, *predictions, actual, error, self.measure, alignment, self.tolerance
        )

    def _note_descent(self) -> None:
        self.last_descent = self.trial.step / (math.sqrt(self.trial.restraint * self.t) or 1.0)

    def _apply_policy(self) -> None:
        cuts = self.snapshot().listed(len(self.start.point))
        kept = call_user("the bundle policy", lambda: set(map(id, self.policy(list(cuts)))))
        keep = np.array([id(cut) in kept for cut in cuts], bool)
        if keep.sum() < len(kept):
            raise OracleError("the bundle policy must return some of the cuts that it was given")
        if not keep.all():
            self.master.retain(keep)

    def _renew_metric(self) -> None:
        if isinstance(self.master, GramMaster):
            assert self.centre is not None
            first = not self.master.count
            metric = call_user("the metric", self.metric, self.centre.copy(), self.predicted)
            if metric is not None or first:
                dimension = len(self.centre)
                chosen = np.ones(dimension) if metric is None else metric
                self.master.use(as_operator(chosen, dimension))

    def _move_centre(self, point: Floats, evaluation: Evaluation) -> None:
        super()._move_centre(point, evaluation)
        self.centre_accuracy, self.noisy, self.retries = self.accuracy, False, 0

    def _may_improve(self, error: float) -> bool:
        """Whether the oracle can be asked for more at the centre, or has often done better."""
        if self.oracle.controllable and self.centre_accuracy > 0:
            return True
        self.retries += 1
        return error > 10 * self.least_error and self.retries <= _MOST_RETRIES

    def _refine_centre(self, centre: Floats, error: float, check: ConvergenceCheck) -> Query:
        """A loose f_x blocks descent and proof alike, so ask for the centre again, more tightly."""
        self.accuracy = 0.1 * min(error, self.centre_accuracy, max(abs(self.alpha), self.measure))
        if check.settled:
            self.accuracy = min(self.accuracy, 0.1 * check.tolerance)
        if self.accuracy < 0.005 * check.tolerance:
            self.accuracy = 0.0
        self.point = centre
        return Query(self.outer_centre, self.accuracy, math.inf)

    def _stuck(self) -> Termination:
        if self.noisy and not self.bound - self.value <= 1e-9 * abs(self.value):
            return self._inexact()
        return super()._stuck()

"""One run of the proximal bundle method for inexact oracles.

It is Algorithm 2.1 of K. C. Kiwiel, "A proximal bundle method with approximate subgradient
linearizations", and `ProximalState` has its steps in the paper's order and with its numbers:

    0. Start with one cut, and the centre x at the first point.
    1. Solve the master problem: y = argmin model(y) + |y − x|² / 2t. Its weights give the aggregate
       subgradient p, the aggregate error α, and the predicted descent v = α + t|p|².
    2. Stop if the optimality measure is small.
    3. If v < −α, the oracle's noise has misled the model: multiply t by 10, and go to 1.
    4. Call the oracle at y. If f(y) <= f(x) − κv, move the centre there; else it is a null step.
    5. Drop or aggregate old cuts, and add the new ones.
    6. Choose the next t.
    7. Go to 1.

The driver makes the loop and the oracle call, and the application's stopping rule makes step 2.
BT and the level method replace steps 4 and 6. docs/method.md lists where we go beyond the paper.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, instance_for_run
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
from lagdual.engine.step_rules import ProximityControl, StepOutcome, step_rule_for

# t stays within these multiples of its first value. Only step 3 raises the upper one.
_T_RANGE = 1e-10, 1e60
# Limits on repeating step 3 without a call, and on calling the oracle at the centre again.
_MOST_CORRECTIONS, _MOST_RETRIES = 14, 4
# The errors allowed to the oracle and to the master problem, as fractions of v.
_ORACLE_ERROR, _MASTER_ERROR = 0.1, 0.2
# Any fixed R will do in the safeguard (2.23). A small one lets t shrink when it should.
_SAFEGUARD_RADIUS = 1e-3
_NO_TRIAL = Termination(Status.STALLED, "The master problem is too ill-conditioned to solve.")


class ProximalState(State):
    """One run of the method. Points and slopes are in the metric's coordinates."""

    def __init__(self, settings: BundleSettings, oracle: Oracle, start: Start) -> None:
        if settings.master is not None and is_changing(start.metric):
            # A master of the user's has one metric, and the application's rule for t needs its own.
            start = replace(start, metric=None, step_rule=None)
        metric = start.metric if settings.metric is None else instance_for_run(settings.metric)
        super().__init__(settings, oracle, start, metric)
        self.settings: Any = settings
        self.policy = instance_for_run(settings.bundle_policy)
        self.master = self._new_master()
        if isinstance(self.master, ProximalMaster):
            self.master.own_solver = instance_for_run(settings.master)
        self.auditor = Auditor(self.master)
        default = start.step_rule or ProximityControl(oracle.terms)
        self.step_rule = step_rule_for(getattr(settings, "step_rule", None), default)
        self.negligible = default.negligible
        self.noise = getattr(settings, "noise", 1.0)  # κ_v of §4.3

        self.t_min = self.t_max = 1.0  # the upper one is T
        self.noisy = False  # the paper's i_t ≠ 0: step 3 has raised t since the last descent
        self.alpha = self.measure = 0.0  # α and V
        self.required = 0.0  # κv, the decrease that makes a descent step
        self.trial: Trial
        self.corrections = 0  # rounds of step 3 since the last call
        self.centre_accuracy = math.inf  # the best accuracy asked for at the centre
        self.retries = 0  # repeated calls at the centre
        self.least_error = math.inf  # the smallest proven error of any answer
        self.first_step = self.tolerance = 0.0
        self.last_descent = np.zeros(len(self.linear))  # the last descent step, normalized

    # Step 0: the start

    def _begin(self, evaluation: Evaluation) -> None:
        """Set the first centre and the first t, once the oracle has given a value."""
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
        # Scale t so that the first step predicts the same descent as in the Euclidean metric.
        stretch = ((self.master.length(subgradient) or slope) / slope) ** 2
        self.t = self.start.step or self.settings.step or distance / slope / stretch
        self.t_min, self.t_max = (self.t * multiple for multiple in _T_RANGE)
        self.first_step = self.t * slope * stretch
        self.least_radius = max(self.least_radius, self.first_step)

    # Step 1: the trial point

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        """Find the trial point y, and return the aggregate cut (2.13) for step 2 to judge."""
        centre = self.centre
        if centre is None:
            return None
        if not self._find_trial(centre, deadline):
            return _NO_TRIAL
        trial = self.trial
        self.point = self.domain.clip(centre + trial.step)
        offset, slope = self.coordinates.aggregate_out(trial.offset, trial.slope)
        return Aggregate(
            self.outer_centre,
            self.value,
            self.oracle.constant + offset,
            slope,
            self.measure,
            self.master.active_cuts(trial.active),
            0.0 if self.fixed_radius else trial.p_norm,
        )

    def _find_trial(self, centre: Floats, deadline: float) -> bool:
        """Solve the master problem, and find α and v. False if that has failed."""
        # A null step's cut exceeds the model by (1 − κ)v, so a smaller error cannot hide it.
        error = _MASTER_ERROR * (1 - self.settings.descent)
        value = self.value - self.constant - float(self.linear @ centre)
        trial = self.master.solve(centre, self.t, Effort(error, value, deadline))
        if trial is None:
            return False
        self.trial, self.alpha = trial, self.value - self.constant - trial.at_centre
        self.predicted = self.alpha + trial.quadratic  # (2.18)
        self.measure = self._measure(self.radius * trial.p_norm)
        return math.isfinite(self.predicted)

    # Step 2: the stopping test

    def _measure(self, reach: float) -> float:
        """The optimality measure V, given R|p|: (4.2), the signed one of (4.5), or (2.16)."""
        kind = getattr(self.settings, "measure", "radius")
        if kind == "max":
            return max(reach, self.alpha)
        return reach + (self.alpha if kind == "signed" else max(self.alpha, 0.0))

    # Step 3: the correction of t

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        """Correct t for noise and return None, or go on to the call of step 4."""
        if self.idle_calls > MOST_IDLE_CALLS:
            return self._stuck()
        if self.centre is None or check is None:
            return self._seek_domain()

        self.tolerance, rounding = check.tolerance, self.rounding
        noise = self.noise * self.predicted < -self.alpha - rounding  # κ_v·v < −α
        if noise or check.converged_if_proven:
            error = self.bound - self.value
            if error > 0.01 * check.tolerance and self._may_improve(error):
                return self._refine_centre(self.centre, error, check)
            if check.converged_if_proven:
                return self._inexact()
        # A step too short to tell anything is lengthened too: only a longer one reduces |p|.
        if noise or self.predicted <= max(rounding, self.negligible * self.tolerance):
            if self.corrections < _MOST_CORRECTIONS:
                self.corrections += 1
                self.noisy |= noise
                self._lengthen()
                self.safeguard = "noise" if noise else "short step"
                return None
            if noise or self.predicted <= 0:
                return self._stuck()

        # The descent test (2.22) asks for κv, or under §4.3 for κw.
        gain = self.predicted if self.noise == 1 else (self.predicted + self.alpha) / 2
        self.required = self.settings.descent * gain
        self.accuracy = _ORACLE_ERROR * self.predicted
        return Query(self._outside(self.point), self.accuracy, self.value - self.required)

    def _lengthen(self) -> None:
        self.t *= 10
        self.t_max = max(self.t_max, self.t)

    # Step 4: the descent test

    def tell(self, evaluation: Evaluation) -> Kind:
        """Take in the oracle's answer at y."""
        self.corrections, self.proposed_t, self.safeguard = 0, None, None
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
            self.safeguard = "repeated cuts"
        return kind

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        """A descent step moves the centre, and a null step only enriches the model."""
        outcome = self._outcome(centre, evaluation)
        if not outcome.descent:
            self._t_after_null_step(outcome)
            return "null"
        self._note_descent()
        self._t_after_descent(outcome)
        self._move_centre(self.point, evaluation)
        return "serious"

    def _outcome(self, centre: Floats, evaluation: Evaluation) -> StepOutcome:
        """Make the descent test (2.22), and gather what the step rule sees."""
        actual = self.value - evaluation.value
        descent = actual >= self.required  # (2.22)
        error = actual - float(self._newest_slope(evaluation) @ (centre - self.point))
        p_length = math.sqrt(self.trial.quadratic / self.t) or 1.0
        alignment = -float(self.trial.slope @ self.last_descent) / p_length
        predictions = self.predicted, self.alpha
        return StepOutcome(
            self.t, descent, *predictions, actual, error, self.measure, alignment, self.tolerance
        )

    def _note_descent(self) -> None:
        """Remember the direction of a descent step, for `StepOutcome.alignment`."""
        self.last_descent = self.trial.step / (math.sqrt(self.trial.quadratic * self.t) or 1.0)

    def _move_centre(self, point: Floats, evaluation: Evaluation) -> None:
        super()._move_centre(point, evaluation)
        self.centre_accuracy, self.noisy, self.retries = self.accuracy, False, 0

    # Step 5: the selection of cuts

    def _add(self, cuts: Cuts) -> int:
        """Store cuts, after making room by selection or by aggregation (§4.1)."""
        return self.master.add(cuts, self.settings.max_cuts)

    def _apply_policy(self) -> None:
        """Keep only the cuts that the user's bundle policy returns."""
        cuts = self.snapshot().listed(len(self.start.point))
        kept = call_user("the bundle policy", lambda: set(map(id, self.policy(list(cuts)))))
        keep = np.array([id(cut) in kept for cut in cuts], bool)
        if keep.sum() < len(kept):
            raise OracleError("the bundle policy must return some of the cuts that it was given")
        if not keep.all():
            self.master.retain(keep)

    # Step 6: the next t

    def _t_after_descent(self, outcome: StepOutcome) -> None:
        """The step rule proposes t, which may only grow, and only up to T."""
        self.proposed_t = self.step_rule(outcome)
        self.t = min(max(self.proposed_t, outcome.t), self.t_max)
        self.safeguard = None if self.t == self.proposed_t else "serious step"

    def _t_after_null_step(self, outcome: StepOutcome) -> None:
        """t may only shrink, at most tenfold, and only if the new cut's error passes (2.23)."""
        self.proposed_t = self.step_rule(outcome)
        measure = self._measure(self._short_radius * self.trial.p_norm)
        if not self.noisy and outcome.error >= measure:
            self.t = min(max(self.proposed_t, self.t / 10, self.t_min), self.t)
        self.safeguard = None if self.t == self.proposed_t else "null step"

    @property
    def _short_radius(self) -> float:
        """R in the safeguard (2.23)."""
        return self.fixed_radius or _SAFEGUARD_RADIUS * self.first_step

    def _shorten(self) -> None:
        self.t = max(self.t / 10, self.t_min)

    # Beyond the paper: oracles whose accuracy can be asked for, and metrics that change

    def _may_improve(self, error: float) -> bool:
        """Whether another call at the centre is likely to have a smaller error."""
        if self.oracle.controllable and self.centre_accuracy > 0:
            return True
        self.retries += 1
        return error > 10 * self.least_error and self.retries <= _MOST_RETRIES

    def _refine_centre(self, centre: Floats, error: float, check: ConvergenceCheck) -> Query:
        """Ask for f(x) more accurately. Its error can block both descent and the proof."""
        self.accuracy = 0.1 * min(error, self.centre_accuracy, max(abs(self.alpha), self.measure))
        if check.converged_if_proven:
            self.accuracy = min(self.accuracy, 0.1 * check.tolerance)
        if self.accuracy < 0.005 * check.tolerance:
            self.accuracy = 0.0
        self.point = centre
        return Query(self.outer_centre, self.accuracy, math.inf)

    def _stuck(self) -> Termination:
        if self.noisy and not self.bound - self.value <= 1e-9 * abs(self.value):
            return self._inexact()
        return super()._stuck()

    def _renew_metric(self) -> None:
        """Ask the user's function for a new metric, if the metric is one that changes."""
        if isinstance(self.master, GramMaster):
            assert self.centre is not None
            metric = call_user("the metric", self.metric, self.centre.copy(), self.predicted)
            if metric is not None or not self.master.count:
                chosen = np.ones(len(self.centre)) if metric is None else metric
                self.master.use(as_operator(chosen, len(self.centre)))

    def _new_master(self) -> ProximalMaster | GramMaster:
        oracle = self.oracle
        if not is_changing(self.metric):
            master = ProximalMaster(self.domain, oracle.terms, self.linear, oracle.combine)
            master.nearly_separable = self.start.nearly_separable
            return master
        if self.settings.master is not None:
            raise InputError("a master of your own needs a metric that does not change")
        if oracle.terms == 1 and self.domain.is_free:
            return GramMaster(self.linear, oracle.combine, self.settings.max_cuts)
        raise InputError(
            "a metric that changes needs a single function with no bounds or constraints"
        )

    def snapshot(self) -> Snapshot:
        cuts, weight, idle = self.master.snapshot()
        return Snapshot(self.coordinates.cuts_out(cuts), weight, idle)

"""The proximal bundle method for inexact oracles.

K. C. Kiwiel, "A proximal bundle method with approximate subgradient linearizations". Step and
section numbers are the paper's. docs/method.md lists where we go beyond it.
"""

import math
import numbers
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from lagdual.core.arrays import EPSILON, Floats
from lagdual.core.checks import call_user
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.errors import InputError
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import EMPTY_DOMAIN, Ending, Status
from lagdual.core.stopping import Aggregate, Verdict
from lagdual.master.active_set import Effort
from lagdual.master.gram import GramMaster
from lagdual.master.proximal import ProximalMaster, Trial
from lagdual.methods.audit import Auditor
from lagdual.methods.metric import Metric, as_operator, coordinates_for, is_changing
from lagdual.methods.protocol import Query, Start
from lagdual.methods.step_rules import ProximityControl, StepOutcome

_MEASURES = ("radius", "signed", "max")
# t stays within these multiples of its first value. Only step 3 raises the upper one.
_T_RANGE = 1e-10, 1e60
# Any fixed R will do in the safeguard of step 6. A small one lets t shrink when it should.
_SAFEGUARD_RADIUS = 1e-3
_MOST_CORRECTIONS = 14
_MOST_IDLE_CALLS = 8
_MOST_RETRIES = 4
# The share of the predicted descent that an oracle's error may take.
_ACCURACY_SHARE = 0.1
# And the share that the master's may take.
_MASTER_SHARE = 0.2


@dataclass(frozen=True, kw_only=True)
class ProximalBundle:
    """Kiwiel's inexact proximal bundle method. The defaults adapt to the problem."""

    max_cuts: int | None = None
    """The most cuts kept for each model, at least 2. Beyond it, active cuts are aggregated."""
    step: float | None = None
    """The first step size t."""
    metric: Metric | None = None
    """A matrix or `LinearOperator` B, such that a step of B z has the length |z|; or B's diagonal,
    each variable's natural size; or `metric(centre, v)`, which returns a new B or None."""
    descent: float = 0.1
    """κ: the share of the predicted descent that moves the centre."""
    noise: float = 1.0
    """κ_v of §4.3. Below 1, noise is suspected sooner and descent is judged by w instead of v."""
    measure: Literal["radius", "signed", "max"] = "radius"
    """The optimality measure of §4.2: R|p| + max(α, 0), R|p| + α, or max(R|p|, α)."""
    radius: float | None = None
    """R, in the metric. By default it follows the distance travelled."""

    def __post_init__(self) -> None:
        cuts = self.max_cuts
        if cuts is not None and not (isinstance(cuts, numbers.Integral) and cuts >= 2):
            raise InputError(f"max_cuts must be an integer, at least 2, not {cuts!r}")
        for name in ("step", "radius"):
            value = getattr(self, name)
            if value is not None and not 0 < value < math.inf:
                raise InputError(f"{name} must be positive, not {value!r}")
        if not 0 < self.descent < 1:
            raise InputError(f"descent must lie between 0 and 1, not {self.descent!r}")
        if not 0 < self.noise <= 1:
            raise InputError(f"noise must be above 0 and at most 1, not {self.noise!r}")
        if self.measure not in _MEASURES:
            raise InputError(f"measure must be one of {_MEASURES}, not {self.measure!r}")

    def start(self, oracle: Oracle, start: Start) -> "ProximalState":
        return ProximalState(self, oracle, start)


class ProximalState:
    """One run of the method. Points and slopes are in the metric's coordinates."""

    def __init__(self, settings: ProximalBundle, oracle: Oracle, start: Start) -> None:
        self.settings, self.oracle, self.start = settings, oracle, start
        self.metric: Any = start.metric if settings.metric is None else settings.metric
        origin = start.domain.clip(start.point)
        self.coordinates = coordinates = coordinates_for(self.metric, origin)
        self.domain = domain = coordinates.domain_in(start.domain)
        linear = coordinates.slope_in(oracle.linear)
        self.constant = oracle.constant + coordinates.at_origin(oracle.linear)
        self.master: ProximalMaster | GramMaster
        if not is_changing(self.metric):
            self.master = ProximalMaster(domain, oracle.terms, linear, oracle.combine)
        elif oracle.terms == 1 and domain.is_free:
            self.master = GramMaster(linear, oracle.combine, settings.max_cuts)
        else:
            raise InputError(
                "a metric that changes needs a single function with no bounds or constraints"
            )
        self.projector = ProximalMaster(domain, 0, np.zeros(len(linear)))
        self.auditor = Auditor(self.master)
        self.step_rule = start.step_rule or ProximityControl(oracle.terms)

        self.origin = domain.clip(coordinates.start_in(origin))
        self.centre: Floats | None = None  # x
        self.value = math.inf  # f_x
        self.bound = math.inf  # what is proven of f(x)
        self.claims: Floats | None = None
        self.centre_accuracy = math.inf  # the tightest request made there
        self.retries = 0  # of the centre, at that accuracy
        self.least_error = math.inf  # of any answer
        self.t = self.t_min = self.t_max = 1.0
        self.noisy = False  # the paper's i_t ≠ 0
        self.corrections = 0  # rounds of step 3 since the last call
        self.idle_calls = 0  # calls in a row that taught nothing
        self.unanswered = False  # whether the last call gave neither a value nor a way on
        self.first_step = self.least_radius = 0.0

        self.point = self.origin  # y
        self.accuracy = start.accuracy
        self.predicted = self.alpha = self.measure = self.safeguard = 0.0  # v, α and two forms of V
        self.required = 0.0  # the decrease that makes a descent step
        self.tolerance = 0.0
        self.trial: Trial | None = None
        self.last_descent = np.zeros(len(linear))  # its direction, of length 1 in the metric

    def aggregate(self, deadline: float) -> Aggregate | Ending | None:
        """Step 1: the trial point."""
        centre, t = self.centre, self.t
        if centre is None:
            return None
        # A null step's cut passes the prediction by (1 - κ)v, so the master always heeds it.
        share = _MASTER_SHARE * (1 - self.settings.descent)
        value = self.value - self.constant - float(self.master.linear @ centre)
        self.trial = trial = self.master.solve(centre, t, Effort(share, value, deadline))
        if trial is None:
            return Ending(Status.STALLED, "The master problem is too ill-conditioned to solve.")
        self.point = self.domain.clip(centre + trial.step)
        self.alpha = self.value - self.constant - trial.at_centre
        self.predicted = self.alpha + trial.restraint
        self.measure = self._measure(self._radius(centre) * trial.p_norm, self.alpha)
        radius = self.settings.radius or _SAFEGUARD_RADIUS * self.first_step
        self.safeguard = self._measure(radius * trial.p_norm, self.alpha)
        offset, slope = self.coordinates.aggregate_out(trial.offset, trial.slope)
        return Aggregate(
            self._outside(centre),
            self.value,
            self.oracle.constant + offset,
            slope,
            self.measure,
            self.master.mixture(trial.active),
        )

    def query(self, verdict: Verdict | None) -> Query | Ending | None:
        """Step 3: correct for noise, or ask for the trial point. Step 2 is the driver's."""
        if self.idle_calls > _MOST_IDLE_CALLS:
            return self._stuck()
        if self.centre is None or verdict is None:
            return self._seek_domain()

        self.tolerance = verdict.tolerance
        rounding = 8 * EPSILON * abs(self.value)
        noise = self.settings.noise * self.predicted < -self.alpha - rounding
        if noise or verdict.settled:
            error = self.bound - self.value
            if error > 0.01 * verdict.tolerance and self._may_improve(error):
                return self._refine_centre(self.centre, error, verdict)
            if verdict.settled:
                return self._inexact()
        # A step too short to tell anything is lengthened too: only a longer one reduces |p|.
        if noise or self.predicted <= max(rounding, self.step_rule.negligible * self.tolerance):
            if self.corrections < _MOST_CORRECTIONS:
                self.corrections += 1
                self.t *= 10
                self.t_max = max(self.t_max, self.t)
                self.noisy |= noise
                return None
            if noise or self.predicted <= 0:
                return self._stuck()

        gain = self.predicted if self.settings.noise == 1 else (self.predicted + self.alpha) / 2
        self.required = self.settings.descent * gain
        self.accuracy = _ACCURACY_SHARE * self.predicted
        return Query(self._outside(self.point), self.accuracy, self.value - self.required)

    def tell(self, evaluation: Evaluation) -> None:
        """Steps 4 to 6: the descent test, the bundle and the step size."""
        self.corrections = 0
        if math.isfinite(evaluation.value):
            self.least_error = min(self.least_error, evaluation.bound - evaluation.value)
        centre = self.centre
        if centre is None:
            self._begin(evaluation)
            return
        cuts = self.coordinates.cuts_in(evaluation.cuts)
        self.idle_calls = (
            0 if self.master.add(cuts, self.settings.max_cuts) else self.idle_calls + 1
        )
        self.auditor.check(self.point, evaluation.claims, "the latest point")
        self.auditor.check(centre, self.claims, "an earlier point")

        if self.point is centre:
            self.bound = min(self.bound, evaluation.bound)
            if evaluation.value < math.inf:
                self.value = max(self.value, evaluation.value)
            self.centre_accuracy = self.accuracy
            self.idle_calls = 0
        elif math.isfinite(evaluation.value):
            actual = self.value - evaluation.value
            descent = actual >= self.required
            error = 0.0 if descent else self.value - self._newest_cut_at(centre, evaluation)
            self._update_t(descent, actual, error)
            if descent:
                self._move_centre(evaluation)
        self._renew_metric()
        if self.idle_calls > 1 and not self.noisy:
            # The master cannot resolve the cuts at this t, and keeps proposing the same point.
            self.t = max(self.t / 10, self.t_min)

    def _update_t(self, descent: bool, actual: float, error: float) -> None:
        """Step 6: the rule's proposal, within the safeguards that convergence needs."""
        t, trial = self.t, self.trial
        assert trial is not None
        p_length = math.sqrt(trial.restraint / t) or 1.0
        alignment = -float(trial.slope @ self.last_descent) / p_length
        predictions = self.predicted, self.alpha
        proposed = self.step_rule(
            StepOutcome(
                t, descent, *predictions, actual, error, self.measure, alignment, self.tolerance
            )
        )
        if descent:
            self.last_descent = trial.step / (t * p_length)
            self.t = min(max(proposed, t), self.t_max)
        elif not self.noisy and error >= self.safeguard:
            self.t = min(max(proposed, t / 10, self.t_min), t)

    def _renew_metric(self) -> None:
        if isinstance(self.master, GramMaster):
            assert self.centre is not None
            first = not self.master.count
            metric = call_user("the metric", self.metric, self.centre.copy(), self.predicted)
            if metric is not None or first:
                dimension = len(self.centre)
                chosen = np.ones(dimension) if metric is None else metric
                self.master.use(as_operator(chosen, dimension))

    def _move_centre(self, evaluation: Evaluation) -> None:
        self.centre = self.point
        self.value, self.bound, self.claims = evaluation.value, evaluation.bound, evaluation.claims
        self.centre_accuracy = self.accuracy
        self.noisy = False
        self.idle_calls = self.retries = 0

    def _may_improve(self, error: float) -> bool:
        """Whether the oracle can be asked for more at the centre, or has often done better."""
        if self.oracle.controllable and self.centre_accuracy > 0:
            return True
        self.retries += 1
        return error > 10 * self.least_error and self.retries <= _MOST_RETRIES

    def _refine_centre(self, centre: Floats, error: float, verdict: Verdict) -> Query:
        """A loose f_x blocks descent and proof alike, so ask for the centre again, more tightly."""
        self.accuracy = 0.1 * min(error, self.centre_accuracy, max(abs(self.alpha), self.measure))
        if verdict.settled:
            self.accuracy = min(self.accuracy, 0.1 * verdict.tolerance)
        if self.accuracy < 0.005 * verdict.tolerance:
            self.accuracy = 0.0
        self.point = centre
        return Query(self._outside(centre), self.accuracy, math.inf)

    def _seek_domain(self) -> Query | Ending:
        """Until the oracle gives a finite value, project the start onto the feasibility cuts."""
        if self.projector.bundle.count:
            trial = self.projector.solve(self.origin, 1.0, inside=False)
            if trial is None:
                return EMPTY_DOMAIN
            self.point = self.domain.clip(self.origin + trial.step)
        return Query(self._outside(self.point), self.accuracy, math.inf)

    def _begin(self, evaluation: Evaluation) -> None:
        """Step 0, once the oracle has given a value."""
        cuts = self.coordinates.cuts_in(evaluation.cuts)
        if not math.isfinite(evaluation.value):
            walls = cuts.take(np.flatnonzero(cuts.term == FEASIBILITY))
            self.idle_calls = 0 if self.projector.add(walls) else self.idle_calls + 1
            self.accuracy = self.accuracy if evaluation.value > 0 else 0.0
            self.unanswered = evaluation.value < 0
            return
        self.origin = self.point
        self._move_centre(evaluation)
        self._renew_metric()
        found = self.projector.bundle
        self.master.add(found.cuts.take(np.arange(found.permanent, found.count)))
        self.master.add(cuts)
        self.master.add(self.coordinates.cuts_in(self.start.cuts))
        self.auditor.check(self.point, evaluation.claims, "the first point")

        subgradient = self._newest_slope(evaluation)
        slope = float(np.linalg.norm(subgradient)) or 1.0
        distance = self.start.distance
        if distance is None:
            # Either guess may be zero or far off; the step rule soon corrects a wrong one.
            guesses = [abs(self.value) / slope, float(np.linalg.norm(self.point))]
            self.least_radius = guesses[0]
            distance = 0.5 * min((guess for guess in guesses if guess > 0), default=1.0)
        # In a metric that the master keeps, the first step promises as much as it would in none.
        stretch = ((self.master.length(subgradient) or slope) / slope) ** 2
        self.t = self.settings.step or distance / slope / stretch
        self.t_min, self.t_max = (self.t * multiple for multiple in _T_RANGE)
        self.first_step = self.t * slope * stretch
        # With R at least |f|/|g|, a stop needs a short p, and a short first step cannot fake one.
        self.least_radius = max(self.least_radius, self.first_step, distance)

    def _newest_slope(self, evaluation: Evaluation) -> Floats:
        assert evaluation.slope is not None
        return self.coordinates.slope_in(evaluation.slope)

    def _newest_cut_at(self, centre: Floats, evaluation: Evaluation) -> float:
        return evaluation.value + float(self._newest_slope(evaluation) @ (centre - self.point))

    def _radius(self, centre: Floats) -> float:
        travelled = centre - self.origin
        return self.settings.radius or max(self.least_radius, math.sqrt(travelled @ travelled))

    def _measure(self, reach: float, alpha: float) -> float:
        if self.settings.measure == "max":
            return max(reach, alpha)
        return reach + (alpha if self.settings.measure == "signed" else max(alpha, 0.0))

    def _outside(self, point: Floats) -> Floats:
        return self.start.domain.clip(self.coordinates.point_out(point))

    def _inexact(self) -> Ending:
        error = self.bound - self.value
        unknown = "is unknown. An exact answer says so by giving its value as `bound` too"
        extent = f"is up to {error:.3g}" if math.isfinite(error) else unknown
        return Ending(
            Status.INEXACT, f"The oracle is too coarse for the tolerance: its error {extent}."
        )

    def _stuck(self) -> Ending:
        if self.centre is None and self.unanswered:
            return Ending(Status.INEXACT, "The oracle keeps giving no solution to make a cut from.")
        if self.noisy and not self.bound - self.value <= 1e-9 * abs(self.value):
            return self._inexact()
        return Ending(Status.STALLED, "Rounding errors keep the method from further progress.")

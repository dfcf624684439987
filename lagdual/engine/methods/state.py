"""The base of all methods: coordinates, finding a point in the domain, and the first step."""

import math
from typing import Any

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, length
from lagdual.core.checks import instance_for_run
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.errors import UnsupportedError
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import EMPTY_DOMAIN, Status, Termination
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.methods.settings import Settings
from lagdual.engine.metric import coordinates_for
from lagdual.engine.protocol import Query, Start

# A run is stuck after this many calls in a row that give no new cut.
MOST_IDLE_CALLS = 8
STALLED_BY_ROUNDING = Termination(
    Status.STALLED, "Rounding errors keep the method from further progress."
)
UNKNOWN_ERROR = Termination(
    Status.INEXACT,
    "The oracle is too coarse for the tolerance: its error is unknown. An exact answer says so by "
    "giving its value as `bound` too.",
)


class State:
    """The base class for one run of a method. Points and slopes are in the metric's coordinates."""

    most_calls = math.inf
    handles_nonconvex = False
    proposed_t: float | None = None
    """The step rule's t for the next call. `safeguard` names whatever has overridden it."""
    safeguard: str | None = None

    def __init__(self, settings: Settings, oracle: Oracle, start: Start, metric: Any) -> None:
        if not (start.convex or self.handles_nonconvex):
            name = type(settings).__name__
            raise UnsupportedError(f"{name} needs a convex function: use method='bt'")
        self.oracle, self.start, self.metric = oracle, start, metric
        self.stopping = instance_for_run(settings.stopping)
        self.fixed_radius = settings.radius
        origin = start.domain.clip(start.point)
        self.coordinates = coordinates = coordinates_for(metric, origin)
        self.domain = domain = coordinates.domain_in(start.domain)
        self.linear = coordinates.slope_in(oracle.linear)
        self.constant = oracle.constant + coordinates.at_origin(oracle.linear)
        self.projector = ProximalMaster(domain, 0, np.zeros(len(self.linear)))

        self.origin = self.point = domain.clip(coordinates.start_in(origin))  # y
        self.accuracy = start.accuracy
        self.centre: Floats | None = None  # x
        self.outer_centre = origin  # x, in the oracle's coordinates
        self.value = math.inf  # f_x
        self.bound = math.inf  # a proven upper bound on f(x)
        self.claims: Floats | None = None
        self.t, self.predicted = 1.0, 0.0  # t and v
        self.idle_calls = 0  # calls in a row that gave no new cut
        self.unanswered = False  # whether the last call gave no value and no cut
        self.least_radius = self.travelled = 0.0

    @property
    def radius(self) -> float:
        """R of the optimality measure: an estimate of the distance to a minimizer."""
        return self.fixed_radius or max(self.least_radius, self.travelled)

    @property
    def rounding(self) -> float:
        """The rounding error of f at the centre."""
        return 8 * EPSILON * abs(self.value)

    def _move_centre(self, point: Floats, evaluation: Evaluation) -> None:
        self.centre, self.outer_centre = point, self._outside(point)
        self.value, self.bound, self.claims = evaluation.value, evaluation.bound, evaluation.claims
        self.travelled, self.idle_calls = length(point - self.origin), 0

    def _seek_domain(self) -> Query | Termination:
        """Until the oracle gives a finite value, project the start onto the feasibility cuts."""
        if self.projector.bundle.count:
            trial = self.projector.solve(self.origin, 1.0, inside=False)
            if trial is None:
                return EMPTY_DOMAIN
            self.point = self.domain.clip(self.origin + trial.step)
        return Query(self._outside(self.point), self.accuracy, math.inf)

    def _miss_domain(self, evaluation: Evaluation) -> None:
        """Take in an answer with no finite value: +inf outside the domain, or -inf with no cut."""
        self.idle_calls = 0 if self._add_feasibility_cuts(evaluation.cuts) else self.idle_calls + 1
        self.accuracy = self.accuracy if evaluation.value > 0 else 0.0
        self.unanswered = evaluation.value < 0

    def _add_feasibility_cuts(self, cuts: Cuts) -> int:
        feasibility_cuts = cuts.take(np.flatnonzero(cuts.term == FEASIBILITY))
        return self.projector.add(self.coordinates.cuts_in(feasibility_cuts))

    def _first_distance(self, slope: float) -> float:
        """The length of the first step, given that of the first subgradient."""
        distance = self.start.distance
        if distance is None:
            # Either guess may be zero or far off; the step rule soon corrects a wrong one.
            guesses = [abs(self.value) / slope, self.start.shows_scale * length(self.point)]
            # With R at least |f|/|g|, a stop needs a short p, and a short step cannot fake one.
            self.least_radius = guesses[0]
            distance = 0.5 * min((guess for guess in guesses if guess > 0), default=1.0)
        self.least_radius = max(self.least_radius, distance)
        return distance

    def _newest_slope(self, evaluation: Evaluation) -> Floats:
        assert evaluation.slope is not None
        return self.coordinates.slope_in(evaluation.slope)

    def _outside(self, point: Floats) -> Floats:
        """A point in the oracle's coordinates."""
        return self.start.domain.clip(self.coordinates.point_out(point))

    def _inexact(self) -> Termination:
        error = self.bound - self.value
        if not math.isfinite(error):
            return UNKNOWN_ERROR
        message = f"The oracle is too coarse for the tolerance: its error is up to {error:.3g}."
        return Termination(Status.INEXACT, message)

    def _stuck(self) -> Termination:
        if self.centre is None and self.unanswered:
            message = "The oracle keeps giving no solution to make a cut from."
            return Termination(Status.INEXACT, message)
        return STALLED_BY_ROUNDING

"""BT, the bundle trust region method, for convex functions.

It is (2.17) and (2.23) of H. Schramm and J. Zowe, "A version of the bundle idea for minimizing a
nonsmooth function". `TrustState` has the steps in the paper's order. Our v is minus theirs.

    (2.23)(0)  Start with one cut.
    (2.17)(1)  Solve the master problem for the present t, and call the oracle at its solution.
    (2.17)(2)  (a) Enough descent, SS(i), and f has flattened, SS(ii): a serious step.
               (b) Enough descent, but f still falls steeply: raise t, and go to (1).
               (c) Too little descent, NS(i), but a useful cut, NS(ii): a null step.
               (d) Neither: lower t, and go to (1).
    (2.23)(3)  If the bundle is full, reset it to the aggregate and the centre's cut.

The master problem is that of Kiwiel's method, and inexact oracles are met as in §4.4 of his paper.
So this class extends `ProximalState`, and replaces its steps 4 and 6.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import Termination
from lagdual.core.stopping import ConvergenceCheck
from lagdual.engine.methods.proximal_state import ProximalState
from lagdual.engine.protocol import Query, Start
from lagdual.engine.step_rules import StepOutcome

# The ranges of the factors by which cases (b) and (d) multiply t.
_GROWTH, _SHRINKAGE = (2.0, 10.0), (0.1, 0.5)
# A trial point that moves by less than this fraction of the step is not worth a call.
_SAME_POINT = 1e-3


class DescentPoint(NamedTuple):
    """A trial point that passed SS(i)."""

    point: Floats
    evaluation: Evaluation
    accuracy: float
    outcome: StepOutcome


class TrustState(ProximalState):
    """One run of BT. Each oracle call is one turn of the inner iteration, and its cut is kept."""

    tolerated_rise = 10.0
    """NS(ii) also holds if f changes by at most this multiple of v. That saves calls early on."""

    def __init__(self, settings: Any, oracle: Oracle, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.upper = math.inf  # u, the smallest t that has failed SS(i)
        self.at_lower: DescentPoint | None = None  # the trial point for t = l
        self.earlier_error = self.earlier_slope = 0.0  # σ and |z| of the last inner iteration
        self.centre_cuts = Cuts.none()

    # (2.23)(0): the start

    def _begin(self, evaluation: Evaluation) -> None:
        """The first NS(ii) takes the first subgradient for z, and σ = 0."""
        super()._begin(evaluation)
        self.earlier_slope = float(np.linalg.norm(self._newest_slope(evaluation)))

    # (2.17)(1): the trial point

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        """Ask for f at the trial point, unless a larger t has left that point where it was."""
        if self.at_lower is not None and self.centre is not None:
            earlier = self.at_lower.point
            further, so_far = (np.linalg.norm(earlier - y) for y in (self.point, self.centre))
            if further <= _SAME_POINT * so_far:  # The model or the domain ends the step.
                self._fall_back(self.at_lower)
                return None
        return super().query(check)

    # (2.17)(2): the four cases

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        """Choose the case. `outcome.descent` is SS(i), f(y) <= f(x) − m₁v, and NS(i) negates it."""
        outcome, earlier = self._outcome(centre, evaluation), self.at_lower
        if earlier and not (outcome.descent and evaluation.value < earlier.evaluation.value):
            return self._fall_back(earlier)  # (2.21)
        if outcome.descent:
            self._note_descent()
            found = DescentPoint(self.point, evaluation, self.accuracy, outcome)
            if not self._still_falling(outcome):
                return self._serious_step(found, grown=earlier is not None)  # (a)
            self.at_lower, self.t = found, self._longer(outcome)  # (b)
            return "trial"
        if self.noisy or self._is_near(outcome.error) or self._is_level(outcome):
            return self._null_step(outcome)  # (c)
        return self._try_shorter(outcome)  # (d)

    # (a): a serious step, if SS(i) and SS(ii) hold

    def _still_falling(self, outcome: StepOutcome) -> bool:
        """Whether SS(ii) fails: g·d < −m₂v at the trial point, and a longer step is possible."""
        falling = outcome.actual - outcome.error > self.settings.flattening * outcome.predicted
        # Where the model's own minimum ends the step, a larger t would change nothing.
        t_limits_step = outcome.alpha < outcome.predicted
        return falling and t_limits_step and 1.1 * self.t < min(self.upper, self.t_max)

    def _serious_step(self, found: DescentPoint, grown: bool) -> Kind:
        """Move the centre. If this inner iteration has `grown` t, the next starts with that t."""
        self._t_after_descent(found.outcome)
        if grown:
            self.t, self.safeguard = found.outcome.t, "inner iteration"
        self.accuracy = found.accuracy
        self._move_centre(found.point, found.evaluation)
        self._end_inner_iteration()
        return "serious"

    # (b): a larger t, if only SS(i) holds

    def _longer(self, outcome: StepOutcome) -> float:
        """The next t: where f's slope along the step vanishes, by linear extrapolation."""
        fall = (outcome.actual - outcome.error) / outcome.predicted
        factor = 1 / (1 - fall) if fall < 1 else math.inf
        factor = min(max(factor, _GROWTH[0]), _GROWTH[1])
        return min(factor * self.t, (self.t + self.upper) / 2, self.t_max)

    def _fall_back(self, at_lower: DescentPoint) -> Kind:
        """(2.21): if the larger t is no better, take the serious step to the earlier point."""
        kind = self._serious_step(at_lower, grown=True)
        if self.settings.max_cuts is not None:  # A reset may have dropped that point's cut.
            self.master.add(self.centre_cuts, self.settings.max_cuts)
        return kind

    # (c): a null step, if NS(i) and NS(ii) hold

    def _is_near(self, error: float) -> bool:
        """The first half of NS(ii): the new cut's linearization error is at most m₃σ."""
        return error <= self.settings.nearness * self.earlier_error

    def _is_level(self, outcome: StepOutcome) -> bool:
        """The second half of NS(ii): |f(x) − f(y)| <= |z| + σ."""
        allowed = max(self._earlier_measure, self.tolerated_rise * outcome.predicted)
        return abs(outcome.actual) <= allowed or self.t <= self.t_min

    @property
    def _earlier_measure(self) -> float:
        """R|z| + σ of the last inner iteration. The length R gives |z| the units of f."""
        return self._short_radius * self.earlier_slope + self.earlier_error

    def _null_step(self, outcome: StepOutcome) -> Kind:
        self._t_after_null_step(outcome)
        self._end_inner_iteration()
        return "null"

    # (d): a smaller t, if only NS(i) holds

    def _try_shorter(self, outcome: StepOutcome) -> Kind:
        """Lower t to the minimum of the parabola that fits f(x), the predicted slope and f(y)."""
        factor = 0.5 / (1 - min(outcome.actual / outcome.predicted, 0.0))
        self.upper = self.t
        self.t = max(self.t * min(max(factor, _SHRINKAGE[0]), _SHRINKAGE[1]), self.t_min)
        return "trial"

    # (2.23)(3) and (4): the reset and the update

    def _add(self, cuts: Cuts) -> int:
        """Store cuts. A reset keeps the centre's cut, as well as the aggregate and the new cut."""
        return self.master.add(cuts, self.settings.max_cuts, self.centre_cuts)

    def _move_centre(self, point: Floats, evaluation: Evaluation) -> None:
        super()._move_centre(point, evaluation)
        cuts = evaluation.cuts.first_of_each_term(self.oracle.terms)
        self.centre_cuts = self.coordinates.cuts_in(cuts)

    def _end_inner_iteration(self) -> None:
        """(2.17)(0) for the next inner iteration: clear l and u, and keep σ and z of (2.18)."""
        self.at_lower, self.upper = None, math.inf
        self.earlier_error, self.earlier_slope = max(self.alpha, 0.0), self.trial.p_norm

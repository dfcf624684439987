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
from lagdual.engine.methods.proximal import ProximalState
from lagdual.engine.protocol import Query, Start
from lagdual.engine.step_rules import StepOutcome

# The least and the most that one turn of the inner iteration multiplies t by.
_GROWTH, _SHRINKAGE = (2.0, 10.0), (0.1, 0.5)
# A trial point that moves by less than this share of the step is not worth a call.
_SAME_POINT = 1e-3


class Descent(NamedTuple):
    """A trial point that passed SS(i)."""

    point: Floats
    evaluation: Evaluation
    accuracy: float
    outcome: StepOutcome


class TrustState(ProximalState):
    """One run of BT. Each oracle call is one turn of the inner iteration, and its cut is kept."""

    tolerated_rise = 10.0
    """A rise of f within this multiple of v makes a null step too. That saves calls early on."""

    def __init__(self, settings: Any, oracle: Oracle, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.upper = math.inf  # u
        self.best: Descent | None = None  # at t = l
        self.earlier_error = self.earlier_slope = 0.0  # σ and |z| of the last inner iteration
        self.centre_cuts = Cuts.none()

    def _begin(self, evaluation: Evaluation) -> None:
        """(2.23)(0). The first NS(ii) takes the first subgradient for z."""
        super()._begin(evaluation)
        self.earlier_slope = float(np.linalg.norm(self._newest_slope(evaluation)))

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        """(2.17)(1): the call, unless a longer t has left the trial point where it was."""
        best = self.best
        if best is not None and self.centre is not None:
            further, so_far = (np.linalg.norm(best.point - y) for y in (self.point, self.centre))
            if further <= _SAME_POINT * so_far:  # The model or the domain ends the step.
                self._fall_back(best)
                return None
        return super().query(check)

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        """(2.17)(2). `outcome.descent` is SS(i), and its opposite NS(i)."""
        outcome, best = self._outcome(centre, evaluation), self.best
        if best is not None and not (outcome.descent and evaluation.value < best.evaluation.value):
            return self._fall_back(best)
        if outcome.descent:
            self._note_descent()
            found = Descent(self.point, evaluation, self.accuracy, outcome)
            if not self._still_falling(outcome):
                return self._serious_step(found, grown=best is not None)  # (a)
            self.best, self.t = found, self._longer(outcome)  # (b)
            return "trial"
        if self.noisy or self._is_near(outcome.error) or self._is_level(outcome):
            return self._null_step(outcome)  # (c)
        return self._try_shorter(outcome)  # (d)

    def _still_falling(self, outcome: StepOutcome) -> bool:
        """SS(ii) fails: f falls steeply at the trial point, and a longer step is possible."""
        falling = outcome.actual - outcome.error > self.settings.flattening * outcome.predicted
        # Where the model's own minimum ends the step, a larger t would change nothing.
        restrained = outcome.alpha < outcome.predicted
        return falling and restrained and 1.1 * self.t < min(self.upper, self.t_max)

    def _is_near(self, error: float) -> bool:
        """The first half of NS(ii)."""
        return error <= self.settings.nearness * self.earlier_error

    def _is_level(self, outcome: StepOutcome) -> bool:
        """The second half of NS(ii), where a fixed length gives |z| the units of f."""
        allowed = max(self._earlier_measure, self.tolerated_rise * outcome.predicted)
        return abs(outcome.actual) <= allowed or self.t <= self.t_min

    @property
    def _earlier_measure(self) -> float:
        return self._short_radius * self.earlier_slope + self.earlier_error

    def _longer(self, outcome: StepOutcome) -> float:
        # To where the slope along the step would vanish, if it went on changing as it has.
        fall = (outcome.actual - outcome.error) / outcome.predicted
        factor = 1 / (1 - fall) if fall < 1 else math.inf
        factor = min(max(factor, _GROWTH[0]), _GROWTH[1])
        return min(factor * self.t, (self.t + self.upper) / 2, self.t_max)

    def _try_shorter(self, outcome: StepOutcome) -> Kind:
        # To the minimum of the parabola that fits f_x, the predicted slope and f_y.
        factor = 0.5 / (1 - min(outcome.actual / outcome.predicted, 0.0))
        self.upper = self.t
        self.t = max(self.t * min(max(factor, _SHRINKAGE[0]), _SHRINKAGE[1]), self.t_min)
        return "trial"

    def _serious_step(self, found: Descent, grown: bool) -> Kind:
        self._t_after_descent(found.outcome)
        if grown:  # The inner iteration has found its own t.
            self.t, self.safeguard = found.outcome.t, "inner iteration"
        self.accuracy = found.accuracy
        self._move_centre(found.point, found.evaluation)
        self._end_inner_iteration()
        return "serious"

    def _fall_back(self, best: Descent) -> Kind:
        """(2.21): a serious step to an earlier trial point, whose cut a reset may have dropped."""
        kind = self._serious_step(best, grown=True)
        if self.settings.max_cuts is not None:
            self.master.add(self.centre_cuts, self.settings.max_cuts)
        return kind

    def _null_step(self, outcome: StepOutcome) -> Kind:
        self._t_after_null_step(outcome)
        self._end_inner_iteration()
        return "null"

    def _end_inner_iteration(self) -> None:
        self.best, self.upper = None, math.inf
        self.earlier_error, self.earlier_slope = max(self.alpha, 0.0), self.trial.p_norm

    def _move_centre(self, point: Floats, evaluation: Evaluation) -> None:
        super()._move_centre(point, evaluation)
        cuts = evaluation.cuts.first_of_each_term(self.oracle.terms)
        self.centre_cuts = self.coordinates.cuts_in(cuts)

    def _add(self, cuts: Cuts) -> int:
        """The reset (2.23)(3): beside the aggregate and the new cut, the centre's cut stays."""
        return self.master.add(cuts, self.settings.max_cuts, self.centre_cuts)

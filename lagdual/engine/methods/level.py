"""A level bundle method that needs no bounded domain.

The centre is projected onto the points where the model is δ below f_x, as in U. Brännlund, K. C.
Kiwiel and P. O. Lindberg's descent proximal level method. That projection is the proximal step for
the t at which v = δ, so it is found with the same master problem, by a search over t.
"""

import math
from dataclasses import dataclass

from lagdual.core.arrays import Floats
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.engine.methods.proximal_state import ProximalState
from lagdual.engine.methods.settings import BundleSettings
from lagdual.engine.protocol import Start

# The search over t meets the level to within this fraction of δ, or ends after 60 solves.
_SLACK = 0.1
_MOST_SOLVES = 60
# A level is out of reach if it takes this multiple of the largest t that has given descent.
_REACH = 3.0
# δ doubles after a step that achieves this fraction of the predicted descent.
_GOOD_RATIO = 0.5


@dataclass(frozen=True, kw_only=True)
class LevelBundle(BundleSettings):
    """The level bundle method: it chooses the decrease to aim for, and the step follows."""

    shrink: float = 0.5
    """The factor on that decrease when the level is out of reach."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_fraction("shrink")

    def start(self, oracle: Oracle, start: Start) -> LevelState:
        return LevelState(self, oracle, start)


class LevelState(ProximalState):
    """One run. It replaces steps 1, 4 and 6 of the proximal method."""

    def __init__(self, settings: LevelBundle, oracle: Oracle, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.negligible = 0.0
        self.depth = math.nan  # δ
        self.reach = math.inf  # a level is out of reach if it takes a larger t

    def _find_trial(self, centre: Floats, deadline: float) -> bool:
        """Search for the t at which v = δ, and shrink δ if the level is out of reach."""
        low, high = 0.0, math.inf
        for _ in range(_MOST_SOLVES):
            if not super()._find_trial(centre, deadline):
                return False
            t, predicted, quadratic = self.t, self.predicted, self.trial.quadratic
            if math.isnan(self.depth):
                self.depth, self.reach = predicted, _REACH * t
            if predicted < -self.alpha or self.measure <= self.tolerance / 4 * (t >= self.reach):
                break  # `query` deals with noise, and the driver with convergence.
            if predicted < (1 - _SLACK) * self.depth:
                low = t
                if t >= self.reach:
                    attainable = min(self.depth, max(self.measure, predicted))
                    self.depth, low = self.settings.shrink * attainable, 0.0
                    continue
            elif predicted > (1 + _SLACK) * self.depth and t > self.t_min:
                high = t
            else:
                break
            # v is piecewise linear in t, with a slope of at most |p|².
            newton = t * (1 + (self.depth - predicted) / quadratic) if quadratic else math.inf
            if high == math.inf:
                self.t = min(max(newton, 2 * t), self.reach)
            else:
                between = math.sqrt(max(low, high / 100) * high)
                self.t = newton if low == 0 < newton < high else between
            self.t = max(self.t, self.t_min)
        self.t = t
        return True

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        actual = self.value - evaluation.value
        if actual < self.required:
            return "null"
        if actual >= _GOOD_RATIO * self.predicted:
            self.depth *= 2
        self.reach = min(max(_REACH * self.t, self.reach), self.t_max)
        self._move_centre(self.point, evaluation)
        return "serious"

    def _lengthen(self) -> None:
        super()._lengthen()
        self.reach = max(self.reach, self.t)
        self.depth = max(self.depth, -2 * self.alpha, 10 * self.predicted)

    def _shorten(self) -> None:
        super()._shorten()
        self.reach = self.t

"""The proximal bundle method for inexact oracles.

K. C. Kiwiel, "A proximal bundle method with approximate subgradient linearizations".
`BundleState` has the steps of its Algorithm 2.1 in order, and leaves steps 4 and 6 to this file.
docs/method.md lists where we go beyond it.
"""

from dataclasses import dataclass
from typing import Literal

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.engine.methods.bundle_state import BundleState
from lagdual.engine.methods.settings import BundleSettings
from lagdual.engine.protocol import Start
from lagdual.engine.step_rules import ProximityControl, UserRule, step_rule_for

_MEASURES = ("radius", "signed", "max")


@dataclass(frozen=True, kw_only=True)
class ProximalBundle(BundleSettings):
    """Kiwiel's inexact proximal bundle method. The defaults adapt to the problem."""

    step_rule: UserRule | None = None
    """Proposes the next t, given a `StepOutcome`."""
    noise: float = 1.0
    """κ_v of §4.3. Below 1, noise is suspected sooner and descent is judged by w instead of v."""
    measure: Literal["radius", "signed", "max"] = "radius"
    """The optimality measure of §4.2: R|p| + max(α, 0), R|p| + α, or max(R|p|, α)."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_callable("step_rule")
        if not 0 < self.noise <= 1:
            raise InputError(f"noise must be above 0 and at most 1, not {self.noise!r}")
        if self.measure not in _MEASURES:
            raise InputError(f"measure must be one of {_MEASURES}, not {self.measure!r}")

    def start(self, oracle: Oracle, start: Start) -> "ProximalState":
        return ProximalState(self, oracle, start)


class ProximalState(BundleState):
    """One run of the method."""

    def __init__(self, settings: ProximalBundle, oracle: Oracle, start: Start) -> None:
        super().__init__(settings, oracle, start)
        default = start.step_rule or ProximityControl(oracle.terms)
        self.step_rule = step_rule_for(settings.step_rule, default)
        self.noise, self.negligible = settings.noise, default.negligible

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        """Steps 4 and 6. The rule proposes t, within the safeguards that convergence needs."""
        outcome, t = self._outcome(centre, evaluation), self.t
        proposed = self.step_rule(outcome)
        if outcome.descent:
            self._note_descent()
            self.t = min(max(proposed, t), self.t_max)
            self._move_centre(self.point, evaluation)
            return "serious"
        self._shrink_toward(proposed, outcome.error)
        return "null"

    def _measure(self, reach: float) -> float:
        """(2.16) with a radius, (4.2), or the signed one of (4.5)."""
        if self.settings.measure == "max":
            return max(reach, self.alpha)
        return reach + (self.alpha if self.settings.measure == "signed" else max(self.alpha, 0.0))

"""The settings of the proximal bundle method. `proximal_state` has the algorithm."""

from dataclasses import dataclass
from typing import Literal

from lagdual.core.errors import InputError
from lagdual.core.oracle import Oracle
from lagdual.engine.methods.large_scale import LargeScaleState
from lagdual.engine.methods.proximal_state import ProximalState
from lagdual.engine.methods.settings import BundleSettings
from lagdual.engine.protocol import Start
from lagdual.engine.step_rules import UserRule

_MEASURES = ("radius", "signed", "max")
# From so many variables the run may use momentum. A model for each term is better for longer.
_MANY_VARIABLES, _MANY_FOR_A_SUM = 1500, 5000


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

    def start(self, oracle: Oracle, start: Start) -> ProximalState:
        """With any setting of the user's, it is the paper's method from first to last."""
        many = _MANY_VARIABLES if oracle.terms == 1 else _MANY_FOR_A_SUM
        is_large = start.has_cheap_oracle and len(oracle.linear) >= many
        if is_large and self == ProximalBundle():
            return LargeScaleState(self, oracle, start)
        return ProximalState(self, oracle, start)

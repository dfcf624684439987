"""BT's settings, and the choice between its two forms."""

from dataclasses import dataclass

from lagdual.core.errors import InputError
from lagdual.core.oracle import Oracle
from lagdual.engine.methods.bt import TrustState
from lagdual.engine.methods.bt_nonconvex import NonconvexTrustState
from lagdual.engine.methods.settings import BundleSettings
from lagdual.engine.protocol import Start
from lagdual.engine.step_rules import UserRule


@dataclass(frozen=True, kw_only=True)
class BundleTrust(BundleSettings):
    """BT, by Schramm and Zowe: a bundle method that searches for t within each iteration."""

    step_rule: UserRule | None = None
    """Proposes the t with which the next inner iteration begins, given a `StepOutcome`."""
    flattening: float = 0.2
    """m₂: a longer step is tried while f falls at more than this fraction of the model's rate."""
    nearness: float = 0.9
    """m₃: a cut makes a null step if its error is below this fraction of the last aggregate's."""
    downshift: float | None = None
    """c₀, if f is not convex: a cut from a distance s lies c₀s² below f at the centre, or more.
    By default it follows t, and the nonconvexity that the cuts show."""

    _FEWEST_CUTS = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_callable("step_rule")
        self._need_fraction("flattening", "nearness")
        self._need_positive("downshift")
        if self.flattening <= self.descent:
            raise InputError(f"flattening must be above descent, which is {self.descent!r}")

    def start(self, oracle: Oracle, start: Start) -> TrustState:
        if start.convex and self.downshift is not None:
            raise InputError("downshift is used only with convex=False")
        return (TrustState if start.convex else NonconvexTrustState)(self, oracle, start)

"""The two filter methods, for nonlinear constraints."""

from dataclasses import dataclass
from typing import Literal

from lagdual.core.errors import InputError
from lagdual.core.oracle import Oracle
from lagdual.engine.methods.settings import Stoppable
from lagdual.engine.protocol import MethodState, Start


@dataclass(frozen=True, kw_only=True)
class FilterSettings(Stoppable):
    bundle_each: bool = True
    """Whether each constraint has its own cuts. If not, a call cuts only their maximum."""
    descent: float = 0.1
    """The fraction of the predicted descent that a step must achieve: σ₁, or m₁."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_switch("bundle_each")
        self._need_fraction("descent")


@dataclass(frozen=True, kw_only=True)
class BundleFilter(FilterSettings):
    """Fletcher and Leyffer's method: an LP in a box trust region, and a filter."""

    length: float | None = None
    """The first radius of the trust region, in the maximum norm."""
    curvature: Literal["quasi-newton", 0] = "quasi-newton"
    """The second-order term that shapes the step. With 0, the step is the LP's own."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_positive("length")
        if not (isinstance(self.curvature, str | int) and self.curvature in ("quasi-newton", 0)):
            raise InputError(f"curvature must be 'quasi-newton' or 0, not {self.curvature!r:.60}")

    def start(self, oracle: Oracle, start: Start) -> MethodState:
        # Imported here, so that the other methods start without loading HiGHS.
        from lagdual.engine.methods.filters.bundle_filter import BundleFilterState

        return BundleFilterState(self, oracle, start)


@dataclass(frozen=True, kw_only=True)
class ProximalFilter(FilterSettings):
    """Karas, Ribeiro, Sagastizábal and Solodov's method: an improvement function, and a filter."""

    step: float | None = None
    """The first t."""
    max_cuts: int | None = None
    """The most cuts kept, at least 2. Beyond it, active cuts are aggregated."""
    step_rule: Literal["adaptive", "reversal"] = "adaptive"
    """With "reversal", t follows the paper's scalar quasi-Newton update."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_positive("step")
        self._need_count("max_cuts", 2)
        if self.step_rule not in ("adaptive", "reversal"):
            raise InputError(f"step_rule must be 'adaptive' or 'reversal', not {self.step_rule!r}")

    def start(self, oracle: Oracle, start: Start) -> MethodState:
        from lagdual.engine.methods.filters.proximal_filter import ProximalFilterState

        return ProximalFilterState(self, oracle, start)

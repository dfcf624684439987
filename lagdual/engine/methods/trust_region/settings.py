"""The settings of the trust-region method."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.core.oracle import Oracle
from lagdual.engine.methods.settings import Stoppable
from lagdual.engine.protocol import MethodState, Start


@dataclass(frozen=True, kw_only=True)
class TrustRegion(Stoppable):
    """Noll's method, for functions that need not be convex. `lagdual.planes` has its oracles."""

    curvature: Any = "quasi-newton"
    """Q: a number, a positive semidefinite matrix, or a function of the centre that gives one."""
    length: float | None = None
    """The first radius, in the maximum norm."""
    descent: float = 0.1
    """γ: the fraction of the predicted descent that moves the centre."""
    halving: float = 0.5
    """γ̃: the radius halves if a null step's planes leave this fraction of the prediction."""
    doubling: float = 0.6
    """Γ: a step that achieves this fraction of the prediction doubles the radius."""
    max_cuts: int | None = None
    """The most planes kept, at least 3. Without curvature, those of this centre stay too."""
    recycle: bool = True
    """Whether planes are carried to a new centre, where the oracle can do that."""
    anticipate: bool = True
    """Whether a model's planes are added until the step is right for it, before f is called."""
    trial_step: Callable[[Floats, Floats], ArrayLike] | None = None
    """From the centre and the tangent program's solution, another point to try."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_positive("length")
        self._need_fraction("descent", "halving", "doubling")
        self._need_count("max_cuts", 3)
        self._need_switch("recycle", "anticipate")
        self._need_callable("trial_step")
        if not self.descent < min(self.halving, self.doubling):
            raise InputError("descent must be below both halving and doubling")
        if isinstance(self.curvature, str | bool) and self.curvature != "quasi-newton":
            kinds = "'quasi-newton', a number, a matrix or a function"
            raise InputError(f"curvature must be {kinds}, not {self.curvature!r}")

    def start(self, oracle: Oracle, start: Start) -> MethodState:
        # Imported here, so that the other methods start without loading HiGHS.
        from lagdual.engine.methods.trust_region.state import TrustRegionState

        return TrustRegionState(self, oracle, start)

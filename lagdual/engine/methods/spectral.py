"""The spectral bundle method, for the largest eigenvalue of an affine matrix function."""

from dataclasses import dataclass
from typing import Literal

from lagdual.core.errors import InputError, UnsupportedError
from lagdual.core.oracle import Oracle
from lagdual.engine.methods.settings import Stoppable
from lagdual.engine.protocol import MethodState, Start

_CONES = ("auto", "subspace", "whole")


@dataclass(frozen=True, kw_only=True)
class SpectralBundle(Stoppable):
    """Proximal steps on a model that holds every cut from a subspace, or from the whole space."""

    columns: int | None = None
    """The largest dimension of the subspace. By default it grows with the solution's rank."""
    cone: Literal["auto", "subspace", "whole"] = "auto"
    """With "whole", the steps are those of the boundary-point method."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_count("columns", 2)
        if self.cone not in _CONES:
            raise InputError(f"cone must be one of {_CONES}, not {self.cone!r}")
        if self.cone == "whole" and self.columns is not None:
            raise InputError("columns sizes the subspace, which cone='whole' does not use")

    def start(self, oracle: Oracle, start: Start) -> MethodState:
        # The method needs the matrices, so the oracle that has them creates its state.
        eigen = getattr(oracle, "behind", oracle)
        if not (hasattr(eigen, "start_spectral_method") and start.convex):
            raise UnsupportedError(
                "the spectral method minimizes one ld.spectral.MaxEigenvalue: use method='proximal'"
            )
        return eigen.start_spectral_method(self, start)

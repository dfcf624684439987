"""The spectral bundle method, for the largest eigenvalue of an affine matrix function."""

import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

from lagdual.core.errors import InputError
from lagdual.core.inspection import Iterate
from lagdual.core.oracle import Oracle
from lagdual.methods.protocol import MethodState, Start

_CONES = ("auto", "subspace", "whole")


@dataclass(frozen=True, kw_only=True)
class SpectralBundle:
    """Proximal steps on a model that holds every cut from a subspace, or from the whole space."""

    columns: int | None = None
    """The largest dimension of the subspace. By default it grows with the solution's rank."""
    cone: Literal["auto", "subspace", "whole"] = "auto"
    """With "whole", the steps are those of the boundary-point method."""
    stopping: Callable[[Iterate], Any] | type | None = None
    """Replaces the test for convergence: the run ends when it returns True."""

    def __post_init__(self) -> None:
        columns = self.columns
        if columns is not None and not (isinstance(columns, numbers.Integral) and columns >= 2):
            raise InputError(f"columns must be an integer, at least 2, not {columns!r}")
        if self.cone not in _CONES:
            raise InputError(f"cone must be one of {_CONES}, not {self.cone!r}")
        if not (self.stopping is None or callable(self.stopping)):
            raise InputError(f"stopping must be a function or a class, not {self.stopping!r:.60}")

    def start(self, oracle: Oracle, start: Start) -> MethodState:
        # Every other method starts without loading these models.
        from lagdual.methods.spectral_state import SpectralState

        return SpectralState(oracle, start, self.cone, self.columns, self.stopping)

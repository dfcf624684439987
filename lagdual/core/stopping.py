"""The aggregate cut that a master problem gives, and the stopping rule that judges it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

from lagdual.core.arrays import Floats, Ints, Objects
from lagdual.core.run import Progress
from lagdual.core.status import Termination


class ActiveCuts(NamedTuple):
    """The active cuts' terms, weights and primal solutions."""

    term: Ints
    weight: Floats
    primal: Objects


@dataclass(slots=True)
class Aggregate:
    """The aggregate cut `offset + slope @ y`: a weighted sum of cuts, below f on the domain."""

    centre: Floats
    value: float
    """The oracle's estimate of f at the centre."""
    offset: float
    slope: Floats
    measure: float
    """The method's own estimate of how far `value` is above the minimum."""
    active_cuts: ActiveCuts
    unit_decrease: float = 0.0
    """The decrease that the slope predicts for a step of length 1. Zero with a fixed radius."""
    violation: float | None = None
    """The violation of the nonlinear constraints at the centre, on the scale of `tol`."""


class ConvergenceCheck(NamedTuple):
    """A stopping rule's answer: how near the run is to convergence, and whether to stop."""

    tolerance: float
    """The absolute error allowed in f."""
    residual: float
    """How far the run is from converging, on the scale of `tol`."""
    converged_if_proven: bool = False
    """The run would have converged if the estimate at the centre were proven."""
    termination: Termination | None = None
    fallback: Termination | None = None
    """The termination to report if the method can make no further progress."""


class StoppingRule(Protocol):
    """The part of an application that knows what "solved" means to its user."""

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck: ...

    def progress(self) -> Progress: ...

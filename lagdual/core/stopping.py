"""What a method knows after each master problem, and who decides that it is enough."""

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
    """The weighted sum of the cuts, `offset + slope @ y`, which lies below f on the domain."""

    centre: Floats
    value: float
    """The oracle's estimate of f at the centre."""
    offset: float
    slope: Floats
    measure: float
    """The method's own estimate of how far `value` is above the minimum."""
    mixture: ActiveCuts
    unit_gain: float = 0.0
    """The most that the slope promises for a step of length 1, unless the user fixed the radius."""
    violation: float | None = None
    """Of the centre's nonlinear constraints, on the scale of `tol`."""


class ConvergenceCheck(NamedTuple):
    """A stopping rule's view of the run."""

    tolerance: float
    """The absolute error allowed in f."""
    residual: float
    """How far the run is from converging, on the scale of `tol`."""
    settled: bool = False
    """The run would have converged if the estimate at the centre were proven."""
    termination: Termination | None = None
    fallback: Termination | None = None
    """What the run has earned, should the method be unable to go on."""


class StoppingRule(Protocol):
    """The part of an application that knows what "solved" means to its user."""

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck: ...

    def progress(self) -> Progress: ...

"""The function that spectral models describe, and what they make of it."""

from typing import NamedTuple, Protocol

from lagdual.core.arrays import Floats
from lagdual.model.factored import Factored
from lagdual.model.matrix_function import MatrixFunction


class SpectralFunction(Protocol):
    """An oracle for f(y) = trace · λmax(M(y)) + linear @ y + constant."""

    matrix: MatrixFunction
    trace: float
    linear: Floats
    constant: float
    wanted: int
    """The fewest eigenvectors to find."""
    vectors: Floats
    """Those of the latest call, the best first."""

    @property
    def can_prove(self) -> bool:
        """False once it is known that asking again will not tighten a proof."""


class Plane(NamedTuple):
    """The cut ⟨M(y), X⟩ = offset + slope @ y, for an X ⪰ 0 of the right trace."""

    offset: float
    slope: Floats
    primal: Factored

    def at(self, point: Floats) -> float:
        return self.offset + float(self.slope @ point)


class Proposal(NamedTuple):
    """A master problem's solution: the next point, and the aggregate cut."""

    point: Floats
    plane: Plane
    top: float
    """What the model expects of trace · λmax at the point."""

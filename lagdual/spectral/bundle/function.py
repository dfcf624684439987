"""What the spectral models need of the function, and what their master problems return."""

from typing import NamedTuple, Protocol

import numpy as np

from lagdual.core.arrays import Floats, objects
from lagdual.core.stopping import ActiveCuts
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
    """The eigenvectors of the latest call, by falling eigenvalue."""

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
    """The model's value of trace · λmax at the point."""


def single_cut(primal: Factored) -> ActiveCuts:
    """One active cut of weight 1, with this primal solution."""
    return ActiveCuts(np.zeros(1, np.int64), np.ones(1), objects([primal]))

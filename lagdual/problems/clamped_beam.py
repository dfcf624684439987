"""The clamped beam over an obstacle, from §4.4 of Schramm and Zowe.

The loads on a beam's elements are chosen to press it as close to the obstacle as they can. The
paper has the load lifting the beam; here it presses down, as its results need.
"""

import numbers

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular
from scipy.optimize import Bounds, LinearConstraint, nnls

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.problems.case import Case

_OBSTACLE = -0.001
_STIFFNESS = [[12, 6, -12, 6], [6, 4, -6, 2], [-12, -6, 12, -6], [6, 2, -6, 4]]
_MASS = [[156, 22, 54, -13], [22, 4, 13, -3], [54, 13, 156, -22], [-13, -3, -22, 4]]
_LOAD = [6, 1, 6, -1]
_BEST_KNOWN = {
    10: 1.7107857e-7,
    20: 1.6632895e-7,
    40: 1.6666937e-7,
    80: 1.6678847e-7,
    160: 1.6674342e-7,
    240: 1.6673906e-7,
}


class _Beam:
    """A cubic Hermite spline. Its unknowns are y and h·y′ at each inner node, in turn."""

    def __init__(self, elements: int) -> None:
        h, size = 1 / elements, 2 * elements + 2
        stiffness, mass = np.zeros((2, size, size))
        load = np.zeros((size, elements))
        for element in range(elements):
            own = slice(2 * element, 2 * element + 4)
            stiffness[own, own] += np.array(_STIFFNESS) / h**3
            mass[own, own] += np.array(_MASS) * h / 420
            load[own, element] = np.array(_LOAD) * h / 12
        self.mass, self.load = mass[2:-2, 2:-2], load[2:-2]
        self.area = self.load.sum(axis=1)
        self.flexibility = cho_solve(cho_factor(stiffness[2:-2, 2:-2]), np.eye(size - 4))
        self.root = cholesky(self.flexibility[::2, ::2], lower=True)

    def __call__(self, loads: Floats) -> tuple[float, Floats]:
        flexibility = self.flexibility
        free = -flexibility @ (self.load @ loads)
        # The contact forces solve the obstacle problem's dual, by nonnegative least squares.
        overlap = solve_triangular(self.root, _OBSTACLE - free[::2], lower=True)
        forces = nnls(self.root.T, overlap, maxiter=100 * len(overlap))[0]
        y = free + flexibility[:, ::2] @ forces
        value = y @ self.mass @ y - 2 * _OBSTACLE * self.area @ y + _OBSTACLE**2

        adjoint = flexibility @ (2 * (self.mass @ y - _OBSTACLE * self.area))
        contacts = 2 * np.flatnonzero(forces > 0)
        reactions = np.linalg.solve(flexibility[np.ix_(contacts, contacts)], adjoint[contacts])
        return float(value), -(adjoint - flexibility[:, contacts] @ reactions) @ self.load


def beam(elements: int = 20) -> Case:
    """The beam problem with `elements` loads, each between 0 and 10, whose mean is 5."""
    if not (isinstance(elements, numbers.Integral) and elements >= 2):
        raise InputError(f"a beam needs at least 2 elements, not {elements!r}")
    return Case(
        f"Beam{elements}",
        _Beam(elements),
        np.full(elements, 5.0),
        _BEST_KNOWN.get(elements),
        convex=False,
        bounds=Bounds(0, 10),
        constraints=LinearConstraint(np.full(elements, 1 / elements), 5, 5),
        floor=0.0,
    )

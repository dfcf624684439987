"""Checks that the planes of a convex objective and constraints stay below their values."""

import numpy as np

from lagdual.core.cuts import FEASIBILITY
from lagdual.core.errors import ContradictionError
from lagdual.engine.audit import UNSEEN_ROUNDING
from lagdual.engine.constraints import Constraints
from lagdual.engine.master.bundle import CLAIM_SLACK
from lagdual.engine.master.tangent.planes import Planes
from lagdual.engine.methods.filters.visit import Visit


class Audit:
    """The planes' first `terms` functions are the objective's, and the rest are constraint rows."""

    def __init__(self, planes: Planes, terms: int, constraints: Constraints | None) -> None:
        self.planes, self.terms, self.constraints = planes, terms, constraints
        self._largest = np.zeros(planes.functions)

    def check(self, visit: Visit) -> None:
        """Raise if a plane lies above its function's value at the visited point."""
        planes, claims = self.planes, visit.evaluation.claims
        if claims is None or len(claims) != self.terms:
            claims = np.full(self.terms, visit.evaluation.bound)
        limits = np.r_[claims.clip(None, 1e300), visit.rows]
        excess = planes.at(visit.point) - planes.of_owners(limits)
        values = np.r_[np.full(self.terms, visit.value), visit.rows]
        self._largest = np.maximum(self._largest, np.abs(values))
        sizes = np.abs(planes.offset) + np.abs(planes.slope) @ np.abs(visit.point)
        slack = CLAIM_SLACK * sizes + 1e-13 * planes.of_owners(self._largest) + UNSEEN_ROUNDING
        for plane in np.flatnonzero((excess > slack) & (planes.owner != FEASIBILITY))[:1]:
            row, constraints = planes.owner[plane] - self.terms, self.constraints
            name = "the function" if row < 0 or not constraints else constraints.name_of(row)
            raise ContradictionError(
                f"{name} contradicts itself: a cut passes its value by {excess[plane]:.3g}. "
                "Look for a wrong sign. If it is not convex, pass convex=False"
            )

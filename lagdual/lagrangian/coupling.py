"""The linking constraints, which are relaxed, and their multipliers."""

import numpy as np

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.core.domain import Domain
from lagdual.model.linear import FEASIBILITY_TOL, LinearModel


class Coupling:
    """One multiplier for each equality, and one for each finite side of the other rows.

    The Lagrangian is `cost @ x + y @ (limit - matrix @ x)`, so y is the rate at which the bound
    changes with a limit: not negative for a lower limit, and not positive for an upper one.
    """

    def __init__(self, model: LinearModel, relaxed: Flags, sizes: Floats | None = None) -> None:
        self.rows = np.flatnonzero(relaxed)
        """The relaxed rows of the model."""
        lower, upper = model.row_lower[self.rows], model.row_upper[self.rows]
        equal = lower == upper
        below = np.flatnonzero(np.isfinite(lower))
        above = np.flatnonzero(np.isfinite(upper) & ~equal)
        self.position = np.concatenate([below, above])
        """For each multiplier, its place in `rows`."""
        self.model = model.part(self.rows[self.position])
        self.limit = np.concatenate([lower[below], upper[above]])
        self.may_rise = np.arange(len(self.position)) < len(below)
        self.may_fall = ~self.may_rise | equal[self.position]
        signs = np.where(self.may_fall, -np.inf, 0.0), np.where(self.may_rise, np.inf, 0.0)
        self.domain = Domain(*signs)
        self.largest = self.model.coefficient_range[1]
        matrix = self.model.matrix
        length = np.sqrt(sums_by(self.model.entry_row, matrix.data**2, len(self.limit)))
        # In a row with no free variable, a tiny limit is the rounding of the fixed ones.
        self.limit[(length == 0) & (np.abs(self.limit) <= FEASIBILITY_TOL)] = 0.0
        self.unit = 1 / np.where(length > 0, length, np.where(self.limit, np.abs(self.limit), 1.0))
        """The metric that gives every row length 1, and so undoes the user's scaling."""
        if sizes is not None:
            self.unit *= sizes[self.rows[self.position]]

    def excess(self, x: Floats) -> Floats:
        return self.model.matrix @ x - self.limit

    def shortfall(self, excess: Floats) -> Floats:
        """How far each side is violated, given its `excess`."""
        return np.maximum(-excess * self.may_rise, excess * self.may_fall)

    def violation(self, excess: Floats) -> float:
        """The worst shortfall, relative to its row's largest coefficient."""
        return float((self.shortfall(excess) / self.largest).max(initial=0.0)) + 0.0

    def size_in_use(self, x: Floats) -> Floats:
        """Each row's largest coefficient, or less if that is a big-M which x does not use."""
        in_use = self.model.absolute_matrix @ np.abs(x) + np.abs(self.limit)
        least = np.maximum(1e3 * self.model.coefficient_range[0], 1e-7 * self.largest)
        return np.minimum(np.maximum(in_use, least), self.largest)

    def by_row(self, multipliers: Floats) -> Floats:
        """One multiplier for each row: the sum of those of its sides."""
        return sums_by(self.position, multipliers, len(self.rows))

    def by_side(self, row_multipliers: Floats) -> Floats:
        """Multipliers for the sides. One whose sign fits no side of its row becomes zero."""
        return self.domain.clip(row_multipliers[self.position])

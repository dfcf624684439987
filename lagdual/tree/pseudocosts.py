"""Pseudo-cost branching.

M. Bénichou and others, "Experiments in mixed-integer linear programming", with the product score
of T. Achterberg, "Constraint integer programming".
"""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.tree.node import Branch, FractionalPoint, Split

# A branch that moves its variable by less than this says little about the gain for each unit.
_LEAST_DISTANCE = 1e-3


class PseudoCosts:
    """For each variable and direction, the mean rise of the bound for each unit that it moved."""

    def __init__(self, variables: int) -> None:
        self.table = np.zeros((2, 2, variables))
        """The sums of the rises, and then their counts; each by direction and variable."""

    def update(self, branch: Branch, rise: float) -> None:
        """Take in the rise of the bound from a parent to its child."""
        rate = max(rise, 0.0) / max(branch.distance, _LEAST_DISTANCE)
        self.table[:, int(branch.is_up), branch.variable] += rate, 1

    def choose(self, point: FractionalPoint) -> Split:
        place = int(np.where(point.candidates, self.scores(point), -np.inf).argmax())
        return Split(int(point.variables[place]), float(point.values[place]))

    def scores(self, point: FractionalPoint) -> Floats:
        """For each variable, the product of the two expected rises, f ψ⁻ · (1 − f) ψ⁺.

        Each pseudo-cost ψ starts at the mean of all variables, which counts as half an observation.
        """
        sums, counts = self.table[:, :, point.variables]
        mean = (self.table[0].sum(axis=1) + 1e-9) / (self.table[1].sum(axis=1) + 1e-9)
        rates = (sums + 0.5 * mean[:, None] + 1e-12) / (counts + 0.5)
        fraction = point.values % 1
        return fraction * (1 - fraction) * rates.prod(axis=0)

    def untried(self, point: FractionalPoint) -> list[Split]:
        """The plainly fractional integers that lack a pseudo-cost, the most fractional first."""
        is_new = point.candidates & (self.table[1][:, point.variables].min(axis=0) == 0)
        distance = np.abs(point.values - point.values.round()) * is_new
        order = np.argsort(-distance, kind="stable")[: np.count_nonzero(distance > 0.1)]
        return [Split(int(point.variables[k]), float(point.values[k])) for k in order.tolist()]

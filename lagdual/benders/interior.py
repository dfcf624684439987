"""A first stage well inside the subproblems' feasible set, toward which cuts are separated.

Of the many cuts that exclude a point, those found on the way to it are facets as a rule, and
Pareto-optimal: M. Conforti and L. A. Wolsey, "'Facet' separation with one linear program". It
need not satisfy the first stage's own rows, and if it is not feasible, only the cuts are weaker.
"""

import numpy as np

from lagdual.benders.problem import TwoStage
from lagdual.core.arrays import Floats

# A variable with no bound starts at this multiple of the rows' largest limit. It grows by the same
# factor, a few times, while no point has been feasible.
_GROWTH, _MOST_GROWTHS = 4.0, 6
# The variables that help in neither direction take the mean of so many feasible points.
_AVERAGED = 20


class Interior:
    def __init__(self, problem: TwoStage, units: Floats) -> None:
        first, self._feasible, self._growths = problem.first, 0, 0
        is_locked, reach = np.zeros((2, len(first.cost)), bool), 0.0
        for part in problem.parts:
            if part.family is None:
                is_locked[:, part.linked] = True
                continue
            model = part.family.typical
            chosen = np.flatnonzero(model.matrix.indices < len(part.linked))
            row, column = model.entry_row[chosen], part.linked[model.matrix.indices[chosen]]
            is_positive = model.matrix.data[chosen] > 0
            for side, limits in enumerate((model.row_lower, model.row_upper)):
                is_finite = np.isfinite(limits)
                is_locked[(is_positive == side)[is_finite[row]] * 1, column[is_finite[row]]] = True
                sizes = np.abs(limits / model.coefficient_range[1])[is_finite]
                reach = max(reach, sizes.max(initial=0.0))
        self.direction = 1.0 * is_locked[0] - is_locked[1]
        """1 where raising a variable makes no subproblem infeasible, -1 for lowering, or else 0."""
        self._lower, self._upper = first.lower, first.upper
        self._reach = _GROWTH * (reach or 1.0) * np.where(first.integer, 1.0, units)
        span = first.upper - first.lower
        # The middle of a box keeps away from the bounds, where subproblems are degenerate.
        with np.errstate(invalid="ignore"):
            middle = np.where(first.integer & (span < 1e3), first.lower + span / 2, 0.0)
        self.middle = self._others = np.minimum(np.maximum(middle, first.lower), first.upper)
        self.point = self._placed()

    def update(self, x: Floats, is_feasible: bool) -> None:
        if is_feasible and self._feasible < _AVERAGED:
            self._feasible += 1
            self._others = self._others + (x - self._others) / self._feasible
            self._reach = np.maximum(self._reach, np.abs(x - self.middle))
        elif not self._feasible and self._growths < _MOST_GROWTHS:
            self._growths, self._reach = self._growths + 1, _GROWTH * self._reach
        else:
            return
        self.point = self._placed()

    def _placed(self) -> Floats:
        far = self.middle + self.direction * self._reach
        far = np.minimum(np.maximum(far, self._lower), self._upper)
        return np.where(self.direction == 0, self._others, far)

"""A part of the search space: a smaller model, left when some variables have been fixed."""

from dataclasses import dataclass, replace

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.model.linear import LinearModel
from lagdual.model.propagation import tighten
from lagdual.solvers.highs import LinearProgram, SolverStatus
from lagdual.solvers.mip import solutions_below
from lagdual.tree.incumbent import Incumbent


@dataclass(frozen=True)
class NodeProblem:
    model: LinearModel
    relaxed: Flags
    columns: Ints
    """Of the whole model."""
    base: Floats
    """The values of the whole model's other columns."""
    multipliers: Floats
    """By row, to start from."""
    points: Floats
    """Rows that hold solutions of an earlier part's blocks."""
    sizes: Floats | None = None
    """By row, as in `RelaxedModel`."""

    @classmethod
    def whole(
        cls, model: LinearModel, relaxed: Flags, sizes: Floats | None = None
    ) -> "NodeProblem":
        width, rows = len(model.cost), np.zeros(len(relaxed))
        start = rows, np.zeros((0, width)), sizes
        return cls(model, relaxed, np.arange(width), np.zeros(width), *start)

    def expanded(self, x: Floats) -> Floats:
        whole = self.base.copy()
        whole[self.columns] = x
        return whole

    def narrowed(self, lower: Floats, upper: Floats, best: Incumbent) -> "NodeProblem | None":
        """Within new bounds. None if that leaves nothing, or one point, which is offered."""
        if (lower > upper).any():
            return None
        lower, upper, live, impossible = tighten(self.model, lower, upper)
        if impossible.any():
            return None
        fixed = np.where(lower < upper, 0.0, lower)
        free, rows = np.flatnonzero(lower < upper), np.flatnonzero(live)
        if not len(free):
            best.offer(self.expanded(fixed))
            return None
        # Without names, which would keep a chain of all the larger models alive.
        model = replace(
            replace(self.model, lower=lower, upper=upper).part(rows, free),
            constant=self.model.constant + float(self.model.cost @ fixed),
            row_name=str,
            column_name=str,
        )
        sizes = None if self.sizes is None else self.sizes[rows]
        start = self.multipliers[rows], self.points[:, free], sizes
        return NodeProblem(
            model, self.relaxed[rows], self.columns[free], self.expanded(fixed), *start
        )

    def solve_lp(self, best: Incumbent, time_left: float) -> float:
        """For a part with no integers. Returns its bound."""
        program = LinearProgram(self.model, presolve=True)
        program.set_cost(self.model.cost)
        status = program.solve(time_left)
        if status is SolverStatus.OPTIMAL:
            best.offer(self.expanded(program.solution()))
            return -np.inf if program.may_be_unbounded else program.bound + self.model.constant
        return np.inf if status is SolverStatus.INFEASIBLE else -np.inf

    def complete(self, x: Floats, best: Incumbent, time_left: float) -> None:
        """Round the integers of x, and find the best continuous values for them."""
        model = self.model
        bounds = (np.where(model.integer, x.round(), side) for side in (model.lower, model.upper))
        if (rest := self.narrowed(next(bounds), next(bounds), best)) is not None:
            rest.solve_lp(best, time_left)

    def search_by_highs(self, best: Incumbent, time_left: float, nodes: int, gap: float) -> None:
        """Look for a better solution. Nothing is proven."""
        model = self.model
        if not model.integer.any():
            self.solve_lp(best, time_left)
            return
        found = solutions_below(model, best.cutoff, time_left, nodes, gap, self.start(best))
        self.offer_found(found, best, time_left)

    def start(self, best: Incumbent) -> Floats | None:
        """The best solution, if it lies in this part."""
        if best.x is None or self.model.broken_columns(x := best.x[self.columns]).any():
            return None
        return x if np.array_equal(self.expanded(x), best.x) else None

    def offer_found(self, solutions: list[Floats], best: Incumbent, time_left: float) -> None:
        """HiGHS's solutions, the best last. Their continuous values need polishing."""
        for x in reversed(solutions[-2:]):
            if not self.model.integer.all():
                self.complete(x, best, max(time_left, 1.0))
            if best.offer(self.expanded(x)):
                return

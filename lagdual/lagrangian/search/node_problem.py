"""A node's problem after presolve: the smaller model that remains when variables are fixed."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.search.node_diagrams import RootDiagrams
from lagdual.model.linear import LinearModel
from lagdual.model.propagation import tighten
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solutions_below
from lagdual.tree.incumbent import ModelIncumbent

# A solution that was found as the time ran out still gets these seconds for its continuous values.
_POLISHING_SECONDS = 0.3


@dataclass(frozen=True)
class NodeProblem:
    """The rows and columns that are still open, with a warm start for their Lagrangian dual."""

    model: LinearModel
    relaxed: Flags
    columns: Ints
    """Their places in the full model."""
    base: Floats
    """A point of the full model that has the fixed variables' values."""
    multipliers: Floats
    """The multipliers to start from, by row."""
    points: Floats
    """Each row holds solutions of the parent's blocks, from which the first cuts are made."""
    sizes: Floats | None = None
    """By row, as in `RelaxedModel`."""
    diagrams: RootDiagrams | None = None

    @classmethod
    def root(
        cls,
        model: LinearModel,
        relaxed: Flags,
        sizes: Floats | None = None,
        blocks: Blocks | None = None,
    ) -> Self:
        width, rows = len(model.cost), np.zeros(len(relaxed))
        start = rows, np.zeros((0, width)), sizes, None if blocks is None else RootDiagrams(blocks)
        return cls(model, relaxed, np.arange(width), np.zeros(width), *start)

    def __getstate__(self) -> dict[str, Any]:
        """Without the diagrams, which every worker has, and without the user's model's names."""
        model = replace(self.model, row_name=str, column_name=str)
        return vars(self) | {"diagrams": None, "model": model}

    def expanded(self, x: Floats) -> Floats:
        """A point of this problem, as one of the full model."""
        full = self.base.copy()
        full[self.columns] = x
        return full

    def restricted(self, lower: Floats, upper: Floats, incumbent: ModelIncumbent) -> Self | None:
        """The problem presolved within new bounds.

        None if it is infeasible, or if only one point is left, which is offered to the incumbent.
        """
        if (lower > upper).any():
            return None
        lower, upper, live, impossible = tighten(self.model, lower, upper)
        if impossible.any():
            return None
        fixed = np.where(lower < upper, 0.0, lower)
        free, rows = np.flatnonzero(lower < upper), np.flatnonzero(live)
        if not len(free):
            incumbent.offer(self.expanded(fixed))
            return None
        # Without names, which would keep a chain of all the larger models alive.
        model = replace(
            replace(self.model, lower=lower, upper=upper).part(rows, free),
            constant=self.model.constant + float(self.model.cost @ fixed),
            row_name=str,
            column_name=str,
        )
        sizes = None if self.sizes is None else self.sizes[rows]
        start = self.multipliers[rows], self.points[:, free], sizes, self.diagrams
        return type(self)(
            model, self.relaxed[rows], self.columns[free], self.expanded(fixed), *start
        )

    def with_fixed(self, fixed: Flags, x: Floats, incumbent: ModelIncumbent) -> Self | None:
        """The problem with the integers among `fixed` set to their rounded values in x."""
        model, fixed = self.model, fixed & self.model.integer
        lower, upper = (np.where(fixed, x.round(), side) for side in (model.lower, model.upper))
        return self.restricted(lower, upper, incumbent)

    def solve_lp(self, incumbent: ModelIncumbent, time_left: float) -> float:
        """Solve a problem that has no integers, and return its bound."""
        program = LinearProgram(self.model, presolve=True)
        program.set_cost(self.model.cost)
        status = program.solve(time_left)
        if status is SolverStatus.OPTIMAL:
            incumbent.offer(self.expanded(program.solution()))
            return -np.inf if program.may_be_unbounded else program.bound + self.model.constant
        return np.inf if status is SolverStatus.INFEASIBLE else -np.inf

    def complete(self, x: Floats, incumbent: ModelIncumbent, time_left: float) -> None:
        """Round the integers of x, and find the best continuous values for them."""
        if (rest := self.with_fixed(self.model.integer, x, incumbent)) is not None:
            rest.solve_lp(incumbent, max(time_left, _POLISHING_SECONDS))

    def search_by_highs(
        self,
        incumbent: ModelIncumbent,
        time_left: float,
        nodes: int,
        gap: float,
        is_plain: bool = False,
    ) -> None:
        """Look for a better solution with the MIP solver. Nothing is proven."""
        if not self.model.integer.any():
            self.solve_lp(incumbent, time_left)
            return
        start = self.incumbent_here(incumbent)
        found = solutions_below(
            self.model, incumbent.cutoff, time_left, nodes, gap, start, is_plain
        )
        self.offer_found(found, incumbent, time_left)

    def incumbent_here(self, incumbent: ModelIncumbent) -> Floats | None:
        """The incumbent as a point of this problem, if it is one."""
        if incumbent.x is None or self.model.broken_columns(x := incumbent.x[self.columns]).any():
            return None
        return x if np.array_equal(self.expanded(x), incumbent.x) else None

    def offer_found(self, found: list[Floats], incumbent: ModelIncumbent, time_left: float) -> None:
        """Offer a MIP's solutions, the best last. Their continuous values need polishing."""
        for x in reversed(found[-2:]):
            if not self.model.integer.all():
                self.complete(x, incumbent, time_left)
            if incumbent.offer(self.expanded(x)):
                return

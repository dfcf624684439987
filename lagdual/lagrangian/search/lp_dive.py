"""A diving heuristic on the LP relaxation, for models whose dual is too costly to solve again."""

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.model.linear import SOLVER_TOL
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.tree.incumbent import ModelIncumbent

# Half of the variables whose fractional part is above this are rounded up in one step.
_NEARLY_ONE = 0.85


def dive_on_lp(problem: NodeProblem, incumbent: ModelIncumbent, budget: Budget, run: Run) -> Flags:
    """Round and solve again, until the LP is integer. Returns the columns that were fractional."""
    model = problem.model
    program, was_fractional = LinearProgram(model), np.zeros(len(problem.base), bool)
    program.set_cost(model.cost)
    undo: list[tuple[int, float, float]] = []
    other_way = 0, 0.0, 0.0
    while True:
        status = program.solve(run.time_left, budget.left)
        if status is SolverStatus.INFEASIBLE and undo:
            for bounds in *undo, other_way:
                program.set_bounds(*bounds)
            undo = []
            continue
        if status is not SolverStatus.OPTIMAL or min(run.time_left, budget.left) <= 0:
            return was_fractional
        x = program.solution()
        fractional = np.flatnonzero(model.integer & (np.abs(x - x.round()) > SOLVER_TOL))
        if not len(fractional):
            if not incumbent.offer(problem.expanded(x)):
                problem.complete(x, incumbent, run.time_left)
            return was_fractional
        was_fractional[problem.columns[fractional]] = True
        chosen, goes_up = _to_round(x, fractional)
        undo = [(column, *program.bounds(column)) for column in chosen.tolist()]
        for column, lower, upper in reversed(undo):
            ways = [(column, lower, np.floor(x[column])), (column, np.ceil(x[column]), upper)]
            program.set_bounds(*ways[goes_up])
            other_way = ways[not goes_up]


def _to_round(x: Floats, fractional: Ints) -> tuple[Ints, bool]:
    """The variables to round, and whether up. They go up if any fractional part is 0.5 or more."""
    ranked = fractional[np.argsort(-(x[fractional] % 1), kind="stable")]
    parts = x[ranked] % 1
    if parts[0] >= 0.5:
        return ranked[: 1 + np.count_nonzero(parts > _NEARLY_ONE) // 2], True
    return ranked[::-1][: 1 + len(ranked) // 4], False

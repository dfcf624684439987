"""Rounding on a warm LP, for models whose dual is too dear to solve again."""

import time

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.model.linear import SOLVER_TOL
from lagdual.solvers.highs import LinearProgram, SolverStatus
from lagdual.tree.incumbent import Incumbent

_NEARLY_WHOLE = 0.85


def dive_on_lp(part: NodeProblem, best: Incumbent, seconds: float) -> Flags:
    """Returns the whole model's columns that were ever fractional, since those are in doubt."""
    model, deadline = part.model, time.perf_counter() + seconds
    program, doubtful = LinearProgram(model), np.zeros(len(part.base), bool)
    program.set_cost(model.cost)
    undo: list[tuple[int, float, float]] = []
    other_way = 0, 0.0, 0.0
    while True:
        status = program.solve(deadline - time.perf_counter())
        if status is SolverStatus.INFEASIBLE and undo:
            for bounds in *undo, other_way:
                program.set_bounds(*bounds)
            undo = []
            continue
        if status is not SolverStatus.OPTIMAL or time.perf_counter() > deadline:
            return doubtful
        x = program.solution()
        fractional = np.flatnonzero(model.integer & (np.abs(x - x.round()) > SOLVER_TOL))
        if not len(fractional):
            if not best.offer(part.expanded(x)):
                part.complete(x, best, max(deadline - time.perf_counter(), 1.0))
            return doubtful
        doubtful[part.columns[fractional]] = True
        chosen, goes_up = _to_round(x, fractional)
        undo = [(column, *program.bounds(column)) for column in chosen.tolist()]
        for column, lower, upper in reversed(undo):
            ways = [(column, lower, np.floor(x[column])), (column, np.ceil(x[column]), upper)]
            program.set_bounds(*ways[goes_up])
            other_way = ways[not goes_up]


def _to_round(x: Floats, fractional: Ints) -> tuple[Ints, bool]:
    """The highest go up if any is past half way, or else the lowest go down."""
    ranked = fractional[np.argsort(-(x[fractional] % 1), kind="stable")]
    parts = x[ranked] % 1
    if parts[0] >= 0.5:
        return ranked[: 1 + np.count_nonzero(parts > _NEARLY_WHOLE) // 2], True
    return ranked[::-1][: 1 + len(ranked) // 4], False

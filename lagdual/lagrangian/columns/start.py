"""A start for the dual of a model with paths, from column generation.

Far from the optimum, an exact search for a path is very dear, and quick ones find enough columns.
"""

import math

import numpy as np

from lagdual.core.run import Run
from lagdual.core.status import Status, Terminated
from lagdual.lagrangian.columns.generation import ColumnGeneration, Goal
from lagdual.lagrangian.columns.groups import Groups
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.task import WarmStart


def start_by_columns(dual: DualFunction, run: Run) -> WarmStart | None:
    groups, own = Groups(dual, is_final=False), run.child(max_calls=None)
    generation = ColumnGeneration(groups, own, -math.inf, np.zeros(len(dual.linear)), ())
    generation.is_integral = False
    goal = Goal(math.inf, 0.1 * run.limits.tol * generation.scale)
    try:
        node = generation.solve(generation.root, generation.root.restriction, goal)
    except Terminated as end:
        if end.termination.status is not Status.TIME_LIMIT:
            raise
        return None
    finally:
        run.oracle_seconds += own.oracle_seconds
        run.master_seconds += own.master_seconds
    if node.mix is None or not node.mix.is_feasible:
        return None
    if math.isfinite(node.bound):
        run.prove(-node.bound, node.multipliers)
    by_group = [[each for each in node.mix.weights if each.group == g] for g in range(len(groups))]
    lone_values = generation.master.totals(node.mix)[groups.lone]
    points = []
    for depth in range(max(map(len, by_group))):
        chosen = [own[depth % len(own)] for own in by_group if own]
        x = groups.table(chosen).sum(axis=0) * groups.size_of_variable
        x[groups.lone] = lone_values
        points.append(x)
    multipliers = dual.model.sign * dual.coupling.by_row(node.multipliers)
    return WarmStart(multipliers, lambda: points, trusted=True)

"""The restricted master heuristic: each block takes one of the solutions that the run has met."""

from collections.abc import Iterable

import numpy as np
import scipy.sparse as sp

from lagdual.lagrangian.columns.groups import RAY, Column, Groups
from lagdual.lagrangian.task import Outcome
from lagdual.model.linear import LinearModel
from lagdual.solvers.mip import solutions_below
from lagdual.tree.incumbent import ModelIncumbent

_MOST_GROUPS = 2000
# Beyond the root's own, it takes at most this many columns, those of least reduced cost.
_MOST_FURTHER = 1500


def solve_integer_master(
    outcome: Outcome,
    groups: Groups,
    further: Iterable[Column],
    incumbent: ModelIncumbent,
    time_left: float,
    nodes: int,
    gap: float,
) -> None:
    """Solve the Dantzig–Wolfe master with integer weights, and offer its solution.

    Identical blocks pool their solutions. Lone variables enter it as they are.
    """
    if not 0 < len(groups) <= _MOST_GROUPS:
        return
    model, lone = groups.model, groups.lone
    own = [column for x in outcome.bundle() for column in groups.columns_of(x, groups.first)]
    own += [] if incumbent.x is None else groups.columns_of(incumbent.x)
    further = [each for each in further if each.group != RAY]
    own += _cheapest(further, groups, outcome, incumbent.cutoff - outcome.bound)
    if not (columns := [*dict.fromkeys(own)]):
        return
    table = sp.vstack([groups.table(columns), sp.eye_array(len(model.cost), format="csr")[lone]])
    group = np.array([column.group for column in columns])
    ones = np.ones(len(group)), (group, np.arange(len(group)))
    convexity = sp.csr_array(ones, (len(groups), table.shape[0]))
    master = LinearModel(
        table @ model.cost,
        sp.csr_array(sp.vstack([model.matrix @ table.T, convexity])),
        np.r_[model.row_lower, groups.sizes],
        np.r_[groups.row_upper, groups.sizes],
        np.r_[0 * group, model.lower[lone]],
        np.r_[groups.sizes[group], model.upper[lone]],
        np.r_[group >= 0, model.integer[lone]],
    )
    master.matrix.eliminate_zeros()
    is_large = len(columns) > _MOST_FURTHER / 3
    found = solutions_below(
        master, incumbent.cutoff - model.constant, time_left, nodes, gap, is_plain=is_large
    )
    for used in found[-1:]:
        weights = {columns[k]: used[k] for k in np.flatnonzero(used[: len(group)]).tolist()}
        if (x := groups.solution(weights, used @ table)) is not None:
            incumbent.offer(x)


def _cheapest(columns: list[Column], groups: Groups, outcome: Outcome, gap: float) -> list[Column]:
    """A column whose reduced cost is above the gap is in no better solution."""
    if not columns:
        return []
    dual = groups.dual
    cost = dual.priced(dual.coupling.by_side(outcome.multipliers))[groups.variables]
    paid = groups.table(columns) @ cost
    group, least = np.array([column.group for column in columns]), np.full(len(groups), np.inf)
    np.minimum.at(least, group, paid)
    reduced = paid - least[group]
    order = np.argsort(reduced, kind="stable")[:_MOST_FURTHER]
    return [columns[k] for k in order[reduced[order] <= gap].tolist()]

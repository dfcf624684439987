"""Cuts on the original variables, as further relaxed rows. They leave the blocks as they are."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, starts_from_counts
from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.task import RelaxedModel, WarmStart
from lagdual.model.linear import LinearModel
from lagdual.model.rounding_cuts import Inequality, RoundingCuts

_ROUNDS, _CALLS, _TOLERANCE = 20, 120, 1e-5
# A round is weak if it raises the bound by less than this fraction. So many in a row end the cuts.
_WEAK_GAIN, _WEAK_ROUNDS = 2e-5, 2
# They may take as much work as the run has so far, and at least this.
_LEAST_WORK = 0.3


def with_cuts(root: SolvedNode, method: Method, run: Run) -> SolvedNode:
    """The root with the cuts that raise its bound. If there are none, it stays as it is."""
    model, relaxed, best = root.problem.model, root.problem.relaxed, root
    separator = RoundingCuts(
        model.part(np.flatnonzero(relaxed)), model.part(np.flatnonzero(~relaxed))
    )
    cuts, latest, weak_rounds, own = list[Inequality](), root, 0, np.count_nonzero(relaxed)
    budget = Budget(min(max(run.budget.spent, _LEAST_WORK), run.work_left / 8))
    for _ in range(_ROUNDS):
        recovery, multipliers = latest.outcome.recovery, latest.outcome.multipliers
        if recovery is None or budget.left <= 0 or run.time_left <= 0:
            break
        if not (new := separator.violated_by(recovery.x)):
            break
        is_kept = multipliers[own:] != 0
        cuts = [cut for cut, stays in zip(cuts, is_kept, strict=True) if stays] + new
        start = np.r_[multipliers[:own], multipliers[own:][is_kept], np.zeros(len(new))]
        with Budget(budget.left):
            latest = solved_again(latest, _with_rows(model, cuts), start, method, run)
        scale = run.limits.scale(root.outcome.bound, model.cost_floor)
        if (
            latest.outcome.recovery is not None
            and latest.outcome.bound > best.outcome.bound + _WEAK_GAIN * scale
        ):
            best, weak_rounds = latest, 0
        elif (weak_rounds := weak_rounds + 1) == _WEAK_ROUNDS:
            break
    return best


def solved_again(
    root: SolvedNode,
    model: LinearModel,
    multipliers: Floats,
    method: Method,
    run: Run,
    extended: Callable[[Floats], Floats] = np.copy,
) -> SolvedNode:
    """The root of a model whose last rows are new and relaxed. Its dual starts warm."""
    relaxed = np.ones(len(model.row_lower), bool)
    known = min(len(relaxed), len(root.problem.relaxed))
    relaxed[:known] = root.problem.relaxed[:known]
    warm = WarmStart(model.sign * multipliers, lambda: map(extended, root.outcome.bundle()))
    problem = RelaxedModel(model, relaxed, compiler=root.blocks.compiler)
    own = run.child(max_calls=_CALLS, tol=max(run.limits.tol, _TOLERANCE))
    outcome = solve_relaxation(problem, method, own, warm, False)
    outcome.lp_stopped = root.outcome.lp_stopped
    outcome.lp_bound, outcome.lp_work = root.outcome.lp_bound, root.outcome.lp_work
    return SolvedNode.of(NodeProblem.root(model, relaxed, None, outcome.blocks), outcome)


def _with_rows(model: LinearModel, cuts: list[Inequality]) -> LinearModel:
    variables, values, limits = zip(*cuts, strict=True)
    start = starts_from_counts(np.array([*map(len, values)]))
    rows = np.concatenate(values), np.concatenate(variables), start
    matrix = sp.csr_array(rows, (len(cuts), len(model.cost)))
    return model.with_rows(matrix, np.full(len(cuts), -np.inf), np.array(limits))

"""Mixed-integer programs by HiGHS, with its answers checked.

HiGHS works to tolerances. Where coefficients are large, its optimum may miss a row by entire units
once rounded, and rounding errors may cut off the true optimum. Both are caught here.
"""

import math
import time
from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.model.linear import SOLVER_TOL, LinearModel
from lagdual.solvers.highs import MipResult, run_mip
from lagdual.solvers.highs_run import SolverStatus

FEASIBILITY_NODES = 10_000
"""The node limit of a search that is to tell an unbounded model from an infeasible one."""
# Where a row's integer terms can reach this size, their rounding nears HiGHS's epsilon.
_LARGE_TERMS = 1e5
# The most subproblems that are searched to exclude points which HiGHS wrongly takes for feasible.
_MOST_SUBPROBLEMS = 2000
_HAS_BOUND = SolverStatus.OPTIMAL, SolverStatus.STOPPED


def solve_mip(
    model: LinearModel,
    cost: Floats,
    *,
    time_left: float = math.inf,
    start: Floats | None = None,
    **options: Any,
) -> MipResult:
    """Solve a MIP, for a bound that no known solution refutes and solutions that are checked.

    The `options` go to `run_mip`. They must not include `cutoff`.
    """
    deadline = time.perf_counter() + time_left
    waiting, found = [(model, -math.inf)], list[Floats]()
    outcome, proven, nodes = SolverStatus.OPTIMAL, math.inf, 0
    for _ in range(_MOST_SUBPROBLEMS):
        node, inherited = waiting.pop()
        is_inside = start is not None and not node.broken_columns(start).any()
        result = _cross_checked(node, cost, start if is_inside else None, deadline, options)
        if node is model and result.outcome not in _HAS_BOUND:
            return result
        are_broken = [model.broken_rows(x, SOLVER_TOL) for x in result.solutions]
        for x, broken in zip(result.solutions, are_broken, strict=True):
            if not broken.any() and (not found or cost @ x <= cost @ found[-1]):
                found.append(x)
        bound, nodes = max(inherited, _claimed_bound(result)), nodes + result.nodes
        if result.outcome is SolverStatus.STOPPED:
            outcome, proven = result.outcome, min(proven, bound)
            break
        is_open = not found or bound < cost @ found[-1] - options.get("gap", 0.0)
        children = None
        if is_open and are_broken and are_broken[-1].any():
            violated = model.part(are_broken[-1].nonzero()[0])
            children = _branch_away(node, result.solutions[-1], violated)
        if children is None:
            proven = min(proven, bound)
        waiting += [(each, bound) for each in children or ()]
        if not waiting:
            break
    proven = min([proven, *(bound for _, bound in waiting)])
    if proven == math.inf and not found:
        return MipResult(SolverStatus.INFEASIBLE, -math.inf, [], nodes)
    return MipResult(outcome, proven, found, nodes)


def solutions_below(
    model: LinearModel,
    cutoff: float,
    time_left: float,
    nodes: int,
    gap: float,
    start: Floats | None = None,
    is_plain: bool = False,
) -> list[Floats]:
    """Search a few nodes for solutions below the cutoff. They are unchecked, the best last."""
    limits: dict[str, Any] = {"time_left": time_left, "nodes": nodes, "gap": gap}
    cutoff -= model.constant
    return run_mip(
        model, model.cost, start=start, cutoff=cutoff, is_plain=is_plain, **limits
    ).solutions


def refutes(cost: Floats, x: Floats, bound: float) -> bool:
    """Whether a solution is below a bound by more than a solver's tolerances explain."""
    return bool(cost @ x < bound - SOLVER_TOL * (np.abs(cost) @ np.abs(x).clip(min=1e-3)))


def _claimed_bound(result: MipResult) -> float:
    return math.inf if result.outcome is SolverStatus.INFEASIBLE else result.bound


def _cross_checked(
    model: LinearModel, cost: Floats, start: Floats | None, deadline: float, options: Any
) -> MipResult:
    """Solve, and again without presolve after a failure, a refuted bound or with large terms."""

    def search(**changes: Any) -> MipResult:
        time_left = deadline - time.perf_counter()
        return run_mip(model, cost, time_left=time_left, start=start, **(options | changes))

    first = search()
    known = [*first.solutions, *([] if start is None else [start])]
    is_refuted = any(refutes(cost, x, _claimed_bound(first)) for x in known)
    if is_refuted or first.outcome in (SolverStatus.FAILED, SolverStatus.UNBOUNDED):
        second = search(presolve=False)
    elif first.outcome is not SolverStatus.STOPPED and _has_large_terms(model, known):
        # It only has to find a solution that the first has lost, so it need not end.
        nodes = min(2 * first.nodes + 1000, options.get("nodes", math.inf))
        second = search(presolve=False, nodes=nodes)
        feasible = [x for x in second.solutions if not model.broken_rows(x, SOLVER_TOL).any()]
        if not any(refutes(cost, x, _claimed_bound(first)) for x in second.solutions):
            return first
        if not feasible and second.outcome is not SolverStatus.OPTIMAL:
            return first
    else:
        return first
    if any(refutes(cost, x, _claimed_bound(second)) for x in (*known, *second.solutions)):
        solutions = sorted([*known, *second.solutions], key=cost.dot, reverse=True)
        return MipResult(SolverStatus.OPTIMAL, -math.inf, solutions, first.nodes + second.nodes)
    return second._replace(nodes=first.nodes + second.nodes)


def _has_large_terms(model: LinearModel, solutions: list[Floats]) -> bool:
    sizes = np.abs([model.lower, model.upper, *solutions])
    reach = np.where(np.isfinite(sizes), sizes, 1.0).max(axis=0) * model.integer
    unit = model.coefficient_range[1].clip(max=1.0)
    return bool((model.absolute_matrix @ reach > _LARGE_TERMS * unit).any())


def _branch_away(model: LinearModel, x: Floats, broken: LinearModel) -> list[LinearModel] | None:
    """Branch so that the subproblems keep every solution, but x's rounding cannot recur.

    Of the first violated row's integers, the k-th pair of subproblems has the first k − 1 as in x,
    and the k-th below or above its value. None if the row has no integer left to branch on.
    """
    row = slice(*broken.matrix.indptr[:2])
    columns = broken.matrix.indices[row][np.argsort(-np.abs(broken.matrix.data[row]))]
    columns = columns[(model.lower < model.upper)[columns]]
    lower, upper, children = model.lower.copy(), model.upper.copy(), []
    for column in columns[model.integer[columns]].tolist():
        for low, high in (lower[column], x[column] - 1), (x[column] + 1, upper[column]):
            if low <= high:
                children.append(replace(model, lower=lower.copy(), upper=upper.copy()))
                children[-1].lower[column], children[-1].upper[column] = low, high
        lower[column] = upper[column] = x[column]
    if model.integer[columns].all():
        return children
    if not model.integer[columns].any():
        return None
    return [*children, replace(model, lower=lower, upper=upper)]

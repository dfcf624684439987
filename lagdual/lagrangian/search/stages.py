"""A full solve of a relaxed model: the dual, then the heuristics, then branch-and-price."""

import math
from dataclasses import replace
from typing import Any

import scipy.sparse as sp

from lagdual.core.errors import InputError
from lagdual.core.run import Run
from lagdual.core.status import (
    UNBOUNDED_OR_INFEASIBLE,
    Status,
    Termination,
    termination_by,
)
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.early_solutions import (
    CUT_OFF,
    EarlySolutions,
)
from lagdual.lagrangian.search.options import Search
from lagdual.lagrangian.search.primal_search import EXHAUSTED, PrimalSearch
from lagdual.lagrangian.solve import (
    UNBOUNDED,
    UNBOUNDED_IF_FEASIBLE,
    solve_relaxation,
)
from lagdual.lagrangian.task import Outcome, RelaxedModel, WarmStart
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import FEASIBILITY_NODES, solve_mip

# The dual stops when this fraction of its time is left, so that the heuristics have their turn.
_RESERVED = 0.25
_LEAVES_GAP = Status.CONVERGED, Status.TIME_LIMIT, Status.CALL_LIMIT, Status.INEXACT, Status.STALLED


def solve_model(
    problem: RelaxedModel,
    method: Method,
    run: Run,
    search: Search,
    warm_start: WarmStart | None,
    lp_start: bool,
) -> Outcome:
    """Solve the dual, and search on. An error of the user's code is returned in the outcome."""
    if search.branch and not problem.is_explicit:
        if problem.completed is not None:
            raise InputError("branching needs a linear model")
        if not problem.model.integer.any():
            raise InputError(
                "branching needs integer variables: a Problem's come by `integrality=`"
            )
    limits, early = run.limits, EarlySolutions(problem, run, search.heuristics)
    early.incumbent.objective_limit, early.on_solution = search.cutoff, search.on_solution
    if search.start is not None:
        early.start_from(search.start)
    if problem.watch is None:
        problem = replace(problem, watch=early.watch)
    if search.heuristics and limits.time_limit and problem.model.integer.any():
        reserve = _RESERVED * max(run.time_left, 0)
        run.limits = replace(limits, time_limit=limits.time_limit - reserve)
    if search.dual_tol is not None:
        atol = limits.atol and limits.atol * search.dual_tol / limits.tol
        run.limits = replace(run.limits, tol=search.dual_tol, atol=atol)
    outcome = solve_relaxation(problem, method, run, warm_start, lp_start)
    run.limits = limits
    if outcome.termination is UNBOUNDED_IF_FEASIBLE and problem.is_explicit:
        _settle_feasibility(problem.model, outcome, run, search.branch)
        return outcome
    outcome.remarks += early.remarks
    if outcome.blocks is not None and run.checkpoint and (saved := run.checkpoint.saved("best")):
        for block in outcome.blocks.functions:
            if (table := saved.get(f"copies{block}")) is not None:
                outcome.blocks.remember_copies(block, sp.csr_array(table))
    wanted = search.heuristics or search.branch or search.repair or problem.completed
    if wanted and outcome.termination.status in _LEAVES_GAP and outcome.blocks is not None:
        PrimalSearch(outcome.extended or problem, method, run, outcome, search, early).solve()
    else:
        early.finish(outcome)
    if search.branch and (rounded := outcome.incumbent.integer_bound(outcome.bound)) is not None:
        outcome.bound = float(rounded)
    if search.cutoff < math.inf and outcome.incumbent.objective >= search.cutoff:
        settle_cutoff(outcome, search.cutoff)
        run.timeline[:] = [each._replace(objective=None) for each in run.timeline]
    return outcome


def settle_cutoff(outcome: Outcome, cutoff: float) -> None:
    """With no solution below the cutoff, none is reported. The bound may show that none exists."""
    incumbent, status = outcome.incumbent, outcome.termination.status
    incumbent.discard()
    is_proven = status is Status.OPTIMAL or outcome.bound >= incumbent.cutoff_for(cutoff)
    if is_proven and status not in (Status.INFEASIBLE, Status.FAILED):
        outcome.termination = CUT_OFF


def _settle_feasibility(model: LinearModel, outcome: Outcome, run: Run, branch: bool) -> None:
    """A model whose relaxation is unbounded is unbounded too, or has no solution at all."""
    limit: dict[str, Any] = {} if branch else {"nodes": FEASIBILITY_NODES}
    try:
        found = solve_mip(model, 0 * model.cost, time_left=run.time_left, **limit)
    except BaseException as error:
        outcome.termination = termination_by(error)
        return
    if found.solutions:
        outcome.termination = UNBOUNDED
    elif found.outcome is SolverStatus.INFEASIBLE:
        outcome.termination, outcome.bound = EXHAUSTED, math.inf
    else:
        status = Status.TIME_LIMIT if run.time_left <= 0 else Status.INEXACT
        outcome.termination = Termination(status, UNBOUNDED_OR_INFEASIBLE)

"""Saying why a two-stage problem has no solution."""

import time
from itertools import islice

import numpy as np

from lagdual.benders.extensive import with_first_stage
from lagdual.benders.problem import TwoStage
from lagdual.benders.second_stage import SecondStage
from lagdual.core.status import Status, Termination
from lagdual.model.linear import LinearModel
from lagdual.model.propagation import tighten
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import FEASIBILITY_NODES, solve_mip

# Testing a subproblem takes a MIP solve, and the message should stay short.
_MOST_TESTED, _MOST_NAMED = 50, 8


def explain(problem: TwoStage, stage: SecondStage, time_left: float) -> Termination:
    """Name the cause: the first stage, one subproblem, or all that gave feasibility cuts."""
    deadline = time.perf_counter() + max(time_left, 0.5)
    first = problem.first.padded(len(problem.first.row_lower), len(problem.first.cost) + 1)
    if _is_infeasible(first, deadline):
        rows = np.flatnonzero(tighten(first, first.lower, first.upper).impossible)
        which = f", such as {first.describe_rows(rows)}" * bool(len(rows))
        message = f"No point satisfies the first stage's own constraints{which}."
        return Termination(Status.INFEASIBLE, message)
    infeasible = [(problem.parts[part], member) for part, member in reversed(stage.infeasible)]
    names = [part.name(member) for part, member in infeasible]
    for (part, member), name in islice(zip(infeasible, names, strict=True), _MOST_TESTED):
        alone = [part.take(np.array([member]))]
        if part.family and _is_infeasible(with_first_stage(first, alone), deadline):
            names = [name]
            break
    if len(names := list(dict.fromkeys(names))) <= 1:
        what = f"{names[0]} feasible" if names else "the constraints feasible"
    else:
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        what = f"all of these feasible: {', '.join(names[:_MOST_NAMED])}{more}"
    return Termination(Status.INFEASIBLE, f"No first-stage solution makes {what}.")


def feasibility_of(problem: TwoStage, time_left: float) -> tuple[Status, bool]:
    """Search the extensive form for a solution. Returns the status, and whether one was found."""
    if not problem.is_linear:
        return Status.INEXACT, False
    full = with_first_stage(problem.first, problem.parts)
    found = solve_mip(full, 0 * full.cost, time_left=time_left, nodes=FEASIBILITY_NODES)
    is_empty = found.outcome is SolverStatus.INFEASIBLE
    return Status.INFEASIBLE if is_empty else Status.INEXACT, bool(found.solutions)


def _is_infeasible(model: LinearModel, deadline: float) -> bool:
    result = solve_mip(model, 0 * model.cost, time_left=deadline - time.perf_counter())
    return result.outcome in (SolverStatus.INFEASIBLE, SolverStatus.UNBOUNDED)

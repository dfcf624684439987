"""Solving a stochastic program by dual decomposition."""

import math
from dataclasses import fields, replace

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.result import ResultBase
from lagdual.core.run import Progress, Run
from lagdual.core.status import Status, Termination
from lagdual.engine.methods.choice import choose_method
from lagdual.lagrangian.base_result import base_result, describe_uses
from lagdual.lagrangian.search.options import Search
from lagdual.lagrangian.search.stages import solve_model
from lagdual.lagrangian.stopping import NO_SOLUTION
from lagdual.lagrangian.task import Outcome, RelaxedModel
from lagdual.report.summary import counted, labelled
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.stochastic.candidates import Candidates
from lagdual.stochastic.copies import Copies
from lagdual.stochastic.guide import ScenarioGuide
from lagdual.stochastic.stages import Stages, mean_model
from lagdual.stochastic.task import StochasticOutcome, Task

_DISAGREEING = Termination(
    Status.INFEASIBLE, "No shared decisions are feasible for all the scenarios."
)
# The dual gets this fraction of a loose tolerance, since the duality gap takes the rest.
_DUAL_FRACTION = 0.02


def solve_by_dual(stages: Stages, run: Run, task: Task) -> StochasticOutcome:
    """Relax nonanticipativity and solve the dual. Heuristics and branching may follow."""
    copies = Copies(stages.original, task.group_size)
    size = _sizes(stages)
    candidates = Candidates(copies, stages, size[stages.first_columns], run)
    spread = copies.point(np.broadcast_to(size, copies.column.shape))[copies.width :]
    guide = ScenarioGuide(copies, candidates, spread, run)
    problem = replace(copies.relaxed(spread), watch=guide.watch if task.heuristics else None)
    if task.start is not None and task.heuristics:
        candidates.start = task.start
    tol, sign = run.limits.tol, copies.model.sign

    observer = run.observer

    def observe(progress: Progress) -> object:
        """The candidates may know a better solution than the dual does."""
        known = math.inf if progress.objective is None else sign * progress.objective
        if candidates.incumbent.objective < known:
            progress = progress._replace(objective=sign * candidates.incumbent.objective)
        return observer and observer(progress)

    run.observer = observe
    dual_tol = min(tol, max(_DUAL_FRACTION * tol, 1e-6))
    search = Search(task.heuristics, task.branch, None, guide, dual_tol)
    method, is_linear = task.method or choose_method("proximal"), not copies.model.integer.any()
    outcome = solve_model(problem, method, run, search, None, is_linear)
    run.observer = observer
    table = None if outcome.incumbent.x is None else outcome.incumbent.x[copies.column]
    found = stochastic_outcome(problem, outcome, run, table, stages.first_columns, copies.groups)
    found.rows.append(("Candidates", f"{len(candidates.values):,} evaluated"))
    return found._replace(proof=lambda: found.proof() | {"group_size": task.group_size})


def stochastic_outcome(
    problem: RelaxedModel,
    outcome: Outcome,
    run: Run,
    table: Floats | None,
    first: Ints,
    groups: int,
) -> StochasticOutcome:
    """`table` has the incumbent's columns in each scenario, and `first` the first stage's."""
    if outcome.termination.message.startswith(NO_SOLUTION.message[:-1]):
        outcome.termination = _DISAGREEING
    full = base_result(problem, outcome, run)
    result = ResultBase(**{each.name: getattr(full, each.name) for each in fields(ResultBase)})
    notes = [note for note in full.notes if note.startswith("There is no bound")]
    if result.status is Status.CONVERGED and problem.model.integer.any():
        notes.append("Branching closes the gap that is left: use branch=True, or --branch.")
    blocks = describe_uses([use for use in full.oracles if use.variables > use.blocks])
    relaxed = counted(len(outcome.multipliers), "nonanticipativity constraint")
    rows = [("Relaxed", f"{relaxed} among {counted(groups, 'group')}"), *labelled("Blocks", blocks)]
    rows += [("Branching", counted(full.branch_nodes, "node"))] if full.branch_nodes else []
    x = None if table is None else table[0, first]
    proof = {"ties": outcome.multipliers.tolist(), "branch_nodes": full.branch_nodes}
    result = replace(result, notes=tuple(notes))
    return StochasticOutcome("dual", result, x, table, rows, outcome.error, lambda: proof)


def _sizes(stages: Stages) -> Floats:
    """How far each column may move: by about its value in the mean-value LP, within its range."""
    model = mean_model(stages.original)
    program = LinearProgram(model, presolve=True)
    program.set_cost(model.cost)
    is_solved = program.solve() is SolverStatus.OPTIMAL
    size = np.abs(program.solution()) if is_solved else np.zeros(len(model.cost))
    continuous = size[~model.integer & (size > 1e-9)]
    usual = float(np.median(continuous)) if len(continuous) else 1.0
    size = np.maximum(size, np.where(model.integer, 1.0, usual))
    size = np.minimum(size, model.upper - model.lower)
    return np.where(size > 0, size, 1.0)

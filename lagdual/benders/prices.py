"""The duals of all rows of the user's model.

A subproblem's own duals at the solution will not do: it has many there, and most do not pay for the
first stage. The duals behind its cuts, averaged with the master's weights, are those of the whole
LP, and prove the master's bound.
"""

from dataclasses import replace

import numpy as np

from lagdual.benders.solve import Outcome, Plan, solve_two_stage
from lagdual.benders.split import Decomposition, split_linear
from lagdual.core.arrays import Flags, Floats
from lagdual.core.run import Limits, Run
from lagdual.core.status import Status
from lagdual.model.linear import LinearModel
from lagdual.model.singletons import Singletons


def kept_duals(model: LinearModel, decomposition: Decomposition, outcome: Outcome) -> Floats | None:
    """The duals of an LP, from the run's own cuts; None if it has not kept what they came from."""
    proof, rows = outcome.proof, decomposition.rows
    if (
        proof is None
        or rows is None
        or not (outcome.cost.keeps_duals and np.isfinite(outcome.bound))
    ):
        return None
    of_first, of_subproblems = rows
    duals = np.zeros(len(of_first) + len(of_subproblems))
    duals[of_first] = proof.row_duals
    for weight, parts in zip(proof.weight, proof.cuts.primal, strict=True):
        for part in parts or ():
            duals[of_subproblems[part.rows]] += weight * part.values
    # The rows that define budgets come last, and are none of the user's.
    singletons = Singletons.of(model)
    return singletons.all_duals(model, duals[: len(model.row_lower) - len(singletons.rows)])


def duals_at(model: LinearModel, is_first: Flags, x: Floats, limits: Limits) -> Floats | None:
    """Solve the LP that is left once the integers are fixed as in x, for its duals."""
    lower, upper = np.where(model.integer, x, [model.lower, model.upper])
    fixed = replace(model, lower=lower, upper=upper, integer=model.integer & False)
    decomposition = split_linear(fixed, is_first)
    start = np.append(x, 0.0)[decomposition.first_columns.clip(max=len(x))]
    run = Run(Limits(limits.tol, limits.atol))
    outcome = solve_two_stage(decomposition.problem, run, Plan(start=start, is_complete=True))
    if outcome.termination.status is Status.INTERRUPTED:
        raise KeyboardInterrupt
    return kept_duals(fixed, decomposition, outcome)

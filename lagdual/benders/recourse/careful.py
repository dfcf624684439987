"""A slow but robust solve of one LP, for wide ranges of costs and for barely feasible points."""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.benders.recourse.protocol import UnboundedRecourse
from lagdual.core.arrays import Floats
from lagdual.model.linear import LinearModel, recession_cone
from lagdual.solvers.failure import solver_failure
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus

SHALLOW = 1e-7
"""Violations this small are ignored, since the master cannot avoid them."""
# Each retry widens the rows by this multiple of SHALLOW, with presolve or without.
_RETRIES = (0, True), (1, False), (1, True), (3, False), (10, True)


def solve_carefully(model: LinearModel, name: str) -> LinearProgram | None:
    """The solved LP, or None if it is infeasible."""
    program, outcome = _solved(model, presolve=False)
    if outcome is not SolverStatus.OPTIMAL or program.may_be_unbounded:
        violation = least_violation(model)[0]
        if violation > SHALLOW:
            return None
        if outcome is not SolverStatus.INFEASIBLE and _has_improving_ray(model):
            raise UnboundedRecourse(name)
        # The duals of a wider LP give a true cut too.
        for width, presolve in _RETRIES if violation <= SHALLOW else ():
            if outcome is SolverStatus.OPTIMAL:
                break
            room = (width * SHALLOW + violation) * model.coefficient_range[0] * (width > 0)
            wider = replace(
                model, row_lower=model.row_lower - room, row_upper=model.row_upper + room
            )
            program, outcome = _solved(wider, presolve)
            if outcome is SolverStatus.UNBOUNDED and _has_improving_ray(model):
                raise UnboundedRecourse(name)
    if outcome is SolverStatus.OPTIMAL:
        return program
    if outcome is not SolverStatus.INFEASIBLE:
        raise solver_failure(f"HiGHS could not solve {name}", model)
    return None


def _has_improving_ray(model: LinearModel) -> bool:
    """Whether there is an improving ray. HiGHS also calls an LP with a far optimum unbounded."""
    program, outcome = _solved(cone := recession_cone(model), presolve=False)
    ray = program.solution() if outcome is SolverStatus.OPTIMAL else 0 * model.cost
    return bool(model.cost @ ray < -1e-12 * np.abs(model.cost) @ np.abs(ray)) and cone.is_ray(ray)


def least_violation(model: LinearModel) -> tuple[float, Floats | None]:
    """The least sum of the rows' violations, and the duals that prove it. NaN if that fails."""
    # Beside a big-M, the violation that counts is that of the row's small coefficients.
    rows, sizes = len(model.row_lower), sp.diags_array(model.coefficient_range[0])
    elastic = LinearModel(
        np.r_[0 * model.cost, np.ones(2 * rows)],
        sp.csr_array(sp.hstack([model.matrix, sizes, -sizes])),
        model.row_lower,
        model.row_upper,
        np.r_[model.lower, np.zeros(2 * rows)],
        np.r_[model.upper, np.full(2 * rows, np.inf)],
        np.zeros(len(model.cost) + 2 * rows, bool),
    )
    program, outcome = _solved(elastic, presolve=False)
    if outcome is not SolverStatus.OPTIMAL:
        return math.nan, None
    return program.bound, program.row_duals()


def _solved(model: LinearModel, presolve: bool) -> tuple[LinearProgram, SolverStatus]:
    program = LinearProgram(model, presolve)
    program.set_cost(model.cost)
    return program, program.solve()

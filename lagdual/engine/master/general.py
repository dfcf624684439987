"""The master problem for a general solver: the fallback when the active-set method fails."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.engine.master.active_set import Problem
from lagdual.solvers.conic import solve_conic


class QuadraticProgram(NamedTuple):
    """Minimize `x @ (curvature * x) / 2 + cost @ x` with `rows @ x <= limit` and x in a box.

    x is the step, then one variable for each term that has cuts. Row j is cut j.
    """

    curvature: Floats
    cost: Floats
    rows: sp.csc_array
    limit: Floats
    lower: Floats
    upper: Floats
    step_unit: float
    """The length of a step of 1 in x."""
    weight_unit: Floats
    """The factors that turn the rows' multipliers into the cuts' weights."""


def formulate(problem: Problem) -> QuadraticProgram:
    """Write the problem in units that make its numbers moderate."""
    count, dimension = problem.cuts, len(problem.linear)
    term, level = problem.term[:count], problem.level[:count].copy()
    entries = problem.start[count]
    slopes = sp.csr_array(
        (problem.slope[:entries], problem.column[:entries], problem.start[: count + 1]),
        shape=(count, dimension),
    )
    modelling = np.flatnonzero(term >= 0)
    present, position = np.unique(term[modelling], return_inverse=True)
    highest = np.full(len(present), -np.inf)
    np.maximum.at(highest, position, level[modelling])
    level[modelling] -= highest[position]
    epigraph = sp.csr_array(
        (-np.ones(len(modelling)), (modelling, position)), (count, len(present))
    )

    norm = problem.norm[:count]
    lengths = norm[(term >= 0) & (norm > 0)]
    slope_unit = float(np.median(lengths)) if len(lengths) else 1.0
    step_unit = problem.t * slope_unit
    value_unit = step_unit * slope_unit
    row_scale = np.where(term >= 0, np.maximum(norm, slope_unit), np.where(norm > 0, norm, 1.0))
    rows = sp.diags_array(slope_unit / row_scale) @ sp.hstack([slopes / slope_unit, epigraph])
    free = np.full(len(present), np.inf)
    return QuadraticProgram(
        np.concatenate([np.ones(dimension), np.zeros(len(present))]),
        np.concatenate([problem.linear / slope_unit, np.ones(len(present))]),
        sp.csc_array(rows),
        -level * slope_unit / (row_scale * value_unit),
        np.concatenate([problem.lower / step_unit, -free]),
        np.concatenate([problem.upper / step_unit, free]),
        step_unit,
        slope_unit / row_scale,
    )


def solve_with_clarabel(problem: Problem) -> tuple[Floats, Floats] | None:
    """The step and the weights, or None if the constraints exclude every step."""
    program = formulate(problem)
    size = len(program.cost)
    identity = sp.eye_array(size, format="csr")
    above, below = np.isfinite(program.upper), np.isfinite(program.lower)
    rows = sp.vstack([program.rows, identity[above], -identity[below]])
    limit = np.concatenate([program.limit, program.upper[above], -program.lower[below]])
    hessian = sp.diags_array(program.curvature)
    # By default, a cut far below the others can pass for a proof of infeasibility.
    solution = solve_conic(
        hessian, program.cost, rows, limit, tol_infeas_abs=1e-14, tol_infeas_rel=1e-14
    )
    if "PrimalInfeasible" in str(solution.status):
        return None
    weights = np.nan_to_num(np.array(solution.z[: problem.cuts])).clip(min=0.0)
    step = np.nan_to_num(np.array(solution.x[: len(problem.linear)]))
    return step * program.step_unit, weights * program.weight_unit

"""Pyomo models solved whole, and their duals checked, with none of Benders' own code."""

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from lagdual.frontends.pyomo.reading import read_model


def optimum(model):
    """In the model's own sense; None if there is no solution."""
    m = read_model(model).model
    rows, bounds = LinearConstraint(m.matrix, m.row_lower, m.row_upper), Bounds(m.lower, m.upper)
    options = {"mip_rel_gap": 0}
    found = milp(m.cost, constraints=rows, bounds=bounds, integrality=m.integer, options=options)
    return None if found.x is None else m.sign * (found.fun + m.constant)


def check_solution(model, result):
    m = read_model(model).model
    x = np.array([result.solution[m.column_name(j)] for j in range(len(m.cost))])
    activity, slack = m.matrix @ x, 1e-6 * (1 + abs(m.matrix) @ np.abs(x))
    assert (m.row_lower - slack <= activity).all() and (activity <= m.row_upper + slack).all()
    assert (m.lower - 1e-9 <= x).all() and (x <= m.upper + 1e-9).all()
    assert not (x % 1)[m.integer].any()
    assert m.sign * (m.cost @ x + m.constant) == pytest.approx(result.objective, 1e-7, 1e-7)


def check_optimal(model, result):
    if (truth := optimum(model)) is None:
        assert result.status == "infeasible"
        return
    sign = 1 if result.sense == "min" else -1
    assert result.status == "optimal"
    assert sign * (result.bound - truth) <= 1e-7 * (1 + abs(truth))
    assert result.objective == pytest.approx(truth, 3e-6, 1e-5)
    check_solution(model, result)


def dual_bound(model, multipliers):
    """The Lagrangian bound of all rows, which is infinite unless the duals are feasible."""
    m = read_model(model).model
    duals = m.sign * np.array([multipliers[m.row_name(i)] for i in range(len(m.row_lower))])
    reduced = m.cost - m.matrix.T @ duals
    reduced[np.abs(reduced) <= 1e-8 * (np.abs(m.cost) + abs(m.matrix.T) @ np.abs(duals)) + 1e-9] = 0
    limits = np.select([duals > 0, duals < 0], [m.row_lower, m.row_upper])
    ends = np.select([reduced > 0, reduced < 0], [m.lower, m.upper])
    return m.sign * (duals @ limits + reduced @ ends + m.constant)

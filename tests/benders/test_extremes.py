"""Models whose numbers or geometry could pass for another status."""

import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import lagdual as ld


def solved(cost, *rows, first="x", **bounds):
    """Bounds with a third entry are those of an integer."""
    m = pyo.ConcreteModel()
    for name, given in bounds.items():
        m.add_component(
            name, pyo.Var(bounds=given[:2], domain=pyo.Integers if given[2:] else pyo.Reals)
        )
    m.cost, m.rows = pyo.Objective(rule=cost), pyo.ConstraintList()
    for row in rows:
        m.rows.add(row(m))
    return ld.benders.decompose(m, list(first)).solve()


POSITIVE, FREE, BINARY = (0, None), (None, None), (0, 1, "whole")


def test_slopes_too_small_for_highs_give_no_false_bound():
    curved = solved(lambda m: 1e6 / m.x + m.y, lambda m: m.y >= 1, x=(1, 1e13), y=(0, 9))
    assert curved.bound <= 1 + 1e-7
    flat = solved(lambda m: m.y, lambda m: m.y >= 1 - 1e-15 * m.x, x=(0, 1e15), y=POSITIVE)
    assert flat.bound <= 1e-12


def test_an_optimum_that_is_not_attained_is_not_unbounded():
    result = solved(lambda m: 1 / m.x + m.y, lambda m: m.y >= 1, x=(1, None), y=(0, 9))
    assert (result.status, result.objective) == ("stalled", pytest.approx(1))


def test_a_far_optimum_is_not_a_ray():
    result = solved(lambda m: -m.x, lambda m: m.x <= 1e10 * m.y, x=POSITIVE, y=(0, 1))
    assert (result.status, result.objective) == ("optimal", pytest.approx(-1e10))


def test_unbounded_needs_a_solution():
    odd = solved(
        lambda m: -m.z, lambda m: 2 * m.y == 2 * m.x + 1, x=(0, 3, 1), y=(0, 9, 1), z=POSITIVE
    )
    assert odd.status in ("inexact", "infeasible") and odd.objective is None
    curved = lambda m: m.y**2 - m.v, lambda m: m.y + m.v >= m.x
    assert solved(*curved, x=BINARY, y=FREE, v=FREE).status == "unbounded"
    assert solved(*curved, lambda m: 2 * m.x == 1, x=BINARY, y=FREE, v=FREE).status == "infeasible"


@pytest.mark.parametrize("x", [(0, 5), (0, 5, "whole")])
def test_a_big_m_in_the_first_stage(x):
    rows = lambda m: m.x <= 1e10 * m.w, lambda m: m.y <= m.x
    result = solved(lambda m: 30 * m.w - m.y, *rows, first="xw", x=x, w=BINARY, y=POSITIVE)
    assert (result.status, result.objective) == ("optimal", 0)


@pytest.mark.parametrize("seed", range(3))
def test_points_on_walls_of_larger_subproblems(seed):
    rng = np.random.default_rng(seed)
    matrix = rng.integers(-4, 5, (70, 68)) * (rng.random((70, 68)) < 0.1) * 1.0
    middle, cost = matrix @ rng.integers(0, 4, 68), rng.integers(-5, 6, 68)
    room = np.where(rng.random(70) < 0.2, 0.0, rng.choice([1, math.inf], (2, 70)))
    lower, upper = middle - room[0], middle + room[1]
    truth = milp(cost, constraints=LinearConstraint(matrix, lower, upper), bounds=Bounds(0, 6)).fun
    parts = cost[:8], cost[8:], matrix[:, :8], matrix[:, 8:], lower, upper
    result = ld.stochastic.from_arrays(*parts, bounds=(0, 6), recourse_bounds=(0, 6)).solve()
    assert (result.status, result.objective) == ("optimal", pytest.approx(truth, 2e-6))
    assert result.scenario(0).cost == pytest.approx(truth, 2e-6)

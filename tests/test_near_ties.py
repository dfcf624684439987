"""Rows of integers with coefficients in the millions, in every application, against enumeration."""

import itertools
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.benders.enumeration import Enumeration
from lagdual.model.linear import LinearModel
from lagdual.solvers.simplex import Simplex
from lagdual.verify.feasibility import violation
from tests.blocks.mixed_blocks import leave_uncompiled


class Ties(NamedTuple):
    """Many points miss each row by a unit or two."""

    rows: np.ndarray
    low: np.ndarray
    high: np.ndarray
    cost: np.ndarray

    def is_feasible(self, points):
        activity = points.astype(np.int64) @ self.rows.T
        return ((self.low <= activity) & (activity <= self.high)).all(axis=-1)

    @property
    def points(self):
        return np.array(list(itertools.product((0, 1), repeat=len(self.cost))))

    @property
    def optimum(self):
        values = self.points[self.is_feasible(self.points)] @ self.cost
        return float(values.min()) if len(values) else np.inf


def random_ties(seed):
    """Inequalities, equalities and ranges."""
    rng = np.random.default_rng(seed)
    shape, unit = (rng.integers(2, 5), rng.integers(4, 9)), 10 ** rng.choice([5, 6, 7, 9, 12])
    rows = (rng.integers(-4, 10, shape) * unit + rng.integers(-2, 3, shape)) * (
        rng.random(shape) < 0.8
    )
    at = rows @ rng.integers(2, size=shape[1]) + rng.integers(-1, 2, shape[0])
    sense = rng.integers(5, size=shape[0])
    low = np.choose(sense, [-np.inf, at, at, at, at - unit])
    high = np.choose(sense, [at, np.inf, at, at + unit, at])
    return Ties(rows, low, high, rng.integers(-20, 20, shape[1]))


def to_pyomo(ties):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(len(ties.cost)), domain=pyo.Binary)

    def weighted(weights):
        return sum(int(a) * x for a, x in zip(weights, m.x.values(), strict=True))

    m.cost, m.rows = pyo.Objective(expr=weighted(ties.cost)), pyo.ConstraintList()
    for row, low, high in zip(ties.rows, ties.low.tolist(), ties.high.tolist(), strict=True):
        m.rows.add((low, weighted(row), high))
    return m


SOLVES = {
    "relax": lambda m: ld.relax(m, m.rows[1]).solve(branch=True),
    "integer subproblem": lambda m: ld.benders.decompose(m, [m.x[0], m.x[1]]).solve(),
    "integer master": lambda m: ld.benders.decompose(m, [m.x]).solve(),
}


@pytest.mark.parametrize("how", SOLVES)
@given(seed=st.integers(0, 10**6), solver=st.sampled_from(["compiled", "simplex", "highs"]))
def test_the_solution_is_exactly_feasible_and_optimal(how, seed, solver):
    ties = random_ties(seed)
    m = to_pyomo(ties)
    with pytest.MonkeyPatch.context() as patch:
        if solver != "compiled":
            leave_uncompiled(patch)
            patch.setattr(Enumeration, "suits", lambda *_: False)
        if solver == "highs":
            patch.setattr(Simplex, "suits", lambda *_: False)
        result = SOLVES[how](m)
    if ties.optimum == np.inf:
        assert result.status == "infeasible"
        return
    assert result.status == "optimal" and result.objective == pytest.approx(ties.optimum)
    result.load()
    assert ties.is_feasible(np.array([x.value for x in m.x.values()]))


@given(st.integers(0, 10**6), st.sampled_from(["benders", "dual"]))
def test_scenarios(seed, by):
    rows, low, high, cost = ties = random_ties(seed)
    program = ld.stochastic.from_arrays(
        *(cost[:2], cost[2:], rows[:, :2], rows[:, 2:], [low, low], [high, high]),
        bounds=(0, 1),
        recourse_bounds=(0, 1),
        integrality=1,
        recourse_integrality=1,
    )
    result = program.solve(by=by, branch=True)
    assert result.status == ("optimal" if ties.optimum < np.inf else "infeasible")
    assert result.objective == (pytest.approx(ties.optimum) if ties.optimum < np.inf else None)


@given(st.integers(0, 10**6))
def test_both_checks_agree_with_integer_arithmetic(seed):
    ties = random_ties(seed)
    ones = np.ones(len(ties.cost))
    matrix = sp.csr_array(ties.rows.astype(float))
    model = LinearModel(0 * ones, matrix, ties.low, ties.high, 0 * ones, ones, ones > 0)
    points, truth = ties.points[:64].astype(float), ties.is_feasible(ties.points[:64]).tolist()
    assert (~model.broken_rows(points.T, 1e-6).any(axis=0)).tolist() == truth
    assert [violation(model, x) is None for x in points] == truth


@pytest.mark.parametrize("weight", [0.1, 0.3333333333, 1e-7 / 3])
def test_decimal_data_are_not_held_to_their_last_digit(weight):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(4), domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(m.x.values()))
    m.share = pyo.Constraint(expr=weight * sum(m.x.values()) >= float(f"{3 * weight:.9g}"))
    m.link = pyo.Constraint(expr=m.x[0] + m.x[1] <= 1)
    assert ld.relax(m, m.link).solve(branch=True).objective == 3

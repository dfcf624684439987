"""Penalties, big-Ms and huge bounds, beside which a solver's tolerances are large."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint

import lagdual as ld
from lagdual.blocks import general
from tests import truth

seeds = st.integers(0, 10**6)
with_and_without_lp = pytest.mark.parametrize("lp_start", [True, False])


def model_of(**bounds):
    """A model with these variables. Bounds given as a range make an integer."""
    model = pyo.ConcreteModel()
    for name, span in bounds.items():
        whole = isinstance(span, range)
        span = (span[0], span[-1]) if whole else span
        model.add_component(name, pyo.Var(bounds=span, domain=pyo.Integers if whole else pyo.Reals))
    return model


@with_and_without_lp
def test_a_penalty_does_not_hide_a_ray(lp_start):
    m = model_of(x=(0, None), z=(0, None), s=(0, None))
    m.cost = pyo.Objective(expr=-0.01 * m.x + 1e9 * m.s)
    m.kept = pyo.Constraint(expr=m.x - m.z - m.s <= 0)
    m.link = pyo.Constraint(expr=m.z <= 1e6)
    assert ld.relax(m, m.link).solve(lp_start=lp_start).bound == pytest.approx(-1e4)
    m.link.set_value(m.s <= 1)
    assert ld.relax(m, m.link).solve(lp_start=lp_start).status == "unbounded"


@given(seeds, st.booleans())
@example(652, False)  # The penalized variable comes out at 1e-13.
def test_a_penalty_does_not_hide_the_other_costs_of_an_lp(seed, lp_start):
    instance = truth.random_instance(seed, ["continuous"])
    model, _ = truth.to_pyomo(instance)
    model.s = pyo.Var(bounds=(0, 1))
    row = model.part[0].rows[1]
    row.set_value((row.lb, row.body + 1e-3 * model.s, row.ub))
    model.cost.expr += 1e9 * model.s
    result = ld.relax(model, model.link).solve(lp_start=lp_start)
    assert -1e-8 <= truth.whole_optimum(instance) - result.bound <= 0.05


@pytest.mark.parametrize("nodes", [1, 512])
@pytest.mark.parametrize("seed", range(6))
def test_a_penalty_does_not_hide_the_other_costs_of_a_mip(seed, nodes, monkeypatch):
    monkeypatch.setattr(general.Simplex, "node_budget", nodes)
    rng = np.random.default_rng(seed)
    rows, cost = rng.integers(5, 60, (3, 14)), np.append(1e10, -rng.uniform(30, 90, 13))
    part = truth.make_part(rows, -np.inf, rows.sum(axis=1) // 2, 0, 1, True)
    model, _ = truth.to_pyomo(truth.Instance([part], cost, np.zeros((0, 14)), *np.zeros((2, 0))))
    points = np.array(list(itertools.product([0, 1], repeat=14)))
    best = (points[(points @ rows.T <= part.high).all(axis=1)] @ cost).min()
    assert best - 1e-3 <= ld.relax(model, []).solve().bound <= best + 1e-9


@pytest.mark.parametrize("seed", range(4))
def test_a_schedule_with_a_big_m_is_feasible(seed):
    lengths = np.random.default_rng(seed).integers(5, 50, 4).tolist()
    pairs = list(itertools.combinations(range(4), 2))
    m = pyo.ConcreteModel()
    m.start, m.first = pyo.Var(range(4), bounds=(0, 500)), pyo.Var(pairs, domain=pyo.Binary)
    m.cost = pyo.Objective(expr=sum(m.start.values()))
    m.order = pyo.ConstraintList()
    for i, j in pairs:
        m.order.add(m.start[i] + lengths[i] <= m.start[j] + 1e9 * (1 - m.first[i, j]))
        m.order.add(m.start[j] + lengths[j] <= m.start[i] + 1e9 * m.first[i, j])
    result = ld.relax(m, []).solve()
    shortest_first = np.cumsum(sorted(lengths)[:-1]).sum()
    assert result.bound <= shortest_first + 1e-6
    assert result.objective is None or result.objective >= shortest_first - 1e-3


def test_a_relaxed_big_m_row_that_is_switched_on_excuses_nothing():
    m = model_of(x=(0, 6), y=range(2))
    m.cost = pyo.Objective(expr=-m.x - 10 * m.y)
    m.link = pyo.Constraint(expr=m.x <= 5 + 1e9 * (1 - m.y))
    result = ld.relax(m, m.link).solve(lp_start=False)
    assert result.objective is None or result.objective >= -15


@pytest.mark.parametrize(
    ("least", "status", "bound"), [(0, "optimal", 0), (10, "infeasible", np.inf)]
)
def test_a_relaxed_big_m_row_is_not_ignored(least, status, bound):
    m = model_of(x=(least, 50), y=range(2))
    m.cost = pyo.Objective(expr=-m.x)
    m.off = pyo.Constraint(expr=m.y <= 0)
    m.link = pyo.Constraint(expr=m.x <= 1e9 * m.y)
    result = ld.relax(m, m.link).solve(lp_start=False)
    assert (result.status, result.bound) == (status, pytest.approx(bound, abs=1e-6))


@pytest.mark.parametrize("relaxed", [[], ["fits", "balance"]])
def test_the_rounding_of_fixed_variables_is_no_violation(relaxed):
    m = model_of(a=(0, 1), b=(0, 1), c=(0, 1), x=(0.5, 1))
    for variable in (m.a, m.b, m.c):
        variable.fix(1)
    m.cost = pyo.Objective(expr=m.x)
    m.fits = pyo.Constraint(expr=0.1 * m.a + 0.2 * m.b <= 0.3)
    m.balance = pyo.Constraint(expr=0.1 * m.a + 0.2 * m.b - 0.3 * m.c == 0)
    result = ld.relax(m, relaxed).solve()
    assert (result.status, result.bound) == ("optimal", pytest.approx(0.5))


def test_a_users_ray_leads_to_no_fractional_solution():
    m = model_of(x=(0, None))
    m.x.domain = pyo.Integers
    m.cost = pyo.Objective(expr=-m.x)
    m.link = pyo.Constraint(expr=2 * m.x <= 3)
    oracles = {"x": lambda _, costs: ld.BlockAnswer(ray=[1]) if costs[m.x] < -1e-12 else [0]}
    result = ld.relax(m, m.link, oracles=oracles).solve()
    assert result.bound == pytest.approx(-1.5) and result.objective in (None, 0, -1)


@pytest.mark.parametrize("most", [10**7, 10**9])
def test_large_integer_bounds_do_not_loosen_a_knapsack(most):
    m = model_of(x=range(most), y=range(most))
    m.cost = pyo.Objective(expr=-m.x + 2 * m.y)
    m.fits = pyo.Constraint(expr=1000 * m.x - 1500 * m.y <= 999)
    result = ld.relax(m, []).solve()
    assert (result.bound, result.objective) == pytest.approx((0, 0), abs=1e-5)


def test_penalties_do_not_widen_the_tolerance():
    m = model_of(x=range(2), s=(0, 1), t=(0, 1))
    m.cost = pyo.Objective(expr=8 * m.x + 1e7 * (m.s + m.t))
    m.link = pyo.Constraint(expr=5 * m.x + m.s + m.t >= 2)
    result = ld.relax(m, m.link).solve()
    assert (result.status, result.bound) == ("converged", pytest.approx(3.2))


@given(seeds, st.booleans(), st.booleans())
def test_a_bound_of_1e9_is_as_good_as_none(seed, lp_start, feasible):
    instance = truth.random_instance(seed, ["unbounded", "continuous", "lone"], feasible)
    parts = [
        p._replace(lower=p.lower.clip(-1e9), upper=p.upper.clip(max=1e9)) for p in instance.parts
    ]
    model, _ = truth.to_pyomo(instance._replace(parts=parts))
    result = ld.relax(model, model.link).solve(lp_start=lp_start)
    expected = truth.lagrangian_bound(instance)
    if expected == -np.inf:  # Then the huge bounds are what holds the objective.
        assert -np.inf < result.bound < -1e6
    else:
        assert result.status in ("converged", "optimal", "infeasible")
        assert result.bound == pytest.approx(expected, abs=1e-4)


def test_a_dual_that_rises_without_a_proof_ends():
    block = ld.Block([0], lambda costs: ld.BlockAnswer([float(costs[0] < 0)]))
    result = ld.Problem([1], LinearConstraint([[1]], 2), [block]).solve()
    assert result.status == "stalled" and "probably infeasible" in result.message

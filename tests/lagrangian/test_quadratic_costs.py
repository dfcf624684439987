"""Convex quadratic costs with on/off binaries, against enumeration with a closed-form dispatch."""

import itertools
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import lagdual as ld

UNITS, HOURS = range(3), range(3)


def commitment(seed, sign=1):
    """A small unit commitment, and its optimum."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    a, b, idle, start = rng.uniform([0.01, 10, 50, 20], [0.2, 20, 300, 200], (3, 4)).T
    least, most, load = rng.uniform(5, 25, 3), rng.uniform(60, 100, 3), rng.uniform(30, 170, 3)
    m.on, m.up = pyo.Var(UNITS, HOURS, domain=pyo.Binary), pyo.Var(UNITS, HOURS, bounds=(0, 1))
    m.p = pyo.Var(UNITS, HOURS, domain=pyo.NonNegativeReals)
    m.most = pyo.Constraint(UNITS, HOURS, rule=lambda m, g, t: m.p[g, t] <= most[g] * m.on[g, t])
    m.least = pyo.Constraint(UNITS, HOURS, rule=lambda m, g, t: m.p[g, t] >= least[g] * m.on[g, t])
    m.starts = pyo.Constraint(
        UNITS, HOURS, rule=lambda m, g, t: m.up[g, t] >= m.on[g, t] - (m.on[g, t - 1] if t else 0)
    )
    m.demand = pyo.Constraint(HOURS, rule=lambda m, t: sum(m.p[:, t]) == load[t])
    total = sum(
        a[g] * (m.p[g, t] - 3) ** 2
        + b[g] * m.p[g, t]
        + idle[g] * m.on[g, t]
        + start[g] * m.up[g, t]
        for g, t in m.p
    )
    m.cost = pyo.Objective(expr=sign * total, sense=pyo.minimize if sign > 0 else pyo.maximize)

    def hour(on, demand):
        def output(price):
            return on * np.clip((price - b) / (2 * a) + 3, least, most)

        if not on @ least < demand < on @ most:
            return np.inf
        p = output(brentq(lambda price: output(price).sum() - demand, -1e3, 1e3, xtol=1e-12))
        return a @ (p - 3) ** 2 + b @ p + idle @ on

    patterns = np.array([*itertools.product([0, 1], repeat=3)])
    costs = [[hour(on, demand) for on in patterns] for demand in load]
    return m, sign * min(
        sum(costs[t][k] for t, k in enumerate(plan))
        + (np.diff(patterns[[0, *plan]], axis=0).clip(0) @ start).sum()
        for plan in itertools.product(range(8), repeat=3)
    )


@settings(max_examples=max(settings().max_examples // 5, 4))
@given(st.integers(0, 10**6), st.sampled_from([1, -1]), st.booleans())
def test_branching_proves_the_optimum(seed, sign, is_named):
    m, optimum = commitment(seed, sign)
    result = ld.relax(m, m.demand if is_named else None).solve(branch=True)
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, 2e-6)
    assert sign * result.bound <= sign * optimum + 1e-9 * abs(optimum)
    result.load()
    assert m.cost() == pytest.approx(result.objective, 1e-12)


def test_the_dual_bound_is_that_of_exact_blocks():
    pytest.importorskip("pyscipopt")
    m, optimum = commitment(1)
    result = ld.relax(m, m.demand).solve()
    exact = ld.relax(m, m.demand, solver="scip_direct").solve(tol=1e-5, warm_start=result)
    assert result.status == "converged" and result.bound == pytest.approx(exact.bound, 2e-5)
    assert result.bound <= optimum <= result.objective + 1e-9 * optimum


def test_only_true_costs_are_reported_during_the_run():
    (m, optimum), told, seen = commitment(2), [], []

    def check(solution, objective):
        for variable, value in solution.items():
            variable.value = value
        told.append(objective)
        assert m.cost() == pytest.approx(objective, 1e-12)

    result = ld.relax(m).solve(branch=True, on_solution=check, callback=seen.append)
    assert told == sorted(told, reverse=True) and told[-1] == result.objective
    assert {each.objective for each in (*seen, *result.timeline)} <= {None, *told}
    assert pickle.loads(pickle.dumps(result)).solution.keys() == {x.name for x in result.solution}
    assert ld.relax(m).solve(branch=True, cutoff=optimum * (1 - 1e-4)).status == "cutoff"
    assert ld.relax(m).solve(solution=result, max_calls=1).objective <= result.objective + 1e-9


def test_a_squared_variable_needs_bounds():
    m, _ = commitment(0)
    m.spill = pyo.Var(domain=pyo.NonNegativeReals)
    m.cost.set_value(m.cost.expr + m.spill**2)
    with pytest.raises(ld.InputError, match="spill has a quadratic cost and no bounds"):
        ld.relax(m, m.demand).solve()


@pytest.mark.parametrize("seed", range(3, 6))
def test_equal_generators_reach_the_tolerance(seed):
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    a, idle = rng.uniform(0.1, 1, 5)[0], rng.uniform(5, 30, 5)[0]
    m.on, m.p = pyo.Var(range(5), domain=pyo.Binary), pyo.Var(range(5), bounds=(0, None))
    m.cost = pyo.Objective(expr=sum(a * m.p[g] ** 2 + idle * m.on[g] for g in m.p))
    m.most = pyo.Constraint(range(5), rule=lambda m, g: m.p[g] <= 20 * m.on[g])
    m.demand = pyo.Constraint(expr=sum(m.p[:]) == 17)
    result, optimum = (
        ld.relax(m).solve(branch=True),
        min(k * idle + 289 * a / k for k in range(1, 6)),
    )
    assert result.status == "optimal" and result.objective == pytest.approx(optimum, 1e-6)

"""Dual decomposition of quadratic scenarios, against closed forms and enumeration."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import minimize_scalar

import lagdual as ld

DEMANDS, CHANCES = [2.0, 5.0, 9.0], [0.5, 0.3, 0.2]


def ordering(demand, sense=pyo.minimize):
    m = pyo.ConcreteModel()
    m.order, m.short = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(0, None))
    m.meet = pyo.Constraint(expr=m.order + m.short >= demand)
    cost = m.order + 0.1 * m.order**2 + m.short**2 + 0.2 * m.order * m.short + 3
    m.cost = pyo.Objective(expr=int(sense) * cost, sense=sense)
    return m


def ordering_costs(x):
    short = np.maximum(np.array(DEMANDS) - x, 0)
    return x + 0.1 * x * x + short**2 + 0.2 * x * short + 3


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_continuous_scenarios(sense):
    truth = minimize_scalar(lambda x: CHANCES @ ordering_costs(x), (0, 9), tol=1e-12).fun
    program = ld.stochastic.from_pyomo(lambda d: ordering(d, sense), DEMANDS, ["order"], CHANCES)
    result, sign = program.solve(by="dual"), int(sense)
    assert result.by == "dual" and result.status in ("optimal", "converged")
    assert sign * result.bound <= truth + 1e-9
    assert sign * np.array([result.bound, result.objective]) == pytest.approx(truth, 1e-5)
    costs = ordering_costs(result.first_stage["order"])
    assert sign * result.scenario_costs == pytest.approx(costs, 1e-5)


def trucking(demand):
    m = pyo.ConcreteModel()
    m.own = pyo.Var(domain=pyo.Integers, bounds=(0, 4))
    m.hired, m.late = pyo.Var(domain=pyo.Integers, bounds=(0, 4)), pyo.Var(bounds=(0, 10))
    m.carry = pyo.Constraint(expr=2.2 * (m.own + m.hired) + m.late >= demand)
    m.cost = pyo.Objective(expr=2 * m.own + 4.5 * m.hired + 1.5 * m.late**2)
    return m


def test_integer_scenarios_go_to_the_dual():
    own, hired, demand = np.array([*itertools.product(range(5), range(5), DEMANDS)]).T
    costs = 2 * own + 4.5 * hired + 1.5 * np.maximum(demand - 2.2 * (own + hired), 0) ** 2
    expected = costs.reshape(5, 5, 3).min(axis=1) @ CHANCES
    result = ld.stochastic.from_pyomo(trucking, DEMANDS, ["own"], CHANCES).solve(branch=True)
    assert (result.by, result.status) == ("dual", "optimal")
    assert result.first_stage["own"] == expected.argmin()
    assert result.bound <= expected.min() + 1e-9 == pytest.approx(result.objective, 2e-6)
    assert CHANCES @ result.scenario_costs == pytest.approx(result.objective)


def test_what_it_cannot_have_is_refused():
    program = ld.stochastic.from_pyomo(ordering, DEMANDS, ["order"])
    with pytest.raises(ld.InputError, match=r"cost is not linear.*CVaR"):
        program.with_cvar(0.5).solve(by="dual")

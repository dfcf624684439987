"""A stochastic convex program with a nonlinear first-stage constraint, solved by `filter`.

Buy reserve capacity at three sites before the demands are known. Shortages cost quadratically, and
the emissions of the reserves, which grow faster than their size, have a cap.
"""

import random

import pyomo.environ as pyo

import lagdual as ld

SITES, PRICE, EMISSION_CAP = range(3), [4, 5, 6], 14


def scenario(name: int) -> pyo.ConcreteModel:
    rng = random.Random(name)
    demand = [rng.uniform(5, 25) for _ in SITES]
    routes = [(i, j) for i in SITES for j in SITES]
    m = pyo.ConcreteModel()
    m.reserve = pyo.Var(SITES, bounds=(0, 40))
    m.sent = pyo.Var(routes, domain=pyo.NonNegativeReals)
    m.short = pyo.Var(SITES, domain=pyo.NonNegativeReals)
    m.cost = pyo.Objective(
        expr=sum(PRICE[i] * m.reserve[i] + 2 * m.short[i] ** 2 for i in SITES)
        + sum(1.5 * abs(i - j) * m.sent[i, j] for i, j in routes)
    )
    m.emissions = pyo.Constraint(expr=sum(pyo.exp(m.reserve[i] / 8) for i in SITES) <= EMISSION_CAP)
    m.supply = pyo.Constraint(SITES, rule=lambda m, i: sum(m.sent[i, :]) <= m.reserve[i])
    m.serve = pyo.Constraint(SITES, rule=lambda m, j: sum(m.sent[:, j]) + m.short[j] >= demand[j])
    return m


program = ld.stochastic.from_pyomo(scenario, range(12), first_stage=["reserve"])
print(program.solve("filter"))

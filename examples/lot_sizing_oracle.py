"""Lot sizing with Wagner and Whitin's dynamic program as the oracle of each item.

Items share a machine's time. With that relaxed, some best plan for an item makes a batch only when
its stock is empty, so each batch covers the demand of a run of periods.
"""

import math
import random

import pyomo.environ as pyo

import lagdual as ld

rng = random.Random(1)
items, periods = range(6), range(8)
model = pyo.ConcreteModel()


@model.Block(items)
def item(block, i):
    demand = [rng.randint(40, 160) for _ in periods]
    block.demand = pyo.Param(periods, initialize=dict(enumerate(demand)))
    block.setup = pyo.Var(periods, domain=pyo.Binary)
    block.make = pyo.Var(periods, domain=pyo.NonNegativeReals)
    # The dynamic program is exact only if nothing but the demand to come limits stock and batches.
    block.stock = pyo.Var(periods, bounds=lambda b, t: (0, sum(demand[t + 1 :])))
    block.only_if_set_up = pyo.Constraint(
        periods, rule=lambda b, t: b.make[t] <= sum(demand[t:]) * b.setup[t]
    )
    block.balance = pyo.Constraint(
        periods,
        rule=lambda b, t: (b.stock[t - 1] if t else 0) + b.make[t] - b.stock[t] == demand[t],
    )


model.cost = pyo.Objective(
    expr=sum(
        200 * (1 + i) * model.item[i].setup[t] + 2 * model.item[i].stock[t]
        for i in items
        for t in periods
    )
)
model.capacity = pyo.Constraint(
    periods, rule=lambda m, t: sum(b.make[t] + 30 * b.setup[t] for b in m.item.values()) <= 850
)


def wagner_whitin(block, costs):
    """The cheapest plan, for costs of any sign."""
    setup, make, stock = (list(v.values()) for v in (block.setup, block.make, block.stock))
    demand = list(block.demand.values())
    # The least cost of the first t periods if they leave no stock, and their last batch's period.
    best = [(0.0, 0)] + [(math.inf, 0)] * len(demand)
    for first in range(len(demand)):
        total, unit_cost, batch = best[first][0], costs[make[first]], 0
        for last in range(first, len(demand)):
            total, batch = total + unit_cost * demand[last], batch + demand[last]
            fixed = max(costs[setup[first]], 0) if batch else 0
            best[last + 1] = min(best[last + 1], (total + fixed, first))
            unit_cost += costs[stock[last]]

    # A setup that pays is taken with or without a batch. Variables that are left out are zero.
    plan = pyo.ComponentMap((variable, 1) for variable in setup if costs[variable] < 0)
    end = len(demand)
    while end:
        first = best[end][1]
        if batch := sum(demand[first:end]):
            plan[setup[first]], plan[make[first]] = 1, batch
            plan.update((stock[t], sum(demand[t + 1 : end])) for t in range(first, end))
        end = first
    return plan


own = ld.relax(model, model.capacity, oracles={model.item: wagner_whitin}).solve()
print(own)
built_in = ld.relax(model, model.capacity).solve()
print(f"\nThe built-in MIP oracle agrees: {built_in.bound:.3f}")
assert abs(own.bound - built_in.bound) <= 2e-6 * built_in.bound

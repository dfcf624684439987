"""Solve each block of a Pyomo model with your own algorithm.

Plants that run for one unbroken stretch of days must meet a daily demand together. With demand
relaxed, a plant's best stretch is a minimum-sum subarray, which one pass finds.
"""

import random

import pyomo.environ as pyo

import lagdual as ld

rng = random.Random(2)
days, plants = range(14), range(8)
output = {g: rng.randint(20, 60) for g in plants}
daily_cost = {g: output[g] * rng.uniform(1, 2) for g in plants}

model = pyo.ConcreteModel()


@model.Block(plants)
def plant(block, g):
    block.on = pyo.Var(days, domain=pyo.Binary)
    block.start = pyo.Var(days, domain=pyo.Binary)
    block.begins = pyo.Constraint(
        days, rule=lambda b, t: b.start[t] >= b.on[t] - (b.on[t - 1] if t else 0)
    )
    block.once = pyo.Constraint(expr=sum(block.start.values()) <= 1)


model.cost = pyo.Objective(
    expr=sum(
        daily_cost[g] * plant.on[t] + 50 * plant.start[t]
        for g, plant in model.plant.items()
        for t in days
    )
)
model.demand = pyo.Constraint(
    days,
    rule=lambda m, t: sum(output[g] * m.plant[g].on[t] for g in plants) >= rng.randint(60, 220),
)


def best_stretch(block, costs):
    best, stretch = 0.0, range(0)
    running, first = float("inf"), 0
    for t in days:
        if costs[block.start[t]] < running:
            running, first = costs[block.start[t]], t
        running += costs[block.on[t]]
        if running < best:
            best, stretch = running, range(first, t + 1)
    # Variables that are left out are zero.
    chosen = [block.on[t] for t in stretch] + [block.start[t] for t in stretch[:1]]
    return pyo.ComponentMap((variable, 1) for variable in chosen)


own = ld.relax(model, model.demand, oracles={model.plant[g]: best_stretch for g in plants}).solve()
print(own)
built_in = ld.relax(model, model.demand).solve()
print(f"\nThe built-in oracles agree: {built_in.bound:.3f}")
assert abs(own.bound - built_in.bound) <= 2e-6 * built_in.bound

"""Bound a small assignment problem, and look at the multipliers and the recovered solution."""

import random

import pyomo.environ as pyo

import lagdual as ld

rng = random.Random(1)
machines, jobs = range(4), range(30)
hours = {(i, j): rng.randint(5, 25) for i in machines for j in jobs}
cost = {pair: 30 - hours[pair] + rng.randint(0, 9) for pair in hours}

model = pyo.ConcreteModel()
model.x = pyo.Var(machines, jobs, domain=pyo.Binary)
model.cost = pyo.Objective(expr=sum(cost[pair] * model.x[pair] for pair in cost))
model.assign = pyo.Constraint(jobs, rule=lambda m, j: sum(m.x[i, j] for i in machines) == 1)
model.shift = pyo.Constraint(
    machines, rule=lambda m, i: sum(hours[i, j] * m.x[i, j] for j in jobs) <= 90
)

result = ld.relax(model, constraints=[model.assign]).solve()
print(result)

dearest = max(jobs, key=lambda j: result.multipliers[model.assign[j]])
print(f"\nJob {dearest} is the dearest: {result.multipliers[model.assign[dearest]]:.2f}")
print("Machine 0 mixes these schedules:")
first = result.blocks[0]
for weight, solution in zip(first.weights, first.solutions, strict=True):
    chosen = [x.index()[1] for x, value in zip(first.variables, solution, strict=True) if value]
    print(f"  {weight:6.1%}  jobs {chosen}")

# Fix a variable, as a branch-and-bound would, and go on from the last result.
model.x[0, dearest].fix(1)
branch = ld.relax(model, model.assign).solve(warm_start=result)
print(f"With that job on machine 0, the bound is {branch.bound:.2f}")

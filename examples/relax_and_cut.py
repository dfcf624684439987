"""Relax-and-cut: a linear ordering, whose 3-cycle inequalities are relaxed only once violated."""

import itertools

import numpy as np
import pyomo.environ as pyo

import lagdual as ld

TEAMS = range(16)
wins = np.random.default_rng(0).integers(0, 10, (len(TEAMS), len(TEAMS))).tolist()

model = pyo.ConcreteModel()
model.ahead = pyo.Var(list(itertools.combinations(TEAMS, 2)), domain=pyo.Binary)
model.agreement = pyo.Objective(
    expr=sum(wins[i][j] * x + wins[j][i] * (1 - x) for (i, j), x in model.ahead.items()),
    sense=pyo.maximize,
)


def cycles(solution):
    """If i is ahead of j, and j of k, then i is ahead of k; and the same for behind."""
    x, value = model.ahead, solution[model.ahead]
    for i, j, k in itertools.combinations(TEAMS, 3):
        if not -1e-6 <= value[i, j] + value[j, k] - value[i, k] <= 1 + 1e-6:
            yield pyo.inequality(0, x[i, j] + x[j, k] - x[i, k], 1)


result = ld.relax(model, constraints=[]).solve(separate=cycles)
print(result)
print(f"\n{len(result.added)} of {len(list(itertools.combinations(TEAMS, 3)))} triples were needed")

"""Parallel machine scheduling: when and where to run each job, for the least weighted lateness.

    lagdual relax models/machine_scheduling.py 4x40 [SEED] --branch --time-limit 30

A size counts machines and jobs. The model has a binary for each job, machine and start time.
Relaxing `run_once` leaves each machine's calendar, which lagdual compiles to a decision diagram.
"""

import random
from collections import defaultdict

import pyomo.environ as pyo
from orlib import size_of


def build(size: str = "4x40", seed: str = "1") -> pyo.ConcreteModel:
    if (counts := size_of(str(size))) is None:
        raise ValueError(f"expected machines and jobs, such as 4x40, not {size!r}")
    rng, (machines, jobs) = random.Random(int(seed)), map(range, counts)
    usual = [rng.randint(4, 16) for _ in jobs]
    hours = {(j, k): usual[j] + rng.randint(-2, 3) for j in jobs for k in machines}
    horizon = round(1.15 * sum(usual) / len(machines)) + 25
    ready = [rng.randrange(horizon // 4) for _ in jobs]
    due = [ready[j] + usual[j] + rng.randrange(horizon // 4) for j in jobs]
    priority = [rng.randint(1, 9) for _ in jobs]

    model = pyo.ConcreteModel("machine scheduling")
    slots = [(j, k, t) for j, k in hours for t in range(ready[j], horizon - hours[j, k] + 1)]
    model.start = pyo.Var(slots, domain=pyo.Binary)
    of_job, running = defaultdict(list), defaultdict(list)
    for (j, k, t), start in model.start.items():
        of_job[j].append(start)
        for hour in range(t, t + hours[j, k]):
            running[k, hour].append(start)
    model.run_once = pyo.Constraint(jobs, rule=lambda _, j: sum(of_job[j]) == 1)
    model.one_at_a_time = pyo.Constraint(
        sorted(running), rule=lambda _, k, hour: sum(running[k, hour]) <= 1
    )
    model.cost = pyo.Objective(
        expr=sum(
            priority[j] * max(t + hours[j, k] - due[j], 0) * start
            for (j, k, t), start in model.start.items()
        )
    )
    return model

"""Staff rostering: give each worker a shift or a day off, so that every shift has enough people.

    lagdual relax models/rostering.py 24x28 [SEED] --branch --time-limit 30

A size counts workers and days. Relaxing `staffing` leaves each worker's own rules, which lagdual
compiles to a decision diagram.
"""

import random

import pyomo.environ as pyo
from orlib import size_of

# The part of the staff that each shift needs, in the order of the day.
NEEDED = {"morning": 0.27, "evening": 0.22, "night": 0.12}
SHIFTS = list(NEEDED)  # As an index, a dict would have another order in each process.
LONGEST_RUN, UNSTAFFED_COST = 5, 60


def build(size: str = "24x28", seed: str = "1") -> pyo.ConcreteModel:
    if (counts := size_of(str(size))) is None or counts[1] < 7:
        raise ValueError(f"expected workers and at least 7 days, such as 24x28, not {size!r}")
    rng, model = random.Random(int(seed)), pyo.ConcreteModel("rostering")
    workers, days = map(range, counts)
    model.worker = pyo.Block(workers, rule=lambda worker, _: _add_rules(worker, days, rng))
    model.missing = pyo.Var(days, SHIFTS, domain=pyo.NonNegativeIntegers, bounds=(0, len(workers)))

    @model.Constraint(days, SHIFTS)
    def staffing(model: pyo.ConcreteModel, day: int, shift: str) -> object:
        needed = round(len(workers) * NEEDED[shift] * rng.uniform(0.85, 1.15))
        present = sum(worker.on[day, shift] for worker in model.worker.values())
        return present + model.missing[day, shift] >= needed

    dislike = sum(
        rng.randint(0, 6) * on for each in model.worker.values() for on in each.on.values()
    )
    model.cost = pyo.Objective(expr=dislike + UNSTAFFED_COST * sum(model.missing.values()))
    return model


def _add_rules(worker: pyo.Block, days: range, rng: random.Random) -> None:
    on = worker.on = pyo.Var(days, SHIFTS, domain=pyo.Binary)
    works, rules = [sum(on[day, :]) for day in days], pyo.ConstraintList()
    worker.rules = rules
    contract = round(len(days) * rng.choice([0.45, 0.65, 0.65]))
    rules.add((contract - 1, sum(works), contract + 1))
    rules.add(sum(on[:, "night"]) <= len(days) // 5)
    for day in days:
        rules.add(works[day] <= 1)
        if day >= LONGEST_RUN:
            rules.add(sum(works[day - LONGEST_RUN : day + 1]) <= LONGEST_RUN)
        if day >= 1:  # No shift begins earlier than the day before.
            for place in 1, 2:
                rules.add(on[day - 1, SHIFTS[place]] + sum(on[day, s] for s in SHIFTS[:place]) <= 1)
        if day >= 2:  # Neither a day of work nor a day off stands alone.
            rules.add((0, works[day - 2] - works[day - 1] + works[day], 1))

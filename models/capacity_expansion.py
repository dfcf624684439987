"""Capacity expansion: build power plants, then dispatch them once demand and outages are known.

    lagdual stochastic models/capacity_expansion.py [COUNT] [plants=6] [blocks=5] [seed=1]
    lagdual stochastic models/capacity_expansion.py 100 unserved=0

Capacity is in MW, and costs are in thousands a year. `unserved=0` forbids unserved load. Then too
little capacity leaves a scenario without a solution: the recourse is no longer complete.
"""

import random

import pyomo.environ as pyo

first_stage = ["capacity"]

HOURS, PEAK_LOAD, BASE_LOAD = 8760, 1000, 400
LOST_LOAD_COST = 1.0  # by MWh


def scenario_names_creator(count: int = 20) -> list[str]:
    return [f"year{number}" for number in range(1, count + 1)]


def scenario_creator(
    name: str, plants: int = 6, blocks: int = 5, unserved: int = 1, seed: int = 1
) -> pyo.ConcreteModel:
    building_cost, running_cost = technologies(plants, seed)
    rng = random.Random(f"{seed} {name}")
    hours, load = load_blocks(blocks, rng)
    available = {i: round(rng.triangular(0.6, 1, 0.95), 3) for i in building_cost}

    model = pyo.ConcreteModel(name)
    model.plants = pyo.RangeSet(plants)
    model.blocks = pyo.RangeSet(blocks)
    model.capacity = pyo.Var(model.plants, bounds=(0, 3 * PEAK_LOAD / plants))
    model.output = pyo.Var(model.plants, model.blocks, domain=pyo.NonNegativeReals)
    model.unserved = pyo.Var(model.blocks, bounds=(0, None if unserved else 0))
    model.cost = pyo.Objective(
        expr=sum(building_cost[i] * model.capacity[i] for i in model.plants)
        + sum(hours[b] * running_cost[i] * output for (i, b), output in model.output.items())
        + sum(hours[b] * LOST_LOAD_COST * model.unserved[b] for b in model.blocks)
    )

    @model.Constraint(model.plants, model.blocks)
    def availability(model: pyo.ConcreteModel, i: int, b: int) -> object:
        return model.output[i, b] <= available[i] * model.capacity[i]

    @model.Constraint(model.blocks)
    def demand(model: pyo.ConcreteModel, b: int) -> object:
        return sum(model.output[i, b] for i in model.plants) + model.unserved[b] >= load[b]

    return model


def technologies(plants: int, seed: int) -> tuple[dict[int, float], dict[int, float]]:
    """Costs by MW and by MWh, the same in all scenarios. What is dear to build is cheap to run."""
    rng = random.Random(seed)
    grade = {i: (i - rng.random()) / plants for i in range(1, plants + 1)}
    building = {i: round(50 + 300 * g**2, 1) for i, g in grade.items()}
    return building, {i: round(0.01 + 0.11 * (1 - g) ** 2, 4) for i, g in grade.items()}


def load_blocks(blocks: int, rng: random.Random) -> tuple[dict[int, float], dict[int, float]]:
    """The hours and the load of each block, from a short peak to a long base."""
    growth, hours, load = rng.uniform(0.8, 1.3), {}, {}
    for b in range(1, blocks + 1):
        start, end = (b - 1) / blocks, b / blocks
        hours[b] = HOURS * (end**3 - start**3)
        usual = PEAK_LOAD - (PEAK_LOAD - BASE_LOAD) * start
        load[b] = round(growth * usual * rng.uniform(0.95, 1.05), 1)
    return hours, load

"""Capacitated facility location: open facilities, and share each customer's demand among them.

    lagdual relax models/facility_location.py FILE [CAPACITY] --constraints demand
    lagdual relax models/facility_location.py 20x100 [SEED] --constraints demand

FILE is in OR-Library's format. CAPACITY is for files that have the word `capacity` in place of a
number. Relaxing `demand` leaves, for each facility, a continuous knapsack that `open` switches.
"""

import math
import random
from typing import NamedTuple

import pyomo.environ as pyo
from orlib import Numbers, size_of


class Instance(NamedTuple):
    capacity: list[float]
    fixed_cost: list[float]
    demand: list[float]
    cost: list[list[float]]  # by customer, then facility: of serving all of the demand


def build(source: str = "20x100", number: str | None = None) -> pyo.ConcreteModel:
    size = size_of(str(source))
    if size:
        return formulate(generate(*size, seed=int(number or 1)))
    return formulate(read(str(source), None if number is None else float(number)))


def formulate(instance: Instance) -> pyo.ConcreteModel:
    limit, fixed_cost, amount, cost = instance
    model = pyo.ConcreteModel("capacitated facility location")
    model.facilities = pyo.RangeSet(len(limit))
    model.customers = pyo.RangeSet(len(amount))
    model.open = pyo.Var(model.facilities, domain=pyo.Binary)
    model.share = pyo.Var(model.facilities, model.customers, bounds=(0, 1))
    model.cost = pyo.Objective(
        expr=sum(fixed_cost[i - 1] * model.open[i] for i in model.facilities)
        + sum(cost[j - 1][i - 1] * share for (i, j), share in model.share.items())
    )

    @model.Constraint(model.customers)
    def demand(model: pyo.ConcreteModel, j: int) -> object:
        return sum(model.share[i, j] for i in model.facilities) == 1

    @model.Constraint(model.facilities)
    def capacity(model: pyo.ConcreteModel, i: int) -> object:
        served = sum(amount[j - 1] * model.share[i, j] for j in model.customers)
        return served <= limit[i - 1] * model.open[i]

    @model.Constraint(model.facilities, model.customers)
    def only_if_open(model: pyo.ConcreteModel, i: int, j: int) -> object:
        return model.share[i, j] <= model.open[i]

    return model


def generate(facilities: int, customers: int, seed: int = 1) -> Instance:
    """Random sites in the unit square, with capacity for three times the demand."""
    rng = random.Random(seed)
    sites = [(rng.random(), rng.random()) for _ in range(facilities + customers)]
    demand: list[float] = [rng.randint(5, 35) for _ in range(customers)]
    sizes = [rng.uniform(10, 160) for _ in range(facilities)]
    capacity: list[float] = [math.ceil(3 * sum(demand) * size / sum(sizes)) for size in sizes]
    fixed_cost = [round(rng.uniform(0, 90) + 100 * math.sqrt(size), 2) for size in capacity]
    cost = [
        [round(10 * amount * math.dist(customer, site), 2) for site in sites[:facilities]]
        for amount, customer in zip(demand, sites[facilities:], strict=True)
    ]
    return Instance(capacity, fixed_cost, demand, cost)


def read(path: str, capacity: float | None = None) -> Instance:
    """The sizes, each facility's capacity and fixed cost, then each customer's demand and costs."""
    numbers = Numbers(path)
    facilities = numbers.whole("the number of facilities")
    customers = numbers.whole("the number of customers")
    instance = Instance([], [], [], [])
    for i in range(1, facilities + 1):
        if not numbers.skip("capacity"):
            (given,) = numbers.take(1, f"the capacity of facility {i}")
        elif capacity is None:
            raise numbers.error("this file leaves the capacity open: give it after the file's name")
        instance.capacity.append(given if capacity is None else capacity)
        instance.fixed_cost.extend(numbers.take(1, f"the fixed cost of facility {i}"))
    for j in range(1, customers + 1):
        instance.demand.extend(numbers.take(1, f"the demand of customer {j}"))
        instance.cost.append(numbers.take(facilities, f"the costs of customer {j}"))
    numbers.finish()
    return instance

"""The generalized assignment problem: give each job to one agent, within the agents' capacities.

    lagdual relax models/assignment.py FILE [NUMBER] [max] --constraints assign
    lagdual relax models/assignment.py 10x200 [SEED] [max] --constraints assign

FILE is in OR-Library's format. NUMBER picks a problem from a file that holds several. Relaxing
`assign` leaves one 0-1 knapsack for each agent.
"""

import random
from typing import NamedTuple

import pyomo.environ as pyo
from orlib import Numbers, size_of


class Instance(NamedTuple):
    cost: list[list[float]]  # by agent, then job
    weight: list[list[float]]
    capacity: list[float]


def build(source: str = "10x100", *options: str) -> pyo.ConcreteModel:
    numbers = [option for option in map(str, options) if option not in ("min", "max")]
    if len(numbers) > 1 or not all(number.isdigit() for number in numbers):
        raise ValueError(f"expected a number, 'min' or 'max' after {source}, not {numbers[-1]!r}")
    number = int(numbers[0]) if numbers else 1
    size = size_of(str(source))
    instance = generate(*size, seed=number) if size else read(str(source), number)
    return formulate(instance, pyo.maximize if "max" in options else pyo.minimize)


def formulate(instance: Instance, sense: int = pyo.minimize) -> pyo.ConcreteModel:
    cost, weight, limit = instance
    model = pyo.ConcreteModel("generalized assignment")
    model.agents = pyo.RangeSet(len(cost))
    model.jobs = pyo.RangeSet(len(cost[0]))
    model.x = pyo.Var(model.agents, model.jobs, domain=pyo.Binary)
    model.cost = pyo.Objective(
        expr=sum(cost[i - 1][j - 1] * x for (i, j), x in model.x.items()), sense=sense
    )

    @model.Constraint(model.jobs)
    def assign(model: pyo.ConcreteModel, j: int) -> object:
        return sum(model.x[i, j] for i in model.agents) == 1

    @model.Constraint(model.agents)
    def capacity(model: pyo.ConcreteModel, i: int) -> object:
        return sum(weight[i - 1][j - 1] * model.x[i, j] for j in model.jobs) <= limit[i - 1]

    return model


def generate(agents: int, jobs: int, seed: int = 1) -> Instance:
    """An instance of the hard type D, where a job is cheap for the agents that it loads most."""
    rng = random.Random(seed)
    weight = [[rng.randint(1, 100) for _ in range(jobs)] for _ in range(agents)]
    cost = [[111 - w + rng.randint(-10, 10) for w in row] for row in weight]
    return Instance(cost, weight, [int(0.8 * sum(row) / agents) for row in weight])


def read(path: str, number: int = 1) -> Instance:
    """Agents, jobs, costs, weights and capacities. A file of several starts with their count."""
    numbers = Numbers(path)
    first, second = numbers.whole("the first size"), numbers.whole("the second size")
    lines = [line for line in numbers.text.splitlines() if line.strip()]
    widths = [len(line.split()) for line in lines[:2]]
    # The lines decide where they can: a file of several that is cut short may have one's length.
    single = numbers.left == first * (2 * second + 1) and widths != [1, 2]
    # If the numbers fit neither layout, the first line tells which one's error to report.
    several = not single and widths[0] != 2
    numbers.position = int(several)
    instances = [_read_one(numbers) for _ in range(first if several else 1)]
    numbers.finish()
    if not 1 <= number <= len(instances):
        raise ValueError(f"{path} has no problem {number}: it holds {len(instances)}")
    return instances[number - 1]


def _read_one(numbers: Numbers) -> Instance:
    agents, jobs = numbers.whole("the number of agents"), numbers.whole("the number of jobs")
    cost = [numbers.take(jobs, f"the costs of agent {i + 1}") for i in range(agents)]
    weight = [numbers.take(jobs, f"the weights of agent {i + 1}") for i in range(agents)]
    return Instance(cost, weight, numbers.take(agents, "the capacities"))

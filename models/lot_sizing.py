"""Capacitated lot sizing: plan the batches of items that share a machine and need setups on it.

    lagdual relax models/lot_sizing.py FILE --constraints capacity
    lagdual relax models/lot_sizing.py 10x15 [SEED] --constraints capacity

The model and the format of FILE are those of Trigeiro, Thomas and McClain, and a size counts items
and periods. Relaxing `capacity` leaves an uncapacitated problem for each item: a MIP, which
examples/lot_sizing_oracle.py solves by dynamic programming instead.
"""

import random
from typing import NamedTuple

import pyomo.environ as pyo
from orlib import Numbers, size_of

# The files' table of demands wraps after this many items.
_TABLE_WIDTH = 15


class Item(NamedTuple):
    unit_time: float
    holding_cost: float
    setup_time: float
    setup_cost: float
    demand: list[float]  # by period


class Instance(NamedTuple):
    capacity: float  # of each period
    items: list[Item]


def build(source: str = "10x15", seed: str | None = None) -> pyo.ConcreteModel:
    size = size_of(str(source))
    if size:
        return formulate(generate(*size, seed=int(1 if seed is None else seed)))
    if seed is not None:
        raise ValueError(f"a seed goes with a size such as 10x15, not with the file {source}")
    return formulate(read(str(source)))


def formulate(instance: Instance) -> pyo.ConcreteModel:
    model = pyo.ConcreteModel("capacitated lot sizing")
    model.periods = pyo.RangeSet(len(instance.items[0].demand))
    model.item = pyo.Block(pyo.RangeSet(len(instance.items)))
    plans = list(zip(instance.items, model.item.values(), strict=True))
    for item, block in plans:
        _add_item(block, item.demand, model.periods)
    model.cost = pyo.Objective(
        expr=sum(
            item.setup_cost * block.setup[t] + item.holding_cost * block.stock[t]
            for item, block in plans
            for t in model.periods
        )
    )

    @model.Constraint(model.periods)
    def capacity(model: pyo.ConcreteModel, t: int) -> object:
        making = sum(item.unit_time * block.make[t] for item, block in plans)
        setting_up = sum(item.setup_time * block.setup[t] for item, block in plans)
        return making + setting_up <= instance.capacity

    return model


def _add_item(block: pyo.Block, demand: list[float], periods: pyo.RangeSet) -> None:
    """Only the demand still to come limits a batch, so that Wagner and Whitin's method is exact."""
    block.demand = pyo.Param(periods, initialize=dict(enumerate(demand, 1)))
    block.setup = pyo.Var(periods, domain=pyo.Binary)
    block.make = pyo.Var(periods, bounds=lambda _, t: (0, sum(demand[t - 1 :])))
    block.stock = pyo.Var(periods, bounds=lambda _, t: (0, sum(demand[t:])))

    @block.Constraint(periods)
    def balance(block: pyo.Block, t: int) -> object:
        before = block.stock[t - 1] if t > 1 else 0
        return before + block.make[t] - block.stock[t] == block.demand[t]

    @block.Constraint(periods)
    def only_if_set_up(block: pyo.Block, t: int) -> object:
        return block.make[t] <= block.make[t].ub * block.setup[t]


def generate(items: int, periods: int, seed: int = 1) -> Instance:
    """Just enough capacity to make every demand in its own period."""
    rng = random.Random(seed)
    made = []
    for _ in range(items):
        # Gaps in the first periods leave time to build up stock.
        demand: list[float] = [
            0 if t < 4 and rng.random() < 0.25 else rng.randint(75, 125) for t in range(periods)
        ]
        holding, setup_time, setup_cost = (step * rng.randint(1, 5) for step in (1, 10, 200))
        made.append(Item(1, holding, setup_time, setup_cost, demand))
    loads = [
        sum(item.setup_time + item.demand[t] for item in made if item.demand[t])
        for t in range(periods)
    ]
    return Instance(max(loads), made)


def read(path: str) -> Instance:
    """The sizes, a 1, the capacity, four numbers for each item, then the demands by period."""
    numbers = Numbers(path)
    count, periods = numbers.whole("the number of items"), numbers.whole("the number of periods")
    numbers.whole("the number after the sizes", most=1)
    (capacity,) = _amounts(numbers, 1, "the capacity")
    items = []
    for i in range(1, count + 1):
        unit_time, holding, setup_time, setup_cost = _amounts(numbers, 4, f"the data of item {i}")
        items.append(Item(unit_time, holding, setup_time, setup_cost, []))
    # Some copies do not wrap the table, which only its first line's length shows.
    width = count if numbers.words_on_line() == count else _TABLE_WIDTH
    for first in range(0, count, width):
        table = items[first : first + width]
        for t in range(1, periods + 1):
            row = _amounts(numbers, len(table), f"the demands of period {t}")
            for item, demand in zip(table, row, strict=True):
                item.demand.append(demand)
    # The files end with a legend.
    if not (numbers.left and numbers.words[numbers.position][0].isalpha()):
        numbers.finish()
    return Instance(capacity, items)


def _amounts(numbers: Numbers, count: int, what: str) -> list[float]:
    amounts = numbers.take(count, what)
    if min(amounts) < 0:
        raise numbers.error(f"{what} must not be negative")
    return amounts

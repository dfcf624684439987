"""Tiny models that between them reach every solver of blocks. In each, `link` is to be relaxed."""

from collections.abc import Callable, Iterable
from functools import partial
from itertools import combinations, pairwise
from random import Random
from typing import Any

import pyomo.environ as pyo

_SIZE = 6
type Rows = Callable[[list[Any], int], Iterable[Any]]
"""The constraints of one block, given its variables and its number."""


def _copies(rows: Rows, integers: int, blocks: int = 3, width: int = _SIZE) -> Any:
    """Blocks that each want their variables large, and compete for them. Integers come first."""
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(blocks), range(width), bounds=(0, 1))
    m.own = pyo.ConstraintList()
    for block in range(blocks):
        for j in range(integers):
            m.x[block, j].domain = pyo.Binary
        for row in rows([m.x[block, j] for j in range(width)], block):
            m.own.add(row)
    gain = sum((3 + (7 * b + 3 * j + b * j) % 11 + b / 999) * m.x[b, j] for b, j in m.x)
    m.gain = pyo.Objective(expr=gain, sense=pyo.maximize)
    m.link = pyo.Constraint(range(width), rule=lambda m, j: sum(m.x[:, j]) <= blocks // 3)
    return m


def _knapsack(x: list[Any], block: int) -> Iterable[Any]:
    yield sum((3 + (j + block) % 5) * each for j, each in enumerate(x)) <= 10


def _two_rows(x: list[Any], block: int) -> Iterable[Any]:
    yield from _knapsack(x, block)
    yield sum((9 - j) * each for j, each in enumerate(x)) >= 5


def _conflicts(x: list[Any], block: int) -> Iterable[Any]:
    """Too tangled for a decision diagram."""
    random = Random(0)
    yield sum(random.uniform(1, 9) * each for each in x) <= 100
    yield from (
        first + second <= 1 for first, second in combinations(x, 2) if random.random() < 0.06
    )


def _odd_cycle(x: list[Any], block: int) -> Iterable[Any]:
    """Each block takes a pair of neighbours, or nothing. Five cannot be paired, so it branches."""
    yield from (x[k] <= x[k - 1] + x[(k + 1) % 5] for k in range(5))
    yield sum(x) <= 2


def _path(x: list[Any], block: int) -> Iterable[Any]:
    yield x[0] + x[1] == 1
    yield from (sum(x[k : k + 2]) == sum(x[k + 2 : k + 4]) for k in (0, 2))
    yield x[4] + x[5] == 1


def _intervals(x: list[Any], block: int) -> Iterable[Any]:
    yield from (x[3 + k] <= x[k] for k in range(3))
    yield from (first >= second for first, second in pairwise(x[:3]))
    yield sum(x[3:]) <= 1.5


def _lot_sizing(x: list[Any], block: int) -> Iterable[Any]:
    setup, made, stock = x[:2], x[2:4], x[4:]
    yield from (made[t] <= setup[t] for t in range(2))
    yield made[0] == 0.25 + stock[0]
    yield stock[0] + made[1] == 0.25


def facility_location() -> Any:
    m, sites, clients = pyo.ConcreteModel(), range(4), range(8)
    m.open, m.serve = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, clients, bounds=(0, 1))
    serving = sum((1 + (3 * i + j * j + i * j) % 7) * m.serve[i, j] for i, j in m.serve)
    m.cost = pyo.Objective(expr=serving + sum((6 + i) * m.open[i] for i in sites))
    m.link = pyo.Constraint(clients, rule=lambda m, j: sum(m.serve[:, j]) == 1)
    m.room = pyo.Constraint(sites, rule=lambda m, i: sum(m.serve[i, :]) <= (3 + i) * m.open[i])
    return m


BLOCK_MODELS: list[Callable[[], Any]] = [
    facility_location,
    partial(_copies, _knapsack, _SIZE),
    partial(_copies, _two_rows, _SIZE),
    partial(_copies, _odd_cycle, 5, width=5),
    partial(_copies, _two_rows, _SIZE, blocks=200),
    partial(_copies, _two_rows, 0),
    partial(_copies, _conflicts, 120, width=120),
    partial(_copies, _path, _SIZE),
    partial(_copies, _intervals, 3),
    partial(_copies, _lot_sizing, 2),
]

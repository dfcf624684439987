"""Set covering: choose the cheapest columns that cover every row.

    lagdual relax models/set_covering.py FILE [rows|columns] --constraints cover
    lagdual relax models/set_covering.py 200x2000 [SEED] --constraints cover

FILE is in one of OR-Library's two formats: by rows, or by columns as the rail files are. The
format is recognized. Relaxing `cover` leaves every variable alone, so the bound is the LP's.
"""

import random
from typing import NamedTuple

import pyomo.environ as pyo
from orlib import Numbers, size_of


class Instance(NamedTuple):
    cost: list[float]
    covering: list[list[int]]  # for each row, its columns, counted from 1


def build(source: str = "200x2000", option: str | None = None) -> pyo.ConcreteModel:
    size = size_of(str(source))
    return formulate(generate(*size, seed=int(option or 1)) if size else read(str(source), option))


def formulate(instance: Instance) -> pyo.ConcreteModel:
    cost, covering = instance
    model = pyo.ConcreteModel("set covering")
    model.rows = pyo.RangeSet(len(covering))
    model.columns = pyo.RangeSet(len(cost))
    model.x = pyo.Var(model.columns, domain=pyo.Binary)
    model.cost = pyo.Objective(expr=sum(cost[j - 1] * x for j, x in model.x.items()))

    @model.Constraint(model.rows)
    def cover(model: pyo.ConcreteModel, i: int) -> object:
        if not covering[i - 1]:
            raise ValueError(f"no column covers row {i}")
        return sum(model.x[j] for j in dict.fromkeys(covering[i - 1])) >= 1

    return model


def generate(rows: int, columns: int, seed: int = 1) -> Instance:
    """Costs from 1 to 100, and each row covered by 2% of the columns."""
    rng = random.Random(seed)
    count = min(max(2, columns // 50), columns)
    covering = [sorted(rng.sample(range(1, columns + 1), count)) for _ in range(rows)]
    return Instance([rng.randint(1, 100) for _ in range(columns)], covering)


def read(path: str, layout: str | None = None) -> Instance:
    readers = {"rows": _read_by_rows, "columns": _read_by_columns}
    if layout is not None and layout not in readers:
        raise ValueError(f"the layout must be 'rows' or 'columns', not {layout!r}")
    numbers = Numbers(path)
    rows, columns = numbers.whole("the number of rows"), numbers.whole("the number of columns")
    found, errors = [], []
    for reader in [readers[layout]] if layout else readers.values():
        numbers.position = 2
        try:
            instance = reader(numbers, rows, columns)
            numbers.finish()
            found.append(instance)
        except ValueError as error:
            errors.append((numbers.position, error))
    if len(found) > 1 and found[0] != found[1]:
        raise ValueError(f"{path} fits both layouts: give 'rows' or 'columns' after its name")
    if not found:
        raise max(errors, key=lambda pair: pair[0])[1]  # of the layout that fitted longer
    return found[0]


def _read_by_rows(numbers: Numbers, rows: int, columns: int) -> Instance:
    """All costs, then each row's count and columns."""
    cost = numbers.take(columns, "the costs")
    return Instance(cost, [_read_list(numbers, f"row {i + 1}", columns) for i in range(rows)])


def _read_by_columns(numbers: Numbers, rows: int, columns: int) -> Instance:
    """Each column's cost, count and rows."""
    if rows > numbers.left:
        raise numbers.error(f"the file is too short to cover {rows} rows")
    instance = Instance([], [[] for _ in range(rows)])
    for j in range(1, columns + 1):
        instance.cost.extend(numbers.take(1, f"the cost of column {j}"))
        for i in _read_list(numbers, f"column {j}", rows):
            instance.covering[i - 1].append(j)
    return instance


def _read_list(numbers: Numbers, owner: str, most: int) -> list[int]:
    count, entry = numbers.whole(f"the length of {owner}", 0, most), f"an entry of {owner}"
    return [numbers.whole(entry, 1, most) for _ in range(count)]

"""The blocks that a model's author had in mind: its Pyomo `Block`s, or the values of one index."""

import re
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Ints
from lagdual.core.budget import charge
from lagdual.lagrangian.structure.graph import spanning
from lagdual.model.linear import LinearModel
from lagdual.model.row_families import name_parts

_IN_BLOCK = re.compile(r"[^[]+\[[^]]*\]\.")
# Another variable has the same index if its value is the same in this fraction of their rows.
_AGREEMENT = 0.9
_MOST_FAMILIES, _MOST_INDICES, _NAME_WORK = 200, 6, 4e-6


class _Family(NamedTuple):
    """Variables whose names differ only in their indices."""

    name: str
    columns: Ints
    indices: Ints
    """By variable and position: a number for the index's value."""


def rows_between_blocks(model: LinearModel, names: list[str]) -> Flags:
    """The rows that join members of indexed Pyomo blocks. `names` are the columns'."""
    found, numbers = list(map(_IN_BLOCK.match, names)), dict[str, int]()
    label = np.array(
        [numbers.setdefault(each[0], len(numbers)) if each else -1 for each in found], np.int64
    )
    return _joining(model, label)


def rows_between_indices(model: LinearModel, names: list[str]) -> Iterator[tuple[str, Flags]]:
    """For each index of the largest family of variables: the rows that join its values."""
    families = _families(names)
    if not 0 < len(families) <= _MOST_FAMILIES:
        return
    largest, *others = sorted(families, key=lambda each: -len(each.columns))
    for position, values in enumerate(largest.indices.T[:_MOST_INDICES], 1):
        label = np.full(len(names), -1)
        label[largest.columns] = values
        waiting = others
        while len(left := _spread(model, label, waiting)) < len(waiting):
            waiting = left
        yield f"the rows that sum over index {position} of {largest.name}", _joining(model, label)


def _joining(model: LinearModel, label: Ints) -> Flags:
    return spanning(model, label, (label >= 0) & (model.lower < model.upper))


def _families(names: list[str]) -> list[_Family]:
    """Names such as x[1,2], x(1_2), x_1_2 and x#1#2."""
    members, numbers = defaultdict(list), dict[str, int]()
    for column, name in enumerate(names):
        stem, *indices = name_parts(name)
        if indices:
            values = [numbers.setdefault(index, len(numbers)) for index in indices]
            members[stem, len(indices)].append([column, *values])
    charge(_NAME_WORK * len(names))
    tables = {stem: np.array(rows) for stem, rows in members.items()}
    return [_Family(stem, table[:, 0], table[:, 1:]) for (stem, _), table in tables.items()]


def _spread(model: LinearModel, label: Ints, families: list[_Family]) -> list[_Family]:
    """Label the families that have the same index as the labelled ones. Returns the others."""
    row, column = model.entry_row, model.matrix.indices
    of_row, is_labelled = np.full(len(model.row_lower), -1), label[column] >= 0
    of_row[row[is_labelled]] = label[column[is_labelled]]
    of_row[_joining(model, label)] = -1
    is_known = (of_row[row] >= 0) & ~is_labelled
    column, wanted, left = column[is_known], of_row[row[is_known]], []
    for family in families:
        place = np.full(len(label), -1)
        place[family.columns] = np.arange(len(family.columns))
        is_own = place[column] >= 0
        agreeing = (family.indices[place[column[is_own]]] == wanted[is_own, None]).sum(axis=0)
        if agreeing.max() > _AGREEMENT * is_own.sum():
            label[family.columns] = family.indices[:, agreeing.argmax()]
        else:
            left.append(family)
    return left

"""Sorting rows into families: by their names, and by their algebraic type."""

import re
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Ints, sums_by
from lagdual.model.linear import LinearModel

_INDEX = re.compile(r"\[[^]]*\]|\([^)]*\)|\d+")
_SEPARATORS = re.compile(r"[\[\](),_#]+"), re.compile(r"[\[\],]+")
_SENSES = "≥", "≤", "="


class Families(NamedTuple):
    of_row: Ints
    names: list[str]

    @classmethod
    def of(cls, labels: list[str]) -> Families:
        numbers: dict[str, int] = {}
        of_row = [numbers.setdefault(label, len(numbers)) for label in labels]
        return cls(np.array(of_row, np.int64), list(numbers))


def by_name(model: LinearModel) -> Families:
    """Rows whose names differ only in their indices. A family's name is a glob that selects it."""
    names = map(model.row_name, range(len(model.row_lower)))
    return Families.of([glob_of(name) for name in names])


def glob_of(name: str) -> str:
    if name.endswith("]") and name.count("[") == 1:  # A member of a Pyomo component.
        return name[: name.index("[")] + "[*]"
    return _INDEX.sub(lambda found: "[*]" if found[0][0] == "[" else "*", name)


def name_parts(name: str) -> list[str]:
    """The stem and then the indices of a name such as x[1,2], x(1_2), x_1_2 or x#1#2."""
    return _SEPARATORS["[" in name].split(name.rstrip("])"))


def by_type(model: LinearModel) -> Families:
    """Group rows by algebraic type, roughly as MIPLIB classifies them. This needs no names."""
    count, row, column = len(model.row_lower), model.entry_row, model.matrix.indices
    size, value = np.diff(model.matrix.indptr), model.matrix.data
    smallest, largest = model.coefficient_range
    integers, positive = sums_by(row, model.integer[column], count), sums_by(row, value > 0, count)
    is_flipped = 2 * positive < size
    against = np.minimum(positive, size - positive)
    # Written with mostly positive coefficients, and in units of the largest.
    lower = np.where(is_flipped, -model.row_upper, model.row_lower) / largest
    upper = np.where(is_flipped, -model.row_lower, model.row_upper) / largest
    limit, is_unit = np.where(np.isfinite(upper), upper, lower), smallest == largest
    sense = np.isfinite(upper).astype(int) + (np.isfinite(upper) & np.isfinite(lower))
    kinds = {
        "bound": size <= 1,
        "variable bound": (size == 2) & (against == 1),
        "choice": is_unit & (against == 0) & (limit == 1),
        "cardinality": is_unit & (against == 0),
        "flow": is_unit & (against > 1),
        "knapsack": against == 0,
        "switched knapsack": against == 1,
        "general": size > 1,
    }
    kind = np.argmax(list(kinds.values()), axis=0)
    domain = np.where(integers == size, 0, np.where(integers == 0, 1, 2))
    sense[kind <= 1] = np.maximum(sense[kind <= 1], 1)
    codes, of_row = np.unique(9 * kind + 3 * domain + sense, return_inverse=True)
    domains = "integer", "continuous", "mixed"
    names = [f"{domains[c // 3 % 3]} {[*kinds][c // 9]} {_SENSES[c % 3]}" for c in codes.tolist()]
    return Families(of_row, names)

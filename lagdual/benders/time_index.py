"""The time index that a user has named: each variable's time step."""

import numbers
from typing import Any

import numpy as np

from lagdual.core.arrays import Ints
from lagdual.core.errors import InputError
from lagdual.model.linear import LinearModel
from lagdual.model.row_families import name_parts


def check_time(time: Any, period: Any, is_file: bool) -> None:
    if period is not None and not (isinstance(period, numbers.Integral) and int(period) >= 1):
        raise InputError(f"period must be a whole number of time steps, not {period!r}")
    if time is None and period is not None:
        raise InputError("a period needs the time index too (time=..., or --time)")
    if (
        time is not None
        and (is_file or is_position(time))
        and not (is_position(time) and int(time))
    ):
        raise InputError(
            f"time must be the place of the time index in the variables' names, not {time!r}: "
            "1 for the first index, or -1 for the last"
        )


def is_position(time: Any) -> bool:
    return isinstance(time, numbers.Integral | str) and str(time).removeprefix("-").isdecimal()


def steps_from_names(model: LinearModel, position: int, columns: Ints) -> Ints:
    """By column: the rank of this index in names such as x[1,2] or x(1_2), or else -1."""
    found = {}
    for column in columns.tolist():
        name = model.column_name(column)
        # In dispatch_cost(1_2), only the brackets hold indices.
        bare = name[name.index("(") :] if "(" in name and "[" not in name else name
        indices = name_parts(bare)[1:]
        if abs(position) <= len(indices):
            found[column] = indices[position - (position > 0)]
    if not found:
        raise InputError(
            f"no variable of a subproblem has an index at place {position} of its name"
        )
    values = list(dict.fromkeys(found.values()))
    if all(value.isdecimal() for value in values):
        values.sort(key=int)
    rank, steps = {value: k for k, value in enumerate(values)}, np.full(len(model.cost), -1)
    steps[list(found)] = [rank[value] for value in found.values()]
    return steps

"""A solution that the user gives, in any of its forms, as an array."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.files.saved_result import saved_content
from lagdual.files.solution_file import read_solution
from lagdual.lagrangian.task import RelaxedModel


def starting_solution(source: Any, problem: RelaxedModel) -> Floats:
    """From a mapping, an array, a result or a file. A variable that it leaves open is NaN."""
    model = problem.model
    width = len(model.cost[: problem.width])
    column_of = {model.column_name(j): j for j in range(width)}
    if isinstance(source, str | os.PathLike):
        source = read_solution(Path(source), column_of)
    elif saved := saved_content(source, "solution"):
        source = dict.fromkeys(column_of, 0.0) | saved["solution"]
    elif hasattr(source, "status") and (source := source.solution) is None:
        raise InputError("the result that is given as solution has no solution")
    x = np.where(model.lower == model.upper, model.lower, np.nan)
    if isinstance(source, Mapping):
        source = _by_column(source, column_of, x[:width])
    try:
        values = np.array(source, float)
    except (TypeError, ValueError) as error:
        raise InputError(f"solution must give numbers to the variables: {error}") from None
    if values.shape != (width,) or np.isinf(values).any():
        raise InputError(f"solution must be a mapping, or {width} numbers that are finite or NaN")
    x[:width] = values
    if problem.copied is not None:
        x[width:] = x[problem.copied]
    return x


def _by_column(values: Mapping[Any, Any], column_of: dict[str, int], default: Floats) -> list[Any]:
    x = default.tolist()
    for key, value in values.items():
        if (column := column_of.get(getattr(key, "name", key))) is not None:
            x[column] = value
        elif not _is_single_variable(key):  # The model may have variables that it does not use.
            raise InputError(f"solution gives a value to {key}, which is no single variable")
    return x


def _is_single_variable(key: Any) -> bool:
    return getattr(key, "is_variable_type", bool)() and not key.is_indexed()

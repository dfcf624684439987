"""Reading the options that Benders decomposition and stochastic programs share."""

import numbers
from collections.abc import Mapping
from typing import Any

from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.files.saved_result import saved_content


def groups_for(cuts: Any, subproblems: int) -> int | None:
    """How many cuts each call gives, or None for the usual number."""
    named = {"grouped": None, "single": 1, "each": subproblems}
    if isinstance(cuts, str) and cuts in named:
        return named[cuts]
    if (isinstance(cuts, numbers.Integral) or str(cuts).isdecimal()) and int(cuts) >= 1:
        return int(cuts)
    raise InputError(
        f"cuts must be 'grouped', 'single', 'each' or a number of groups, not {cuts!r}"
    )


def first_stage_values(source: Any, names: list[str], what: str, default: Any = None) -> Floats:
    """From a result, the path of a saved one, a mapping by variable or name, or an array."""
    if saved := saved_content(source, "first_stage"):
        source = saved["first_stage"]
    elif hasattr(source, "first_stage") and (source := source.first_stage) is None:
        raise InputError(f"{what} is a result that has no solution")
    if isinstance(source, Mapping):
        named = {getattr(key, "name", key): value for key, value in source.items()}
        missing = [name for name in names if name not in named]
        if missing and (default is None or len(missing) == len(names)):
            raise InputError(f"{what} has no value for {missing[0]}")
        source = [named.get(name, default) for name in names]
    return checked_vector(what, source, len(names), InputError)

"""Where each variable of a Pyomo model lies in a set of time steps."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from lagdual.core.arrays import Ints
from lagdual.core.errors import InputError


def time_set(model: Any, time: Any) -> Any:
    """The steps in their order: a set of the model, given itself or by name, or any sequence."""
    found = model.find_component(time) if isinstance(time, str) else time
    is_component = hasattr(found, "ctype")
    if not isinstance(found, Iterable) or (is_component and not hasattr(found, "dimen")):
        raise InputError(
            f"time must be a set of the model, or its members in order, not {time!s:.60}"
        )
    return found if is_component else list(found)


def time_steps(variables: list[Any], time: Any) -> Ints:
    """By variable: the rank in `time` of its index, or of its block's; or else -1."""
    rank = {step: k for k, step in enumerate(time)}
    places: dict[int, slice | None] = {}

    def step_of(member: Any) -> int:
        while member is not None:
            component = member.parent_component()
            if id(component) not in places:
                places[id(component)] = _place(component, time, rank)
            if (place := places[id(component)]) is not None:
                index = member.index()
                own = index[place] if isinstance(index, tuple) else (index,)
                return rank[own if len(own) > 1 else own[0]]
            member = member.parent_block()
        return -1

    steps = np.array(list(map(step_of, variables)), np.int64)
    if (steps < 0).all():
        raise InputError(
            f"no variable is indexed by the time steps {getattr(time, 'name', time)!s:.60}"
        )
    return steps


def _place(component: Any, time: Any, rank: dict[Any, int]) -> slice | None:
    """The part of a component's index that is `time`, or else has most of its steps."""
    best, start, found = len(rank) / 2, 0, None
    for subset in component.index_set().subsets() if component.is_indexed() else ():
        if not (isinstance(subset.dimen, int) and subset.isfinite()):
            break
        if subset is time:
            return slice(start, start + subset.dimen)
        if len(subset) >= best and all(step in rank for step in subset):
            best, found = len(subset), slice(start, start + subset.dimen)
        start += subset.dimen
    return found

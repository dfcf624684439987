"""Wrapping a user's Benders subproblem on Pyomo variables as a function of arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from lagdual.core.arrays import Floats
from lagdual.core.oracle import Answer, Cut, Request, takes_request


class SubproblemFunction:
    """`first` lists the first-stage variables, and `own` those of the subproblem."""

    def __init__(self, function: Any, key: Any, first: list[Any], own: list[Any]) -> None:
        self.function, self.key, self.first, self.own = function, key, first, own
        self._takes_request = takes_request(function)

    def __call__(self, x: Floats, request: Request) -> Any:
        values = ComponentMap(zip(self.first, x.tolist(), strict=True))
        keywords = {"request": request} if self._takes_request else {}
        answer = self.function(self.key, values, **keywords)
        if isinstance(answer, tuple | list) and len(answer) == 2:
            return answer[0], self._subgradient(answer[1])
        if not isinstance(answer, Answer):
            return answer
        cuts = [
            replace(c, subgradient=self._subgradient(c.subgradient)) if isinstance(c, Cut) else c
            for c in answer.cuts
        ]
        primal = _array(answer.primal, self.own, "its subproblem")
        primal = primal if np.shape(primal) == (len(self.own),) else None
        subgradient = self._subgradient(answer.subgradient)
        return replace(answer, subgradient=subgradient, primal=primal, cuts=cuts)

    def _subgradient(self, given: Any) -> Any:
        return _array(given, self.first, "the first stage")


def _array(given: Any, variables: list[Any], owner: str) -> Any:
    """Convert a mapping by variable or by name to an array. Missing variables are zero."""
    if not isinstance(given, Mapping):
        return given
    place: dict[Any, int] = {id(variable): j for j, variable in enumerate(variables)}
    if any(isinstance(key, str) for key in given):
        place |= {variable.name: j for j, variable in enumerate(variables)}
    array = np.zeros(len(variables))
    for key, value in given.items():
        if (j := place.get(key if isinstance(key, str) else id(key))) is None:
            raise KeyError(f"{key} is not a variable of {owner}")
        array[j] = value
    return array

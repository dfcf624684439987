"""A user's function for a subproblem, which speaks of Pyomo variables."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from lagdual.core.arrays import Floats
from lagdual.core.oracle import Answer, Cut, Request, takes_request


class OwnFunction:
    def __init__(self, function: Any, key: Any, first: list[Any], own: list[Any]) -> None:
        self.function, self.key, self.first, self.own = function, key, first, own
        self._takes_request = takes_request(function)

    def __call__(self, x: Floats, request: Request) -> Any:
        values = ComponentMap(zip(self.first, x.tolist(), strict=True))
        keywords = {"request": request} if self._takes_request else {}
        answer = self.function(self.key, values, **keywords)
        if isinstance(answer, tuple | list) and len(answer) == 2:
            return answer[0], self._slope(answer[1])
        if not isinstance(answer, Answer):
            return answer
        cuts = [
            replace(cut, subgradient=self._slope(cut.subgradient)) if isinstance(cut, Cut) else cut
            for cut in answer.cuts
        ]
        primal = _array(answer.primal, self.own, "its subproblem")
        primal = primal if np.shape(primal) == (len(self.own),) else None
        return replace(
            answer, subgradient=self._slope(answer.subgradient), primal=primal, cuts=cuts
        )

    def _slope(self, given: Any) -> Any:
        return _array(given, self.first, "the first stage")


def _array(given: Any, variables: list[Any], owner: str) -> Any:
    """From a mapping by variable or by name, in which what is missing is zero."""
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

"""A Pyomo model as the source of a relaxation, with the user's own oracles."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap

from lagdual.api.pyomo_vocabulary import PyomoVocabulary
from lagdual.api.result import Vocabulary
from lagdual.api.source import WholeModel
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError
from lagdual.core.oracle import Request, takes_request
from lagdual.formats.pyomo_model import PyomoArrays, check_model, read_model
from lagdual.formats.pyomo_names import oracle_keys, select_constraints, select_part
from lagdual.oracles.partition import connect
from lagdual.oracles.user import BlockAnswer, UserFunction
from lagdual.relaxation.task import RelaxedModel


class PyomoSource:
    """The model is read anew each time."""

    def __init__(self, model: Any, oracles: Mapping[Any, Any], solver: Any) -> None:
        check_model(model)
        self._model, self._solver = model, solver
        self._oracles = [
            (member, function)
            for key, function in oracles.items()
            for member in oracle_keys(model, key)
        ]
        for key, function in self._oracles:
            if not callable(function):
                raise InputError(f"the oracle for {key} is not a function")

    def check(self, selection: list[Any]) -> None:
        select_constraints(self._model, selection)

    def relaxed(self, selection: list[Any]) -> tuple[RelaxedModel, Vocabulary]:
        arrays = read_model(self._model)
        chosen = set(map(id, select_constraints(self._model, selection)))
        relaxed = np.array([id(row) in chosen for row in arrays.constraints], bool)
        functions = self._functions(arrays, relaxed) if self._oracles else []
        vocabulary = PyomoVocabulary(self._model, arrays, relaxed)
        return RelaxedModel(arrays.model, relaxed, functions), vocabulary

    def whole(self) -> WholeModel:
        arrays = read_model(self._model)
        return WholeModel(arrays.model, lambda rows: PyomoVocabulary(self._model, arrays, rows))

    def _functions(self, arrays: PyomoArrays, relaxed: Flags) -> list[UserFunction]:
        """Each oracle gets all that the remaining constraints tie to its component."""
        width = len(arrays.variables)
        partition = connect(arrays.model, ~relaxed, np.ones(width, bool))
        row_of = {id(constraint): row for row, constraint in enumerate(arrays.constraints)}
        taken_by: dict[int, str] = {}
        functions = []
        for key, function in self._oracles:
            name = key.name
            variables, constraints = select_part(key)
            columns = [arrays.column_of[id(variable)] for variable in variables]
            rows = [row_of[id(each)] for each in constraints if id(each) in row_of]
            blocks = {*partition.of_column[columns].tolist(), *partition.of_row[rows].tolist()} - {
                -1
            }
            if not getattr(key, "active", True):
                continue
            if not blocks:
                raise InputError(f"the oracle for {name} has nothing to solve: is {name} relaxed?")
            for block in blocks:
                if taken_by.setdefault(block, name) != name:
                    raise InputError(
                        f"{taken_by[block]} and {name} each have an oracle, but constraints that "
                        "are not relaxed tie them together"
                    )
            own = np.sort(np.concatenate([partition.columns(block) for block in blocks]))
            solve = _OnArrays(function, key, arrays, own)
            functions.append(UserFunction(name, own, solve, solve.controllable))
        return functions


class _OnArrays:
    """Translates between a user's oracle, which speaks of variables, and arrays."""

    def __init__(self, function: Any, key: Any, arrays: PyomoArrays, columns: Ints) -> None:
        self.function, self.key = function, key
        self.controllable = takes_request(function)
        self.variables = [arrays.variables[column] for column in columns]
        self.position = {id(variable): i for i, variable in enumerate(self.variables)}
        lower, upper = arrays.model.lower[columns], arrays.model.upper[columns]
        self.default = np.where(lower == upper, lower, 0.0)

    def __call__(self, cost: Floats, request: Request) -> Any:
        costs = ComponentMap(zip(self.variables, cost.tolist(), strict=True))
        keywords = {"request": request} if self.controllable else {}
        answer = self.function(self.key, costs, **keywords)
        if not isinstance(answer, BlockAnswer):
            return self._array(answer, self.default)
        solutions = answer.solution, *answer.others
        best, *others = (self._array(solution, self.default) for solution in solutions)
        ray = self._array(answer.ray, 0 * self.default)
        return replace(answer, solution=best, ray=ray, others=others)

    def _array(self, values: Any, default: Floats) -> Any:
        if not isinstance(values, Mapping):
            return values
        array = default.copy()
        for variable, value in values.items():
            if id(variable) not in self.position:
                raise KeyError(f"{variable} is not one of the variables in its costs")
            array[self.position[id(variable)]] = value
        return array

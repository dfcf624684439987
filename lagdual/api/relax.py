"""`relax`: the Lagrangian relaxation of a Pyomo model."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice

from lagdual.api.result import Vocabulary
from lagdual.api.solvable import Solvable
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError
from lagdual.core.oracle import Request, takes_request
from lagdual.formats.pyomo_model import PyomoArrays, check_model, read_model
from lagdual.formats.pyomo_names import as_selection, oracle_keys, select_constraints, select_part
from lagdual.oracles.partition import connect
from lagdual.oracles.user import BlockAnswer, UserFunction
from lagdual.relaxation.solve import RelaxedModel


def relax(
    model: Any, constraints: Any, *, oracles: Mapping[Any, Callable[..., Any]] | None = None
) -> "Relaxation":
    """Relax some constraints of a linear Pyomo model.

    Args:
        model: A concrete model. It is read anew by each `solve`, and is never changed.
        constraints: The constraints to relax: components, single members, slices, whole Pyomo
            blocks, or names, in which * and ? are wildcards.
        oracles: Your own solvers, by the Pyomo block, constraint or variable whose part of the
            model each solves. One is called as `oracle(component, costs)`, where `costs` maps that
            part's variables to their costs, and returns the values that minimize the total cost.
    """
    return Relaxation(model, constraints, oracles or {})


class Relaxation(Solvable):
    """A Pyomo model with some constraints relaxed. `relax` makes one."""

    def __init__(self, model: Any, constraints: Any, oracles: Mapping[Any, Any]) -> None:
        check_model(model)
        self._model, self._selection = model, as_selection(constraints)
        self._oracles = [
            (member, function)
            for key, function in oracles.items()
            for member in oracle_keys(model, key)
        ]
        select_constraints(model, self._selection)
        for key, function in self._oracles:
            if not callable(function):
                raise InputError(f"the oracle for {key} is not a function")

    def _read(self) -> tuple[RelaxedModel, Vocabulary]:
        arrays = read_model(self._model)
        chosen = set(map(id, select_constraints(self._model, self._selection)))
        relaxed = np.array([id(row) in chosen for row in arrays.constraints], bool)
        functions = self._functions(arrays, relaxed) if self._oracles else []
        return RelaxedModel(arrays.model, relaxed, functions), _PyomoVocabulary(arrays, relaxed)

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
        solution = self._array(answer.solution, self.default)
        return replace(answer, solution=solution, ray=self._array(answer.ray, 0 * self.default))

    def _array(self, values: Any, default: Floats) -> Any:
        if not isinstance(values, Mapping):
            return values
        array = default.copy()
        for variable, value in values.items():
            if id(variable) not in self.position:
                raise KeyError(f"{variable} is not one of the variables in its costs")
            array[self.position[id(variable)]] = value
        return array


class ComponentValues(Mapping[Any, Any]):
    """Numbers by Pyomo component or name. An indexed component or a slice gives a dict by index."""

    def __init__(self, components: list[Any], values: Floats) -> None:
        self._components, self._values = components, values

    @cached_property
    def _by_id(self) -> dict[int, float]:
        return dict(zip(map(id, self._components), self._values.tolist(), strict=True))

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        parents = {id(parent): parent for parent in (each.parent_component() for each in self)}
        return {component.name: component for component in (*parents.values(), *self)}

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            key = self._by_name[key]
        if isinstance(key, IndexedComponent_slice):
            return {member.index(): self[member] for member in key}
        values = self._by_id
        if id(key) in values:
            return values[id(key)]
        if hasattr(key, "is_indexed") and key.is_indexed():
            members = {index: values[id(each)] for index, each in key.items() if id(each) in values}
            if members:
                return members
        raise KeyError(str(key))

    def __iter__(self) -> Iterator[Any]:
        return iter(self._components)

    def __len__(self) -> int:
        return len(self._components)

    def __repr__(self) -> str:
        shown = [f"{each.name}: {self[each]:g}" for each in self._components[:8]]
        return "{" + ", ".join(shown + ["..."] * (len(self) > 8)) + "}"


class _PyomoVocabulary:
    def __init__(self, arrays: PyomoArrays, relaxed: Flags) -> None:
        self._variables = arrays.variables
        self._relaxed = [arrays.constraints[row] for row in np.flatnonzero(relaxed)]

    def by_row(self, multipliers: Floats) -> ComponentValues:
        return ComponentValues(self._relaxed, multipliers)

    def by_column(self, x: Floats) -> ComponentValues:
        return ComponentValues(self._variables, x)

    def variables(self, columns: Ints) -> list[Any]:
        return [self._variables[column] for column in columns]

    def load(self, x: Floats) -> None:
        for variable, value in zip(self._variables, (x + 0.0).tolist(), strict=True):
            if not variable.fixed:
                variable.set_value(value, skip_validation=True)

    def same_columns(self, other: Vocabulary) -> bool:
        # Solutions are checked against the model before they are used, so the count is enough.
        return isinstance(other, _PyomoVocabulary) and len(other._variables) == len(self._variables)

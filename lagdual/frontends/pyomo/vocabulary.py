"""Results and added rows in a Pyomo model's own terms."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import ConstraintList
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.core.expr.relational_expr import RelationalExpression

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError
from lagdual.core.named_values import NamedValues
from lagdual.frontends.name_vocabulary import NameVocabulary
from lagdual.frontends.pyomo.reading import PyomoArrays
from lagdual.frontends.source import Rows, Vocabulary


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

    def __reduce__(self) -> tuple[Any, ...]:
        return NamedValues, ({each.name: self[each] for each in self._components},)

    def __repr__(self) -> str:
        shown = [f"{each.name}: {self[each]:g}" for each in self._components[:8]]
        return "{" + ", ".join(shown + ["..."] * (len(self) > 8)) + "}"


class PyomoVocabulary:
    """The `Vocabulary` whose rows and columns are Pyomo's constraints and variables."""

    def __init__(
        self, model: Any, arrays: PyomoArrays, relaxed: Flags, hidden: Sequence[str] = ()
    ) -> None:
        """`hidden` has the signature of each lifted column, which follow the variables' own."""
        self._arrays, self._added_name = arrays, unique_component_name(model, "added")
        self._variables, self._hidden = arrays.variables, list(hidden)
        self._relaxed = [arrays.constraints[row] for row in np.flatnonzero(relaxed)]

    def __reduce__(self) -> tuple[Any, ...]:
        """A copy of the model would be of no use, so only the names are pickled."""
        names = ([each.name for each in own] for own in (self._relaxed, self._variables))
        return NameVocabulary, (*names, "a pickled result")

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
        # But nothing would notice that a hidden column holds another function's value.
        if not isinstance(other, PyomoVocabulary) or other._hidden != self._hidden:
            return False
        return len(other._variables) == len(self._variables)

    def read_rows(self, constraints: Any) -> Rows:
        several = isinstance(constraints, Iterable) and not hasattr(constraints, "is_indexed")
        if hasattr(constraints, "is_indexed") and constraints.is_indexed():
            constraints, several = constraints.values(), True
        expressions = []
        for each in constraints if several else [constraints]:
            expression = each.expr if isinstance(each, ConstraintData) else each
            if isinstance(expression, RelationalExpression):
                expressions.append(expression)
            elif expression is not True:  # An empty sum compares at once.
                raise InputError(f"a constraint such as m.x[1] <= 1 is needed, not {each!r:.60}")
        members = list(_constraint_list("constraint", expressions).values())
        matrix, lower, upper = self._arrays.read_rows(members)
        rows = replace(self._arrays.model, matrix=matrix, row_lower=lower, row_upper=upper)
        replace(rows, row_name=lambda row: members[row].name).check_numbers("the objective")
        return Rows(matrix, lower, upper, expressions)

    def added_name(self, number: int) -> str:
        return f"{self._added_name}[{number + 1}]"

    def with_rows(self, originals: list[Any]) -> tuple[Vocabulary, Any]:
        added, longer = _constraint_list(self._added_name, originals), object.__new__(type(self))
        vars(longer).update(vars(self))  # `copy` would go by `__reduce__`.
        longer._relaxed = [*self._relaxed, *added.values()]
        return longer, added


def _constraint_list(name: str, expressions: list[Any]) -> Any:
    """A `ConstraintList` that belongs to no model, since the user's model is never changed."""
    constraints = ConstraintList(name=name)
    constraints.construct()
    for expression in expressions:
        try:
            constraints.add(expression)
        except ValueError as error:
            raise InputError(str(error)) from error
    return constraints

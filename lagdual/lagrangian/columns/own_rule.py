"""The user's branching rule. A choice that would not cut off the node's solution is passed over."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user
from lagdual.core.errors import OracleError
from lagdual.lagrangian.columns.groups import RAY
from lagdual.lagrangian.columns.node_solver import MasterNodeSolver, Solved
from lagdual.model.linear import LinearModel
from lagdual.tree.node import Choice, CountSplit, FractionalPoint, PairSplit, Split, TotalSplit

_LEAST_FRACTION = 1e-4


class TreeNode:
    """What a branching rule gets: a node whose solution is fractional."""

    def __init__(self, solved: Solved, in_users_terms: Callable[[Floats], Any], table: Any) -> None:
        self._solved, self._named, self._table = solved, in_users_terms, table

    @cached_property
    def x(self) -> Any:
        """The value of each variable. One of identical blocks has the total over all of them."""
        return self._named(self._solved.x)

    @cached_property
    def columns(self) -> list[tuple[float, Any]]:
        """The block solutions that x is the weighted sum of, each as `(weight, values)`."""
        mix = self._solved.node.mix
        assert mix is not None
        used = {column: weight for column, weight in mix.weights.items() if len(column.values)}
        return [(weight, self._named(self._table([c]).toarray()[0])) for c, weight in used.items()]


@dataclass(frozen=True)
class OwnRule:
    function: Callable[[TreeNode], Any]
    by_column: Callable[[Floats], Any]
    model: LinearModel

    def choose(self, solver: MasterNodeSolver, solved: Solved, point: FractionalPoint) -> Choice:
        groups = solver.generation.groups
        node = TreeNode(solved, lambda x: self.by_column(x[groups.place] + 0.0), groups.table)
        answer = call_user("the branching rule", self.function, node)
        choice = None if answer is None else self._checked(answer, solver, solved)
        return solver.choose(solved, point) if choice is None else choice

    def _checked(self, answer: Any, solver: MasterNodeSolver, solved: Solved) -> Choice | None:
        groups, mix = solver.generation.groups, solved.node.mix
        assert mix is not None
        is_pair = isinstance(answer, tuple | list) and len(answer) == 2
        keys = [*answer] if is_pair or isinstance(answer, Mapping) else [answer]
        variables = groups.place[[self._column(key) for key in keys]]
        if is_pair:
            variables, group = np.unique(variables), groups.of_variable[variables]
            if group[0] != group[1] or group[0] == RAY or groups.sizes[group[0]] == 1:
                raise OracleError(
                    "the branching rule chose a pair that is not in one block with copies"
                )
            own = {column: w for column, w in mix.weights.items() if column.group == group[0]}
            has, weights = groups.table(own)[:, variables].toarray() >= 1, np.array([*own.values()])
            value = float(weights @ has.all(axis=1))
            choice: Choice = CountSplit(variables, np.ones(len(variables)), value)
            are_items = solver.branching.is_item(solved.node.restriction.upper)[variables].all()
            if are_items and weights @ (has[:, 0] != has[:, -1]) > _LEAST_FRACTION:
                choice = PairSplit(*variables.tolist())
        elif isinstance(answer, Mapping):
            coefficients = np.array([*answer.values()])
            if coefficients.dtype.kind not in "biuf" or (coefficients % 1).any():
                raise OracleError("the branching rule chose a sum whose coefficients are not whole")
            full = np.bincount(variables, coefficients, len(solved.x))
            variables, value = np.flatnonzero(full), float(full @ solved.x)
            choice = TotalSplit(variables, full[variables], value)
        else:
            choice = Split(int(variables[0]), value := float(solved.x[variables[0]]))
        return choice if abs(value - round(value)) > _LEAST_FRACTION else None

    def _column(self, key: Any) -> int:
        is_place = isinstance(key, int | np.integer) and 0 <= key < len(self.model.cost)
        column = int(key) if is_place else self._by_name.get(str(getattr(key, "name", key)))
        if column is None or not self.model.integer[column]:
            raise OracleError(f"the branching rule chose {key!s:.60}, which is no integer variable")
        return column

    @cached_property
    def _by_name(self) -> dict[str, int]:
        return {self.model.column_name(column): column for column in range(len(self.model.cost))}

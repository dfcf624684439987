"""A Pyomo model as the source of a relaxation, with the user's own oracles."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.common.collections import ComponentMap

from lagdual.blocks.restricted import Decisions
from lagdual.blocks.user import BlockAnswer, BlockRequest, UserFunction, takes_decisions
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError
from lagdual.core.oracle import takes_request
from lagdual.frontends.pyomo.named_solver import PyomoSolver, is_solver
from lagdual.frontends.pyomo.names import oracle_keys, select_constraints, variables_and_constraints
from lagdual.frontends.pyomo.reading import (
    OBJECTIVE,
    PyomoArrays,
    check_model,
    read_model,
    sign_of_model,
)
from lagdual.frontends.pyomo.vocabulary import PyomoVocabulary
from lagdual.frontends.source import FullModel, SplitModel, Vocabulary
from lagdual.model.partition import Partition, connect

Choices = dict[int, UserFunction | PyomoSolver]
"""The user's oracle or solver, by block."""


class PyomoSource:
    """The `ModelSource` of a Pyomo model, which is read again for each solve."""

    notes: tuple[str, ...] = ()

    def __init__(self, model: Any, oracles: Mapping[Any, Any], solver: Any) -> None:
        check_model(model)
        is_ready = solver is None or isinstance(solver, PyomoSolver)
        self._model, self._solver = model, solver if is_ready else PyomoSolver(solver)
        self._oracles: list[tuple[Any, Any]] = []
        for key, given in oracles.items():
            members = oracle_keys(model, key)
            if not (callable(given) or is_solver(given)):
                raise InputError(f"the oracle for {key} is not a function or a solver")
            oracle = given if callable(given) else PyomoSolver(given)
            self._oracles += [(member, oracle) for member in members]

    @property
    def sign(self) -> float:
        return sign_of_model(self._model)

    def check(self, selection: list[Any]) -> None:
        select_constraints(self._model, selection)

    def relaxed(self, selection: list[Any]) -> tuple[SplitModel, Vocabulary]:
        arrays = read_model(self._model)
        selected = set(map(id, select_constraints(self._model, selection)))
        relaxed = np.array([id(row) in selected for row in arrays.constraints], bool)
        functions: list[UserFunction] = []
        if self._oracles or arrays.terms:
            partition, chosen = self._choices(arrays, _partition(arrays, relaxed))
            functions = [each for each in chosen.values() if isinstance(each, UserFunction)]
            is_mixed = arrays.terms and not chosen and _has_integers_beside_terms(arrays, partition)
            if is_mixed and self._solver is None and (full := self._separable(arrays)) is not None:
                return SplitModel.of(full.model, relaxed, full.squares), full.vocabulary(relaxed)
            if arrays.terms or len(functions) < len(chosen):
                return self._lifted(arrays, relaxed, partition, chosen)
        vocabulary = PyomoVocabulary(self._model, arrays, relaxed)
        return SplitModel(arrays.model, relaxed, functions), vocabulary

    def full_model(self) -> FullModel:
        arrays = read_model(self._model)
        if arrays.terms and (full := self._separable(arrays)) is not None:
            return full
        for row in arrays.terms:
            raise InputError(
                f"{arrays.owner(row).name} is not linear, and only a linear model is decomposed "
                "automatically or by a file: name the constraints to relax"
            )
        return FullModel(arrays.model, lambda rows: PyomoVocabulary(self._model, arrays, rows))

    def _separable(self, arrays: PyomoArrays) -> FullModel | None:
        from lagdual.frontends.pyomo.squares import separable_model

        if (found := separable_model(arrays)) is None:
            return None
        model, squares = found
        hidden = [] if squares is None else [f"square {j}" for j in squares.columns.tolist()]
        return FullModel(
            model, partial(PyomoVocabulary, self._model, arrays, hidden=hidden), squares
        )

    def _lifted(
        self, arrays: PyomoArrays, relaxed: Flags, partition: Partition, chosen: Choices
    ) -> tuple[SplitModel, Vocabulary]:
        # These load SciPy's factorizations and Clarabel, which a linear model does without.
        from lagdual.frontends.pyomo.block_functions import block_functions
        from lagdual.frontends.pyomo.lifting import Lifting

        lifting = Lifting(arrays, relaxed, partition)
        functions = block_functions(arrays, lifting, chosen, self._solver)
        problem = SplitModel(lifting.model, relaxed, functions, describes_blocks=not arrays.terms)
        if arrays.terms:
            # A user's function with no rows knows of constraints that the model does not state.
            own = (block for block, each in chosen.items() if isinstance(each, UserFunction))
            stated = all(len(partition.rows(block)) for block in own)
            completed = lifting.completed if stated else lambda x: None
            problem = replace(problem, width=lifting.width, completed=completed)
        return problem, PyomoVocabulary(self._model, arrays, relaxed, lifting.signature)

    def _choices(self, arrays: PyomoArrays, partition: Partition) -> tuple[Partition, Choices]:
        """Merge the blocks that each oracle's key touches. Returns them, and their oracles."""
        row_of = {id(constraint): row for row, constraint in enumerate(arrays.constraints)}
        taken_by: dict[int, str] = {}
        merged, chosen = np.arange(partition.count), {}
        for key, oracle in self._oracles:
            if not getattr(key, "active", True):
                continue
            name, blocks = key.name, _blocks_of(key, arrays, partition, row_of)
            for block in blocks:
                if taken_by.setdefault(block, name) != name:
                    raise InputError(
                        f"{taken_by[block]} and {name} each have an oracle, but constraints that "
                        "are not relaxed, or nonlinear terms, tie them together"
                    )
            if not isinstance(oracle, PyomoSolver):
                own = np.sort(np.concatenate([partition.columns(block) for block in blocks]))
                solve = _ArrayOracle(oracle, key, arrays, own)
                oracle = UserFunction(
                    name, own, solve, solve.controllable, takes_decisions=solve.decides
                )
            merged[blocks], chosen[blocks[0]] = blocks[0], oracle
        of_row = np.append(merged, -1)[partition.of_row]
        return Partition(partition.count, merged[partition.of_column], of_row), chosen


def _partition(arrays: PyomoArrays, relaxed: Flags) -> Partition:
    """The blocks. A nonlinear term keeps its variables in one block, even in a relaxed row."""
    model, height = arrays.model, len(relaxed)
    entries, next_row = [], height
    for row, terms in arrays.terms.items():
        for term in terms:
            kept = row != OBJECTIVE and not relaxed[row]
            entries += [
                (row if kept else next_row, arrays.column_of[id(v)]) for v in term.variables
            ]
            next_row += not kept
    rows, columns = np.array(entries, np.int64).reshape(-1, 2).T
    places = np.append(model.entry_row, rows), np.append(model.matrix.indices, columns)
    pattern = sp.csr_array((np.ones(len(places[0])), places), shape=(next_row, len(model.cost)))
    connecting = np.append(~relaxed, np.ones(next_row - height, bool))
    found = connect(replace(model, matrix=pattern), connecting, np.ones(len(model.cost), bool))
    return replace(found, of_row=found.of_row[:height])


def _has_integers_beside_terms(arrays: PyomoArrays, partition: Partition) -> bool:
    terms = (term for own in arrays.terms.values() for term in own)
    blocks = partition.of_column[[arrays.column_of[id(term.variables[0])] for term in terms]]
    return bool(np.isin(blocks, partition.of_column[arrays.model.integer]).any())


def _blocks_of(
    key: Any, arrays: PyomoArrays, partition: Partition, row_of: dict[int, int]
) -> list[int]:
    variables, constraints = variables_and_constraints(key)
    columns = [arrays.column_of[id(variable)] for variable in variables]
    rows = [row_of[id(each)] for each in constraints if id(each) in row_of]
    blocks = {*partition.of_column[columns].tolist(), *partition.of_row[rows].tolist()} - {-1}
    if not blocks:
        raise InputError(f"the oracle for {key.name} has nothing to solve: is {key.name} relaxed?")
    return sorted(blocks)


class _ArrayOracle:
    """Wraps a user's oracle, which works with Pyomo variables, as a function of arrays."""

    def __init__(self, function: Any, key: Any, arrays: PyomoArrays, columns: Ints) -> None:
        self.function, self.key = function, key
        self.controllable, self.decides = takes_request(function), takes_decisions(function)
        self.variables = [arrays.variables[column] for column in columns]
        self.position = ComponentMap((each, i) for i, each in enumerate(self.variables))
        lower, upper = arrays.model.lower[columns], arrays.model.upper[columns]
        self.default = np.where(lower == upper, lower, 0.0)

    def __call__(self, cost: Floats, request: BlockRequest) -> Any:
        costs = ComponentMap(zip(self.variables, cost.tolist(), strict=True))
        keywords: dict[str, Any] = {"request": request} if self.controllable else {}
        if self.decides:
            bounds = request.decisions.lower.tolist(), request.decisions.upper.tolist()
            lower, upper = (ComponentMap(zip(self.variables, b, strict=False)) for b in bounds)
            keywords["decisions"] = Decisions(lower, upper)
        answer = self.function(self.key, costs, **keywords)
        if not isinstance(answer, BlockAnswer):
            return self._array(answer, self.default)
        solutions = answer.solution, *answer.others
        best, *others = (self._array(solution, self.default) for solution in solutions)
        ray = self._array(answer.ray, 0 * self.default)
        return replace(answer, solution=best, ray=ray, others=others)

    @cached_property
    def _by_name(self) -> dict[str, Any]:
        return {each.name: each for each in self.variables}

    def _array(self, values: Any, default: Floats) -> Any:
        if not isinstance(values, Mapping):
            return values
        array = default.copy()
        for key, value in values.items():
            variable = self._by_name.get(key, key) if isinstance(key, str) else key
            if variable not in self.position:
                raise KeyError(f"{variable} is not one of the variables in its costs")
            array[self.position[variable]] = value
        return array

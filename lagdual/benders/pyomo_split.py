"""Splitting a Pyomo model that has nonlinear terms, or subproblems that the user solves."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.benders.convex import ConvexModel, FirstStageFunctions, convex_subproblem
from lagdual.benders.split import Block, Builder, Decomposition, Split
from lagdual.core.arrays import Flags, Ints
from lagdual.core.errors import InputError
from lagdual.frontends.pyomo.named_solver import PyomoSolver
from lagdual.frontends.pyomo.names import variables_and_constraints
from lagdual.frontends.pyomo.reading import OBJECTIVE, PyomoArrays
from lagdual.frontends.pyomo.subproblem_function import SubproblemFunction
from lagdual.frontends.pyomo.terms import Term
from lagdual.model.family import Family
from lagdual.model.linear import LinearModel


def split_pyomo(
    arrays: PyomoArrays,
    is_first: Flags,
    oracles: Sequence[tuple[Any, Any]],
    solver: PyomoSolver | None,
    trusted: bool,
) -> Decomposition:
    """Decompose the model. If its costs are not convex one by one, try them as one sum."""
    try:
        return _Splitter(arrays, is_first, trusted, False).split(oracles, solver)
    except InputError as refusal:
        if len(arrays.terms.get(OBJECTIVE, ())) < 2:
            raise
        # In x² - 2xy + y², the subproblem's terms are convex only together with the x².
        try:
            return _Splitter(arrays, is_first, trusted, True).split(oracles, solver)
        except InputError:
            raise refusal from None


def convex_part(arrays: PyomoArrays, rows: Ints, columns: Ints, costs: list[Term]) -> ConvexModel:
    """The submodel with these rows, columns and nonlinear costs."""
    terms = {k: arrays.terms[row] for k, row in enumerate(rows.tolist()) if row in arrays.terms}
    model = Family.of(arrays.model).part(rows, columns).core
    variables = [arrays.variables[column] for column in columns]
    terms |= {OBJECTIVE: costs} if costs else {}
    return ConvexModel(model, terms, variables, arrays.objective.name)


def term_pattern(arrays: PyomoArrays, joins_costs: bool) -> sp.csr_array:
    """The sparsity pattern, with an extra row for each nonlinear cost, or one for all of them."""
    model, entries = arrays.model, []
    height = len(model.row_lower)
    for row, terms in arrays.terms.items():
        for k, term in enumerate(terms):
            place = row if row != OBJECTIVE else height + (0 if joins_costs else k)
            entries += [(place, arrays.column_of[id(each)]) for each in term.variables]
    rows, columns = np.array(entries, np.int64).reshape(-1, 2).T
    places = np.append(model.entry_row, rows), np.append(model.matrix.indices, columns)
    shape = max(height, rows.max(initial=-1) + 1), len(model.cost)
    return sp.csr_array((np.ones(len(places[0])), places), shape)


class _Splitter:
    def __init__(self, arrays: PyomoArrays, is_first: Flags, trusted: bool, joins: bool) -> None:
        self.arrays, self.trusted, self.joins_costs = arrays, trusted, joins
        self.layout = Split(arrays.model, is_first, term_pattern(arrays, joins))
        self.height = len(arrays.model.row_lower)

    def split(
        self, oracles: Sequence[tuple[Any, Any]], solver: PyomoSolver | None
    ) -> Decomposition:
        layout, builder = self.layout, Builder(self.layout)
        own = self._merge_for(oracles)
        costs: dict[int, list[Term]] = {}
        for k, term in enumerate(self.arrays.terms.get(OBJECTIVE, ())):
            cost_row = self.height + (0 if self.joins_costs else k)
            costs.setdefault(int(layout.partition.of_row[cost_row]), []).append(term)
        curved = np.array([row for row in self.arrays.terms if row != OBJECTIVE], np.int64)
        nonlinear = {*costs, *layout.partition.of_row[curved].tolist()} - {-1, *own}
        builder.add_linear(np.setdiff1d(np.arange(layout.partition.count), [*nonlinear, *own]))
        for number in sorted(nonlinear):
            block = layout.block(number)
            columns = np.r_[layout.first_columns[block.linked], block.columns]
            convex = convex_part(self.arrays, block.rows, columns, costs.get(number, []))
            convex = replace(convex, model=_without_cost(convex.model, len(block.linked)))
            function = convex_subproblem(convex, len(block.linked), solver, self.trusted)
            builder.add([block], functions=[function], kind=function.kind)
        for number, (key, function) in own.items():
            self._add_own(builder, layout.block(number), key, function)
        rows = curved[layout.partition.of_row[curved] < 0]
        functions = []
        if len(rows) or -1 in costs:
            convex = convex_part(self.arrays, rows, layout.first_columns, costs.get(-1, []))
            functions.append(FirstStageFunctions(convex, self.trusted))
        return builder.finished(layout.first_stage(rows), functions)

    def _add_own(self, builder: Builder, block: Block, key: Any, function: Any) -> None:
        """Add a user's oracle, which may depend on any first-stage variable."""
        first, variables = self.layout.first_columns, self.arrays.variables
        linked, later = ([variables[j] for j in each] for each in (first, block.columns))
        own = SubproblemFunction(function, key, linked, later)
        block, sign = block._replace(linked=np.arange(len(first))), self.arrays.model.sign
        builder.add(
            [block], functions=[own], name=lambda _: f"the oracle for {key.name}", sign=sign
        )

    def _merge_for(self, oracles: Sequence[tuple[Any, Any]]) -> dict[int, tuple[Any, Any]]:
        """Merge the blocks that each oracle's key touches. Returns the oracles by their block."""
        arrays, partition = self.arrays, self.layout.partition
        row_of = {id(constraint): row for row, constraint in enumerate(arrays.constraints)}
        label, taken_by, anchors = np.arange(partition.count), {}, []  # type: ignore[var-annotated]
        for key, _ in oracles:
            variables, constraints = variables_and_constraints(key)
            columns = [arrays.column_of[id(variable)] for variable in variables]
            rows = [row_of[id(each)] for each in constraints if id(each) in row_of]
            blocks = {*partition.of_column[columns].tolist(), *partition.of_row[rows].tolist()}
            if not (found := sorted(blocks - {-1})):
                raise InputError(f"the oracle for {key.name} has only first-stage variables")
            for block in found:
                if taken_by.setdefault(block, key.name) != key.name:
                    raise InputError(
                        f"{taken_by[block]} and {key.name} each have an oracle, but they belong "
                        "to one subproblem"
                    )
            label[found] = found[0]
            anchors.append(partition.columns(found[0])[0])
        self.layout.merge(label)
        return dict(zip(self.layout.partition.of_column[anchors].tolist(), oracles, strict=True))


def _without_cost(model: LinearModel, linked: int) -> LinearModel:
    return replace(model, cost=np.r_[np.zeros(linked), model.cost[linked:]], constant=0.0)

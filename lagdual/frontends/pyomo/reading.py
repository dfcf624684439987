"""Reading a Pyomo model into arrays. The model is never changed."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Block, Constraint, Objective, Suffix, Var, maximize
from pyomo.core.base.block import BlockData
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import (
    LinearExpression,
    MonomialTermExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
)
from pyomo.core.expr.numvalue import value
from pyomo.core.expr.relational_expr import RangedExpression
from pyomo.core.expr.visitor import replace_expressions
from pyomo.repn import generate_standard_repn

from lagdual.core.arrays import Floats, segment_of, sums_by
from lagdual.core.budget import charge
from lagdual.core.errors import InputError
from lagdual.core.imports import collector_paused
from lagdual.frontends.pyomo.plain_rows import NUMBERS, read_plain
from lagdual.frontends.pyomo.terms import Term, split_terms
from lagdual.model.linear import ROUNDING, LinearModel, open_limits
from lagdual.model.noise import INTEGRALITY_TOL, NOISE, without_solver_noise

# From so many constraints on, they are read in bulk, the second number at a time.
_FEWEST_IN_BULK, _BULK = 100, 10_000
_ENTRY_WORK = 8e-7  # the counted work of reading one coefficient or variable
OBJECTIVE = -1
"""Stands for the objective where a row's number is expected."""


@dataclass(frozen=True)
class PyomoArrays:
    """A model's arrays, and the components that its columns and rows stand for."""

    model: LinearModel
    variables: list[Any]
    constraints: list[Any]
    column_of: dict[int, int]
    """Keyed by a variable's `id`, since Pyomo's variables cannot be dict keys."""
    read_rows: Callable[[list[Any]], tuple[sp.csr_array, Floats, Floats]]
    """Reads further constraints on the same variables, as a matrix and its limits."""
    objective: Any
    terms: dict[int, list[Term]]
    """By row: the nonlinear terms, which `model` lacks. The objective's are in the user's sense."""

    def owner(self, row: int) -> Any:
        return self.objective if row == OBJECTIVE else self.constraints[row]


def check_model(model: Any) -> Any:
    """Refuse what cannot be read without dropping something, and return the one objective."""
    if not isinstance(model, BlockData):
        raise InputError(f"expected a Pyomo model, not {type(model).__name__}")
    if not model.parent_component().is_constructed():
        raise InputError(f"the model {model.name} is abstract: call create_instance on it first")
    descends = _has_blocks(model)
    for kind in model.collect_ctypes(active=True, descend_into=descends):
        if issubclass(kind, ActiveComponent) and kind not in (Block, Constraint, Objective, Suffix):
            for component in model.component_data_objects(kind, active=True):
                raise InputError(
                    f"{component.name} is a {kind.__name__}, but only algebraic constraints are "
                    "supported: reformulate it, or deactivate it"
                )
    objectives = list(model.component_data_objects(Objective, active=True, descend_into=descends))
    if not objectives:
        raise InputError(f"the model {model.name} has no active objective")
    if len(objectives) > 1:
        names = ", ".join(objective.name for objective in objectives[:5])
        raise InputError(
            f"the model has several active objectives ({names}): deactivate all but one"
        )
    return objectives[0]


def sign_of_model(model: Any) -> float:
    """1 if the model is minimized, and -1 if it is maximized."""
    return -1.0 if check_model(model).sense == maximize else 1.0


def _has_blocks(model: Any) -> bool:
    """Whether the model has sub-blocks. Not searching them saves much on a small scenario."""
    return Block in model.collect_ctypes(descend_into=False)


def read_model(model: Any) -> PyomoArrays:
    """Read a model. The caller must handle the nonlinear `terms`, or refuse them."""
    with collector_paused():
        return _Reader(model).read()


@dataclass(frozen=True, eq=False)
class _Names:
    components: list[Any]
    root: Any
    """Components refer to their model weakly, and lose their names once it is collected."""

    def __call__(self, number: int) -> str:
        charge(5 * _ENTRY_WORK)
        return self.components[number].name

    def __reduce__(self) -> tuple[Any, ...]:
        return getattr, ([each.name for each in self.components], "__getitem__")


class _Reader:
    def __init__(self, model: Any) -> None:
        self.objective, self._root = check_model(model), model.model()
        descends = _has_blocks(model)
        self.constraints = list(
            model.component_data_objects(Constraint, active=True, descend_into=descends)
        )
        self.variables: list[Any] = []
        self.column_of: dict[int, int] = {}
        self._cleaned: dict[int, float] = {}  # by id: the fixed values that carry a solver's noise
        # Those of deactivated blocks get a value too, whether or not anything uses them.
        for variable in model.component_objects(Var, descend_into=descends):
            self._declare(variable.values())
            charge(_ENTRY_WORK * len(variable))
        self._ranges: dict[int, tuple[float, float, bool]] = {}
        self._terms: dict[int, list[Term]] = {}  # by their owner's id
        self._finished = False

    def read(self) -> PyomoArrays:
        sign = -1.0 if self.objective.sense == maximize else 1.0
        cost_columns, costs, constant = self._linear(self.objective, self.objective.expr)
        matrix, row_lower, row_upper = self.rows(self.constraints)
        width, variables, constraints = len(self.variables), self.variables, self.constraints
        cost = sums_by(np.array(cost_columns, np.int64), np.array(costs, np.float64), width)
        domains = np.array(list(map(self._domain, variables)), np.float64).reshape(-1, 3)
        arrays = LinearModel(
            sign * cost + 0.0,
            matrix,
            row_lower,
            row_upper,
            *open_limits(domains[:, 0], domains[:, 1]),
            integer=domains[:, 2] > 0,
            constant=sign * constant,
            sign=sign,
            row_name=_Names(constraints, self._root),
            column_name=_Names(variables, self._root),
        )
        arrays.check_numbers(self.objective.name)
        self._finished = True
        terms = self._terms_by_row(arrays) if self._terms else {}
        arrays = without_solver_noise(arrays, ~np.isin(np.arange(len(constraints)), list(terms)))
        return PyomoArrays(
            arrays, variables, constraints, self.column_of, self.rows, self.objective, terms
        )

    def _terms_by_row(self, arrays: LinearModel) -> dict[int, list[Term]]:
        limited = np.flatnonzero(np.isfinite(arrays.row_lower) | np.isfinite(arrays.row_upper))
        owners = {OBJECTIVE: self.objective} | {i: self.constraints[i] for i in limited.tolist()}
        return {i: terms for i, owner in owners.items() if (terms := self._terms.get(id(owner)))}

    def rows(self, constraints: list[Any]) -> tuple[sp.csr_array, Floats, Floats]:
        if len(constraints) < _FEWEST_IN_BULK:
            return self._rows_one_by_one(constraints)
        is_fixed = np.array([variable.fixed for variable in self.variables], bool)
        parts = []
        for first in range(0, len(constraints), _BULK):
            try:
                parts.append(
                    read_plain(constraints[first : first + _BULK], self.column_of, is_fixed)
                )
            except ValueError, TypeError, ArithmeticError:  # Reading it alone names the cause.
                return self._rows_one_by_one(constraints)
            charge(_ENTRY_WORK * (10 * parts[-1].is_plain.sum() + parts[-1].matrix.nnz))
        is_plain = np.concatenate([part.is_plain for part in parts])
        lower, upper = np.hstack([(part.lower, part.upper) for part in parts])
        others = np.flatnonzero(~is_plain)
        rest, lower[others], upper[others] = self._rows_one_by_one([constraints[k] for k in others])
        plain = sp.vstack([part.matrix for part in parts], format="coo")
        row = np.concatenate([plain.row, others[segment_of(rest.indptr)]])
        entries = np.append(plain.data, rest.data), (row, np.append(plain.col, rest.indices))
        matrix = sp.csr_array(entries, shape=(len(constraints), len(self.variables)))
        matrix.eliminate_zeros()
        return matrix, *open_limits(lower, upper)

    def _rows_one_by_one(self, constraints: list[Any]) -> tuple[sp.csr_array, Floats, Floats]:
        columns: list[int] = []
        coefficients: list[float] = []
        start, limits = [0], []
        for constraint in constraints:
            try:
                if hasattr(constraint, "template_expr"):
                    constraint.expr  # noqa: B018 (it has Pyomo build the expression)
                lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
                if self._cleaned and type(constraint.expr) is RangedExpression:
                    ends = constraint.to_bounded_expression()[::2]
                    lower, upper = (end if end is None else value(self._clean(end)) for end in ends)
            except (ValueError, TypeError, ArithmeticError) as error:
                raise InputError(f"cannot read {constraint.name}: {error}") from error
            row_columns, row_coefficients, shift = self._linear(constraint, body)
            columns += row_columns
            coefficients += row_coefficients
            start.append(len(columns))
            charge(_ENTRY_WORK * (10 + len(row_columns)))
            limits.append(_interval(lower, upper, shift))
        entries = np.array(coefficients, np.float64), np.array(columns, np.int64), start
        matrix = sp.csr_array(entries, shape=(len(constraints), len(self.variables)))
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        return matrix, *open_limits(*np.array(limits, np.float64).reshape(-1, 2).T)

    def _declare(self, variables: Any) -> None:
        column_of = self.column_of
        for variable in variables:
            if id(variable) not in column_of:
                column_of[id(variable)] = len(column_of)
                self.variables.append(variable)
                if variable.fixed and (clean := _clean_value(variable)) != variable.value:
                    self._cleaned[id(variable)] = clean

    def _clean(self, expression: Any) -> Any:
        return replace_expressions(expression, self._cleaned) if self._cleaned else expression

    def _plain_sum(self, expression: Any) -> tuple[list[int], list[float], float] | None:
        """A fast path of `_linear` for sums of constants times variables. None for the rest."""
        columns, coefficients, column_of, constant = [], [], self.column_of, 0.0
        waiting = [(1.0, expression)]
        while waiting:
            weight, node = waiting.pop()
            kind = type(node)
            if kind is LinearExpression:
                for term in node.args:
                    is_product = type(term) is MonomialTermExpression
                    factor, variable = term.args if is_product else (1, term)
                    if (column := column_of.get(id(variable))) is None or variable.fixed:
                        if not _is_constant(term):
                            return None
                        constant += weight * _number(term)
                        continue
                    columns.append(column)
                    coefficients.append(weight * _number(factor))
            elif kind is MonomialTermExpression or id(node) in column_of:
                waiting.append((weight, LinearExpression([node])))
            elif kind is SumExpression:
                waiting += [(weight, part) for part in reversed(node.args)]
            elif kind is NegationExpression:
                waiting.append((-weight, node.args[0]))
            elif _is_constant(node):
                constant += weight * _number(node)
            elif kind is ProductExpression and _is_constant(node.args[0]):
                waiting.append((weight * _number(node.args[0]), node.args[1]))
            elif node.is_named_expression_type() and node.expr is not None:
                waiting.append((weight, node.expr))
            else:
                return None
        return (columns, coefficients, constant) if math.isfinite(constant) else None

    def _linear(self, owner: Any, expression: Any) -> tuple[list[int], Any, float]:
        """An expression's columns, coefficients and constant. Fixed variables are constants."""
        # After an error, Pyomo's general routine reads the expression and gives a better message.
        with suppress(ValueError, TypeError, ArithmeticError, AttributeError):
            if (plain := self._plain_sum(expression)) is not None:
                return plain
        try:
            expression = self._clean(expression)
            linear, terms = (expression, []) if self._finished else split_terms(expression)
            form = generate_standard_repn(linear, quadratic=False)
            constant = float(form.constant)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"cannot read {owner.name}: {error}") from error
        if not form.is_linear():
            raise InputError(f"{owner.name} is not linear")
        if terms:
            self._terms[id(owner)] = terms
            self._declare(variable for term in terms for variable in term.variables)
        if not math.isfinite(constant):
            raise InputError(f"{owner.name} has a constant term of {constant}")
        try:
            columns = [self.column_of[id(variable)] for variable in form.linear_vars]
        except KeyError:
            if self._finished:
                raise InputError(f"{owner.name} has a variable of another model") from None
            self._declare(form.linear_vars)
            columns = [self.column_of[id(variable)] for variable in form.linear_vars]
        return columns, form.linear_coefs, constant

    def _domain(self, variable: Any) -> tuple[float, float, bool]:
        """A variable's bounds, and whether it is an integer."""
        if variable.fixed:
            if variable.value is None:
                raise InputError(f"{variable.name} is fixed, but has no value")
            fixed = self._cleaned.get(id(variable), variable.value)
            return fixed, fixed, False
        # Asking a domain about itself is slow, and most variables share one.
        domain = variable.domain
        known = self._ranges.get(id(domain))
        if known is None:
            if not (variable.is_integer() or variable.is_continuous()):
                raise InputError(
                    f"the domain of {variable.name}, {domain}, is not a range of reals or integers"
                )
            known = self._ranges[id(domain)] = *_interval(*domain.bounds()), variable.is_integer()
        # The public `bounds` would ask the domain again. These two hold what the user has set.
        lower: Any = getattr(variable, "_lb", "")
        upper: Any = getattr(variable, "_ub", "")
        if lower is None and upper is None:
            return known
        lower, upper = known[0] if lower is None else lower, known[1] if upper is None else upper
        if type(lower) in NUMBERS and type(upper) in NUMBERS and lower < upper:
            return max(lower, known[0]), min(upper, known[1]), known[2]
        try:
            return *_interval(*variable.bounds), known[2]
        except (ValueError, TypeError) as error:
            raise InputError(f"cannot read the bounds of {variable.name}: {error}") from error


def _clean_value(variable: Any) -> Any:
    """A fixed variable's value, moved to an integer or a bound if it is off by a solver's noise."""
    given = variable.value
    if given is None or not math.isfinite(given) or given == round(given):
        return given
    if variable.is_integer():
        return float(round(given)) if abs(given - round(given)) <= INTEGRALITY_TOL else given
    with suppress(ValueError, TypeError):  # A bound that has no value is no help.
        lower, upper = _interval(*variable.bounds)
        if lower - NOISE <= given <= upper + NOISE:
            return min(max(given, lower), upper)
    return given


def _is_constant(node: Any) -> bool:
    return type(node) in NUMBERS or not node.is_potentially_variable()


def _number(constant: Any) -> float:
    return float(constant if type(constant) in NUMBERS else constant())


def _interval(lower: float | None, upper: float | None, shift: float = 0.0) -> tuple[float, float]:
    low = -math.inf if lower is None else lower - shift
    high = math.inf if upper is None else upper - shift
    # Fixed variables that meet a limit, as 0.1 + 0.2 meets 0.3, must leave no residue.
    rounding = ROUNDING * abs(shift)
    return (0.0 if abs(low) < rounding else low), (0.0 if abs(high) < rounding else high)

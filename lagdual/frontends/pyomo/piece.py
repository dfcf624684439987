"""One block's nonlinear part of a constraint or of the objective."""

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse as sp
from pyomo.core import Var
from pyomo.core.expr import (
    evaluate_expression,
    identify_mutable_parameters,
    identify_variables,
    polynomial_degree,
    replace_expressions,
)
from pyomo.repn import generate_standard_repn

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.frontends.pyomo.terms import Term
from lagdual.model.quadratic import Quadratic


class Piece:
    """The function f(x) = (sum of the terms) / `scale` of a block's variables.

    `scale` is the terms' largest coefficient, so that tolerances treat f like a linear variable.
    """

    def __init__(self, name: str, terms: list[Term], variables: list[Any]) -> None:
        self.name, self._terms, self._variables = name, terms, variables
        position = {id(variable): place for place, variable in enumerate(variables)}
        self.places = sorted({position[id(each)] for term in terms for each in term.variables})
        """The positions in the block of the variables that f depends on."""
        try:
            self.quadratic, self.scale = _quadratic(terms, position)
            self.signature = self.quadratic.signature() if self.quadratic else str(self._copy[1])
            """Equal for equal functions. It is computed at once: parameters may change."""
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"cannot read {name}: {error}") from error

    def on(self, variables: Any) -> Any:
        """The expression f(variables), with the model's parameters replaced by their values."""
        new = {id(self._variables[place]): variables[place] for place in self.places}
        total = sum(term.weight / self.scale * term.expression for term in self._terms)
        for constant in (*identify_variables(total), *identify_mutable_parameters(total)):
            if id(constant) not in new:
                new[id(constant)] = _number(constant())
        return replace_expressions(total, new)

    def value(self, x: Floats) -> float:
        """f(x), or NaN where f is undefined."""
        if self.quadratic is not None:
            value, summed = self.quadratic.value_and_size(x)
            # Multiplied out, (x - 1e6)² loses digits that the user's own form keeps.
            if summed <= 1e3 * abs(value):
                return value
        variables, expression = self._copy
        for place in self.places:
            variables[place].set_value(float(x[place]), skip_validation=True)
        try:
            return _number(evaluate_expression(expression))
        except ValueError, TypeError, ArithmeticError:
            return math.nan

    @cached_property
    def _copy(self) -> tuple[Any, Any]:
        variables = Var(self.places, name="x")
        variables.construct()
        return variables, self.on(variables)


def _number(given: Any) -> float:
    if not math.isfinite(number := float(given)):
        raise ValueError(f"{number} is not a finite number")
    return number


def _quadratic(terms: list[Term], position: dict[int, int]) -> tuple[Quadratic | None, float]:
    """The terms as arrays if they are quadratic, and the scale that they were divided by."""
    weight = max(abs(_number(term.weight)) for term in terms)
    if any(polynomial_degree(term.expression) != 2 for term in terms):
        return None, weight
    form = generate_standard_repn(sum(term.weight * term.expression for term in terms))
    if form.nonlinear_expr is not None:
        return None, weight
    width = len(position)
    pairs = [[position[id(variable)] for variable in pair] for pair in form.quadratic_vars]
    products = np.array(list(map(_number, form.quadratic_coefs)))
    scale = float(np.abs(products).max(initial=0.0)) or weight
    rows, columns = np.array(pairs, np.int64).reshape(-1, 2).T
    half = sp.csr_array((products / scale, (rows, columns)), shape=(width, width))
    linear = np.zeros(width)
    for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
        linear[position[id(variable)]] += _number(coefficient) / scale
    return Quadratic(sp.csr_array(half + half.T), linear, _number(form.constant) / scale), scale

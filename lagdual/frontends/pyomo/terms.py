"""Splitting a nonlinear Pyomo expression into the terms that it adds up."""

from collections.abc import Iterator
from typing import Any, NamedTuple

from pyomo.core import value
from pyomo.core.expr import (
    DivisionExpression,
    LinearExpression,
    NegationExpression,
    ProductExpression,
    SumExpression,
    identify_variables,
    is_fixed,
    polynomial_degree,
    replace_expressions,
)


class Term(NamedTuple):
    """`weight * expression`, which is not linear in `variables`, the ones that are not fixed."""

    weight: float
    expression: Any
    variables: list[Any]


def split_terms(expression: Any) -> tuple[Any, list[Term]]:
    """The expression's linear part, and the rest."""
    if type(expression) is LinearExpression or polynomial_degree(expression) in (0, 1):
        return expression, []
    linear, terms = [], []
    for weight, summand in _summands(expression):
        if (degree := polynomial_degree(summand)) in (0, 1):
            linear.append(weight * (summand if degree else _constant(summand)))
        else:
            variables = list(identify_variables(summand, include_fixed=False))
            terms.append(Term(weight, summand, variables))
    return sum(linear), terms


def _constant(expression: Any) -> float:
    """A constant's value. Pyomo calls (0 * x)² constant, but cannot evaluate it if x is unset."""
    zeros = {id(variable): 0.0 for variable in identify_variables(expression, include_fixed=False)}
    return float(value(replace_expressions(expression, zeros) if zeros else expression))


def _summands(expression: Any) -> Iterator[tuple[float, Any]]:
    """Yield (weight, summand). Factors are multiplied out, so 2 * (f(x) + g(y)) is separable."""
    waiting = [(1.0, expression)]
    while waiting:
        weight, node = waiting.pop()
        if weight == 0:
            continue
        if isinstance(node, SumExpression):
            waiting += [(weight, part) for part in reversed(node.args)]
        elif isinstance(node, NegationExpression):
            waiting.append((-weight, node.args[0]))
        elif isinstance(node, ProductExpression) and is_fixed(node.args[0]):
            waiting.append((weight * _constant(node.args[0]), node.args[1]))
        elif isinstance(node, ProductExpression) and is_fixed(node.args[1]):
            waiting.append((weight * _constant(node.args[1]), node.args[0]))
        elif isinstance(node, DivisionExpression) and is_fixed(node.args[1]):
            waiting.append((weight / _constant(node.args[1]), node.args[0]))
        elif hasattr(node, "is_named_expression_type") and node.is_named_expression_type():
            waiting.append((weight, node.expr))
        else:
            yield weight, node

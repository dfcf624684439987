"""Converting between Pyomo's expressions and ours, in which parameters are frozen as numbers."""

import math
from typing import Any

from pyomo import core
from pyomo.core import expr

from lagdual.model import convexity as rules
from lagdual.model.expression import FUNCTIONS, Node


def from_pyomo(given: Any, columns: dict[int, Node]) -> Node:
    """Convert an expression, or raise ValueError. `columns` is keyed by a variable's `id`."""
    if not hasattr(given, "is_expression_type"):
        return rules.number(float(given))
    if not given.is_expression_type():
        if given.is_variable_type() and not given.fixed:
            if id(given) not in columns:
                raise ValueError(f"{given.name} is not a variable of this stage")
            return columns[id(given)]
        return rules.number(float(core.value(given)))
    if given.is_named_expression_type():
        return from_pyomo(given.expr, columns)
    if not given.is_potentially_variable():
        return rules.number(float(core.value(given)))
    if isinstance(given, expr.Expr_ifExpression) and expr.is_fixed(given.args[0]):
        return from_pyomo(given.args[1 if core.value(given.args[0]) else 2], columns)
    name = given.getname()
    if isinstance(given, expr.UnaryFunctionExpression) and name in (*FUNCTIONS, "sqrt", "log10"):
        u = from_pyomo(given.args[0], columns)
        if name == "log10":
            return rules.total([(1 / math.log(10), rules.function("log", u))])
        return rules.power(u, 0.5) if name == "sqrt" else rules.function(name, u)
    if isinstance(given, expr.SumExpression | expr.NegationExpression):
        sign = -1.0 if isinstance(given, expr.NegationExpression) else 1.0
        return rules.total((sign, from_pyomo(arg, columns)) for arg in given.args)
    if isinstance(given, expr.ProductExpression | expr.DivisionExpression | expr.PowExpression):
        left, right = (from_pyomo(arg, columns) for arg in given.args)
        if isinstance(given, expr.ProductExpression):
            return rules.product(left, right)
        if isinstance(given, expr.DivisionExpression):
            return rules.product(left, rules.power(right, -1.0))
        if not right.degree:
            return rules.power(left, right.constant)
        return rules.function("exp", rules.product(right, rules.function("log", left)))
    if expr.is_fixed(given):
        return rules.number(float(core.value(given)))
    raise ValueError(f"{name} is not supported in a convex model")


def to_pyomo(node: Node, variables: list[Any]) -> Any:
    if node.op == "column":
        return variables[int(node.numbers[0])]
    args = [to_pyomo(arg, variables) for arg in node.args]
    if node.op == "sum":
        return sum(w * arg for w, arg in zip(node.numbers, args, strict=False)) + node.constant
    if node.op == "product":
        return args[0] * args[1]
    if node.op == "entropy":
        return args[0] * core.log(args[0])
    if node.op in ("power", "norm"):
        return args[0] ** node.numbers[0]
    return abs(args[0]) if node.op == "abs" else getattr(core, node.op)(args[0])

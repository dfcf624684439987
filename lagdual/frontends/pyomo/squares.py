"""Finding out whether a model's only nonlinear terms are convex squares in its objective."""

from dataclasses import replace

import numpy as np
from pyomo.core.expr import polynomial_degree
from pyomo.repn import generate_standard_repn

from lagdual.core.errors import InputError
from lagdual.frontends.pyomo.reading import OBJECTIVE, PyomoArrays
from lagdual.model.linear import LinearModel
from lagdual.model.squares import Squares, with_squares


def separable_model(arrays: PyomoArrays) -> tuple[LinearModel, Squares | None] | None:
    """The model with a column for each square, or None if it has other nonlinear terms."""
    terms, model = arrays.terms.get(OBJECTIVE, []), arrays.model
    if arrays.terms.keys() != {OBJECTIVE} or any(
        polynomial_degree(t.expression) != 2 for t in terms
    ):
        return None
    try:
        form = generate_standard_repn(sum(model.sign * t.weight * t.expression for t in terms))
    except (ValueError, TypeError, ArithmeticError) as error:
        raise InputError(f"cannot read {arrays.objective.name}: {error}") from error
    if form.nonlinear_expr is not None or any(x is not y for x, y in form.quadratic_vars):
        return None
    cost, weights = model.cost.copy(), np.zeros(len(model.cost))
    for variable, coefficient in zip(form.linear_vars, form.linear_coefs, strict=True):
        cost[arrays.column_of[id(variable)]] += coefficient
    for (variable, _), coefficient in zip(form.quadratic_vars, form.quadratic_coefs, strict=True):
        weights[arrays.column_of[id(variable)]] += coefficient
    if not np.isfinite([*cost, *weights, form.constant]).all() or (weights < 0).any():
        return None
    model = replace(model, cost=cost, constant=model.constant + float(form.constant))
    return with_squares(model, weights) if weights.any() else (model, None)

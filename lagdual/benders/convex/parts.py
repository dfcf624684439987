"""Splitting a model's nonlinear terms into convex parts, or refusing them by name."""

from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.cluster.hierarchy import DisjointSet

from lagdual.core.errors import InputError
from lagdual.frontends.pyomo.reading import OBJECTIVE
from lagdual.frontends.pyomo.terms import Term
from lagdual.frontends.pyomo.translation import from_pyomo
from lagdual.model import convexity as rules
from lagdual.model.convexity import Summands, curves_up
from lagdual.model.expression import Node
from lagdual.model.linear import LinearModel


@dataclass(frozen=True)
class ConvexModel:
    """A linear model with nonlinear terms in its objective and its rows."""

    model: LinearModel
    """The linear part, minimized. Its constant counts in the values."""
    terms: dict[int, list[Term]]
    """By row, or OBJECTIVE. The objective's are in the user's sense."""
    variables: list[Any]
    """The Pyomo variable of each column."""
    objective_name: str


class Part(NamedTuple):
    """`weight * node` in a row or the minimized objective. The node is convex, or said to be."""

    name: str
    row: int
    weight: float
    node: Node


def convex_parts(problem: ConvexModel, trusted: bool) -> tuple[LinearModel, list[Part]]:
    """The linear model and its convex parts. Rows are added to keep functions in their domains."""
    model = problem.model
    nodes = _read(problem)
    names = {row: _name(problem, row) for row in nodes}
    lower, upper = model.row_lower.tolist(), model.row_upper.tolist()
    guards = {guard: row for row, node in nodes.items() for guard in node.guards()}
    for guard, row in guards.items():
        if guard.low < 0 and guard.concave:
            nodes[len(lower)], names[len(lower)] = guard, f"the domain of {names[row]}"
            lower.append(0.0)
            upper.append(np.inf)
    parts, entries = [], []
    cost, constant = model.cost.copy(), model.constant
    for row, node in nodes.items():
        curved = [(w, each) for w, each in node.summands if each.degree > 1]
        linear = [(w, int(each.numbers[0])) for w, each in node.summands if each.degree == 1]
        if row == OBJECTIVE:
            side = 1.0
            constant += node.constant
            for weight, column in linear:
                cost[column] += weight
        else:
            if curved and lower[row] > -np.inf and upper[row] < np.inf:
                kind = "an equation" if lower[row] == upper[row] else "limited on both sides"
                raise InputError(f"{names[row]} is nonlinear and {kind}, so it is not convex")
            side = 1.0 if upper[row] < np.inf else -1.0
            lower[row], upper[row] = lower[row] - node.constant, upper[row] - node.constant
            entries += [(weight, row, column) for weight, column in linear]
        for group in _groups([(side * w, each) for w, each in curved]):
            for summands in _split(group, names[row], trusted):
                size = max(abs(w) for w, _ in summands)
                unit = rules.total((w / size, each) for w, each in summands)
                parts.append(Part(names[row], row, side * size, unit))
    matrix = model.matrix
    if entries or len(lower) > matrix.shape[0]:
        table, matrix = np.array(entries).reshape(-1, 3).T, matrix.copy()
        matrix.resize((len(lower), len(cost)))
        matrix = matrix + sp.csr_array((table[0], table[1:].astype(np.int64)), shape=matrix.shape)
    rest = replace(
        model,
        cost=cost,
        constant=constant,
        matrix=matrix,
        row_lower=np.array(lower),
        row_upper=np.array(upper),
        row_name=lambda row: names.get(row) or model.row_name(row),
    )
    return rest, parts


def _name(problem: ConvexModel, row: int) -> str:
    return problem.objective_name if row == OBJECTIVE else problem.model.row_name(row)


def _read(problem: ConvexModel) -> dict[int, Node]:
    """Each row's terms as one expression, and the objective's as they are minimized."""
    model, nodes = problem.model, {}
    used = {id(each) for terms in problem.terms.values() for t in terms for each in t.variables}
    columns = {
        id(variable): rules.column(index, float(model.lower[index]), float(model.upper[index]))
        for index, variable in enumerate(problem.variables)
        if id(variable) in used
    }
    for row, terms in problem.terms.items():
        if row != OBJECTIVE and np.isinf([model.row_lower[row], model.row_upper[row]]).all():
            continue
        sign = model.sign if row == OBJECTIVE else 1.0
        try:
            read = [(float(sign * t.weight), from_pyomo(t.expression, columns)) for t in terms]
            nodes[row] = rules.total(read)
        except (ValueError, TypeError, ArithmeticError) as error:
            raise InputError(f"cannot read {_name(problem, row)}: {error}") from error
    return nodes


def _groups(summands: Summands) -> list[Summands]:
    """Group the summands that share variables. The sum is convex only if each group is."""
    columns = [node.columns() for _, node in summands]
    joined = DisjointSet(column for each in columns for column in each)
    for first, *others in columns:
        for other in others:
            joined.merge(first, other)
    groups = defaultdict(list)
    for each, summand in zip(columns, summands, strict=True):
        groups[joined[each[0]]].append(summand)
    return list(groups.values())


def _split(group: Summands, name: str, trusted: bool) -> list[Summands]:
    """Split a group into the smallest convex pieces, which tangents approximate fastest."""
    if all(curves_up(*each) for each in group):
        return [[each] for each in group]
    total = rules.total(group)
    if total.convex:
        quadratic = [each for each in group if each[1].degree == 2]
        return [*_groups(quadratic), *([each] for each in group if each[1].degree > 2)]
    if total.degree == 2:
        raise InputError(f"{name} is not convex: its quadratic part curves the wrong way")
    if total.concave:
        raise InputError(f"{name} is not convex: a part of it curves the wrong way")
    if not trusted:
        raise InputError(
            f"cannot prove that {name} is convex in all its variables together: "
            "if it is convex, say so with convex=True (--convex)"
        )
    return [group]

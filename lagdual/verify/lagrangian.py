"""The Lagrangian of a linear model at saved multipliers, with HiGHS for every block."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.benders.recourse.integer import Solution, by_highs
from lagdual.core.arrays import Flags, Floats
from lagdual.core.oracle import Request
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect
from lagdual.verify.feasibility import violation
from lagdual.verify.findings import Findings, cancellation, numbers

BRANCHING = "a branching tree"


def rounding(sizes: Floats, typical: float) -> Floats:
    """Of costs that are sums of terms this large. Huge multipliers cannot hide a real cost."""
    return np.minimum(1e-9 * sizes, 1e-6 * typical)


def least(model: LinearModel, noise: Floats) -> float:
    """A proven bound on a model. `noise` is how much of each cost may be rounding."""
    model = replace(model, cost=np.where(np.abs(model.cost) <= noise, 0.0, model.cost))
    model = model.padded(max(len(model.row_lower), 1), max(len(model.cost), 1))
    noise = np.resize(noise, len(model.cost)) if len(noise) else np.zeros(1)
    return by_highs(model, Solution(-math.inf, math.inf, None), Request(), noise).bound


def proven_sum(terms: list[float], hidden: float) -> float:
    """Less its rounding. `hidden` is the size of what has cancelled within the terms."""
    total = sum(map(float, terms))
    if not math.isfinite(total):
        return -math.inf if math.isnan(total) else total
    return math.fsum(terms) - cancellation(float(np.abs(terms).sum()) + hidden)


def lagrangian(model: LinearModel, relaxed: Flags, multipliers: Floats) -> float:
    """A multiplier of the wrong sign meets an infinite limit, and proves nothing."""
    coupling, rest = model.part(np.flatnonzero(relaxed)), model.part(np.flatnonzero(~relaxed))
    limit = np.where(multipliers > 0, coupling.row_lower, coupling.row_upper)
    terms = [model.constant, *(multipliers * np.where(multipliers == 0, 0.0, limit))]
    cost = model.cost - multipliers @ coupling.matrix
    blurred = np.abs(multipliers) + 1e-3 * np.abs(multipliers).max(initial=0.0)
    noise = rounding(np.abs(model.cost) + blurred @ coupling.absolute_matrix, model.typical_cost)
    cost[np.abs(cost) <= noise] = 0.0
    rest = replace(rest, cost=cost)
    blocks = connect(rest, np.ones(len(rest.row_lower), bool), rest.lower < rest.upper)
    in_rows = np.unique(blocks.of_row[blocks.of_row >= 0])
    lone = ~np.isin(blocks.of_column, in_rows) & (cost != 0)
    lower = np.where(rest.integer, np.ceil(rest.lower - 1e-9), rest.lower)
    upper = np.where(rest.integer, np.floor(rest.upper + 1e-9), rest.upper)
    terms += list(cost[lone] * np.where(cost > 0, lower, upper)[lone])
    for block in in_rows.tolist():
        columns = blocks.columns(block)
        terms.append(least(rest.part(blocks.rows(block), columns), noise[columns]))
    reach = np.maximum(np.abs(lower), np.abs(upper)).clip(max=1.0)
    return proven_sum(terms, float(np.abs(multipliers) @ coupling.absolute_matrix @ reach))


def check_relaxation(findings: Findings, model: LinearModel) -> None:
    """The model has any copies that a decomposition has made."""
    saved = findings.saved
    names = {model.row_name(row): row for row in range(len(model.row_lower))}
    relaxed, multipliers = np.zeros(len(model.row_lower), bool), np.zeros(len(model.row_lower))
    for name, value in saved["multipliers"].items():
        relaxed[names[name]], multipliers[names[name]] = True, model.sign * value
    proven = lagrangian(model, relaxed, numbers(multipliers[relaxed]))
    findings.check_bound(proven, model.cost_floor, BRANCHING if saved["branch_nodes"] else None)


def check_values(findings: Findings, model: LinearModel, values: dict[str, Any]) -> None:
    """A saved solution lists its nonzeros by name."""
    places = {model.column_name(column): column for column in range(len(model.cost))}
    x, fault = np.zeros(len(model.cost)), None
    for name, value in zip(values, numbers(list(values.values())), strict=True):
        if name in places:
            x[places[name]] = value
        else:
            fault = f"the model, which has no variable {name}"
    fault = violation(model, x) or fault
    findings.check_solution(model.constant + float(model.cost @ x), fault, model.cost_floor)

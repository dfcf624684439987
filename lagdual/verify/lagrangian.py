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


def cost_noise(sizes: Floats, typical: float) -> Floats:
    """The rounding error of costs summed from terms this large, capped to hide no real cost."""
    return np.minimum(1e-9 * sizes, 1e-6 * typical)


def proven_minimum(model: LinearModel, noise: Floats) -> float:
    """HiGHS's lower bound on a model. A cost within its rounding error `noise` counts as zero."""
    model = replace(model, cost=np.where(np.abs(model.cost) <= noise, 0.0, model.cost))
    model = model.padded(max(len(model.row_lower), 1), max(len(model.cost), 1))
    noise = np.resize(noise, len(model.cost)) if len(noise) else np.zeros(1)
    return by_highs(model, Solution(-math.inf, math.inf, None), Request(), noise).bound


def proven_sum(terms: list[float], cancelled: float) -> float:
    """The sum minus its rounding error. `cancelled` is the size of what cancelled in the terms."""
    total = sum(map(float, terms))
    if not math.isfinite(total):
        return -math.inf if math.isnan(total) else total
    return math.fsum(terms) - cancellation(float(np.abs(terms).sum()) + cancelled)


def lagrangian(model: LinearModel, relaxed: Flags, multipliers: Floats) -> float:
    """L(λ) = λᵀb + min (c − Aᵀλ)ᵀx over the blocks. A multiplier of the wrong sign gives -inf."""
    coupling, rest = model.part(np.flatnonzero(relaxed)), model.part(np.flatnonzero(~relaxed))
    limit = np.where(multipliers > 0, coupling.row_lower, coupling.row_upper)
    terms = [model.constant, *(multipliers * np.where(multipliers == 0, 0.0, limit))]
    cost = model.cost - multipliers @ coupling.matrix
    magnitudes = np.abs(multipliers) + 1e-3 * np.abs(multipliers).max(initial=0.0)
    noise = cost_noise(
        np.abs(model.cost) + magnitudes @ coupling.absolute_matrix, model.typical_cost
    )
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
        terms.append(proven_minimum(rest.part(blocks.rows(block), columns), noise[columns]))
    x_size = np.maximum(np.abs(lower), np.abs(upper)).clip(max=1.0)
    return proven_sum(terms, float(np.abs(multipliers) @ coupling.absolute_matrix @ x_size))


def check_relaxation(findings: Findings, model: LinearModel) -> None:
    """Check the saved bound. `model` must include any copies that a decomposition has made."""
    saved = findings.saved
    names = {model.row_name(row): row for row in range(len(model.row_lower))}
    relaxed, multipliers = np.zeros(len(model.row_lower), bool), np.zeros(len(model.row_lower))
    for name, value in saved["multipliers"].items():
        relaxed[names[name]], multipliers[names[name]] = True, model.sign * value
    proven = lagrangian(model, relaxed, numbers(multipliers[relaxed]))
    findings.check_bound(proven, model.cost_floor, BRANCHING if saved["branch_nodes"] else None)


def check_values(findings: Findings, model: LinearModel, values: dict[str, Any]) -> None:
    """Check a saved solution, which lists its nonzero values by name."""
    places = {model.column_name(column): column for column in range(len(model.cost))}
    x, fault = np.zeros(len(model.cost)), None
    for name, value in zip(values, numbers(list(values.values())), strict=True):
        if name in places:
            x[places[name]] = value
        else:
            fault = f"the model, which has no variable {name}"
    fault = violation(model, x) or fault
    findings.check_solution(model.constant + float(model.cost @ x), fault, model.cost_floor)

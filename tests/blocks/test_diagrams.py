"""Decision diagrams against brute force, alone and in the tree."""

import itertools

import numpy as np
import pyomo.environ as pyo
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

import lagdual as ld
from lagdual.blocks import diagram as compiling
from lagdual.blocks.diagram import DiagramCompiler
from lagdual.blocks.diagram_blocks import DiagramBlocks
from lagdual.blocks.pricing_round import PricingRound
from lagdual.model.block_models import BlockModels
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition

SEEDS = st.integers(0, 10**6)


def random_block(rng):
    """Ranges, equalities, decimal data, large coefficients, and variables that cannot be zero."""
    width, height = rng.integers(2, 9), rng.integers(1, 7)
    lower = rng.choice([0.0, 0, 0, -1, 1], width)
    upper = lower + rng.choice([1, 1, 2], width)
    matrix = rng.integers(-4, 5, (height, width)) * (rng.random((height, width)) < 0.6)
    matrix[np.arange(height), rng.integers(width, size=height)] = 3
    matrix[rng.integers(height, size=width), np.arange(width)] = -2
    unit = rng.choice([1, 1, 0.1, 1 / 3, 1e6], height)
    at = matrix @ rng.integers(lower, upper + 1) + (rng.random(height) < 0.1)
    low = np.where(rng.random(height) < 0.4, -np.inf, at - rng.integers(0, 4, height))
    high = np.where(rng.random(height) < 0.3, np.inf, at + rng.integers(0, 4, height))
    points = np.array([*itertools.product(*map(np.arange, lower, upper + 1))])
    points = points[((low <= points @ matrix.T) & (points @ matrix.T <= high)).all(axis=1)]
    rows = sp.csr_array(matrix * unit[:, None]), low * unit, high * unit
    return LinearModel(np.zeros(width), *rows, lower, upper, np.ones(width, bool)), points


def compiled(model):
    one_block = Partition(1, *(np.zeros(size, int) for size in model.matrix.shape[::-1]))
    return DiagramCompiler().of_block(BlockModels(model, one_block), 0)


def paths(diagram, width):
    graph, found = diagram.graph, [[np.zeros(width)]]
    for node in range(1, len(graph.level)):
        step = np.eye(width)[diagram.columns[graph.level[node]]]
        arcs = range(graph.first_arc[node], graph.first_arc[node + 1])
        found.append([x + graph.value[arc] * step for arc in arcs for x in found[graph.child[arc]]])
    return [] if diagram.is_empty else sorted(map(tuple, found[-1]))


@given(SEEDS)
def test_the_paths_are_exactly_the_solutions(seed):
    model, points = random_block(np.random.default_rng(seed))
    assert paths(compiled(model), len(model.cost)) == sorted(map(tuple, points))


@given(SEEDS)
def test_new_bounds_keep_exactly_the_solutions_within_them(seed):
    rng = np.random.default_rng(seed)
    model, points = random_block(rng)
    if (diagram := compiled(model)).is_empty:
        return
    width, order = len(model.cost), diagram.columns
    lower = model.lower + (rng.random(width) < 0.2)
    upper = np.maximum(model.upper - (rng.random(width) < 0.2), lower)
    points = points[((lower <= points) & (points <= upper)).all(axis=1)]
    found = paths(diagram.restricted(lower[order], upper[order], order), width)
    assert sorted(tuple(np.where(lower == upper, lower, x)) for x in found) == sorted(
        map(tuple, points)
    )


@given(SEEDS)
def test_prices_and_reduced_costs_of_several_blocks(seed):
    rng = np.random.default_rng(seed)
    blocks = [each for each in (random_block(rng) for _ in range(6)) if len(each[1])]
    starts = np.cumsum([0, *(len(model.cost) for model, _ in blocks)])
    diagrams = [compiled(model) for model, _ in blocks]
    diagrams = [d._replace(columns=d.columns + at) for d, at in zip(diagrams, starts, strict=False)]
    solver, cost = DiagramBlocks(np.arange(len(blocks)), diagrams), rng.normal(size=starts[-1])
    pricing = PricingRound(
        cost, None, 0.0, np.inf, 0 * cost, np.zeros(len(blocks), bool), np.zeros(6)
    )
    solver.solve(pricing)
    change = solver.costs_of_change(cost)[np.argsort(solver.columns)]
    for (_, points), own in zip(blocks, map(slice, starts, starts[1:]), strict=True):
        values = points @ cost[own]
        assert np.array_equal(pricing.x[own], points[values.argmin()])
        others = np.where(points != pricing.x[own], values[:, None], np.inf).min(axis=0)
        assert change[own] == pytest.approx(others - values.min())


def shifts(seed):
    """Workers with rules on their runs of days. Some are identical, and some days are fixed."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    workers, days = range(3), range(14)
    dislike, need = rng.integers(0, 9, (3, len(days))), rng.integers(1, 3, len(days)).tolist()
    dislike[1] = dislike[0] if seed % 2 else dislike[1]
    m.on, m.rules = pyo.Var(workers, days, domain=pyo.Binary), pyo.ConstraintList()
    m.short = pyo.Var(days, bounds=(0, 3), domain=pyo.Integers if seed % 3 else pyo.Reals)
    for w in workers:
        m.rules.add((6, sum(m.on[w, :]), 8))
        for d in days[1:-1]:
            m.rules.add(m.on[w, d] <= m.on[w, d - 1] + m.on[w, d + 1])
        for d in days[:-3]:
            m.rules.add(sum(m.on[w, d + k] for k in range(4)) <= 3)
    m.on[2, int(rng.integers(len(days)))].fix(0)
    weight = [2, 2, 1]
    m.cover = pyo.Constraint(
        days,
        rule=lambda m, d: (
            sum(weight[w] * m.on[w, d] for w in workers) + m.short[d] >= 1.5 * need[d]
        ),
    )
    paid = sum(int(dislike[key]) * on for key, on in m.on.items())
    m.cost = pyo.Objective(expr=paid + 7 * sum(m.short.values()))
    return m


@pytest.mark.parametrize("seed", range(6))
def test_branch_and_price_on_diagrams_agrees_with_highs(seed):
    model = shifts(seed)
    result = ld.relax(model, model.cover).solve(branch=True, heuristics=seed > 3)
    truth = pyo.SolverFactory("appsi_highs").solve(model, options={"mip_rel_gap": 0})
    assert "decision diagram" in [use.oracle for use in result.oracles]
    assert (result.status, result.branch_nodes > 1) == ("optimal", True)
    assert result.objective == pytest.approx(truth.problem.upper_bound)


def test_a_block_that_is_too_wide_is_left_to_the_mip_solver(monkeypatch):
    model = shifts(0)
    usual = ld.relax(model, model.cover).solve(heuristics=False)
    monkeypatch.setattr(compiling, "_OPERATIONS", (100,))
    result = ld.relax(model, model.cover).solve(heuristics=False)
    assert "MIP" in [use.oracle for use in result.oracles]
    assert result.bound == pytest.approx(usual.bound, 1e-5)

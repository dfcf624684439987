"""The path oracle against flows solved whole and against NetworkX, and what it leaves to others."""

import math
from dataclasses import replace
from itertools import pairwise

import networkx as nx
import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, milp

from lagdual.blocks import shortest_path
from lagdual.blocks.general import GeneralBlock
from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.status import Terminated
from lagdual.lagrangian.blocks import Blocks
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect

seeds = st.integers(0, 10**6)
INF = math.inf
PATH = "shortest path"
# From 0 to 3 by 1 or 2, with a cycle between those.
DIAMOND = [(0, 1), (0, 2), (1, 2), (2, 1), (1, 3), (2, 3)]


def flow_model(arcs, source, sink, amount=1.0, upper=INF, integer=False):
    arcs, count = np.array(arcs), len(arcs)
    entries = np.tile([1.0, -1.0], count), (arcs.ravel(), np.repeat(np.arange(count), 2))
    supply = np.zeros(arcs.max() + 1)
    supply[[source, sink]] = amount, -amount
    bounds = np.zeros(count), np.full(count, upper, float), np.full(count, integer)
    return LinearModel(np.zeros(count), sp.csr_array(entries), supply, supply, *bounds)


def disguised(model, rng):
    """The rows shuffled, scaled and negated, and perhaps one left out."""
    model = model.part(rng.permutation(len(model.row_lower))[rng.integers(2) :])
    scale = rng.choice([1, -1, 0.1, -3.7, 1e3], len(model.row_lower))
    matrix, limit = sp.csr_array(sp.diags_array(scale) @ model.matrix), scale * model.row_lower
    return replace(model, matrix=matrix, row_lower=limit, row_upper=limit)


def side_by_side(models):
    names = "cost", "row_lower", "row_upper", "lower", "upper", "integer"
    arrays = {name: np.concatenate([getattr(model, name) for model in models]) for name in names}
    return LinearModel(matrix=sp.csr_array(sp.block_diag([m.matrix for m in models])), **arrays)


def random_arcs(rng, nodes, extra):
    """Some route leads from the first node to the last. Arcs may be parallel."""
    route = [0, *rng.permutation(np.arange(1, nodes - 1))[: rng.integers(nodes - 1)], nodes - 1]
    others = [rng.choice(nodes, 2, replace=False) for _ in range(extra)]
    return rng.permutation([*pairwise(route), *others])


def random_flow(rng):
    nodes, integer = int(rng.integers(3, 12)), bool(rng.integers(2))
    arcs = random_arcs(rng, nodes, rng.integers(nodes, 4 * nodes))
    amount = rng.choice([1, 3] if integer else [1, 0.3, 70])
    upper = rng.choice([amount, amount + 1, 2 * amount], len(arcs))
    return disguised(flow_model(arcs, 0, nodes - 1, amount, upper, integer), rng), arcs


def new_round(cost, blocks):
    answers = np.zeros(len(cost)), np.zeros(blocks, bool), np.zeros(blocks)
    return PricingRound(np.array(cost, float), np.zeros(len(cost)), 0.0, INF, *answers)


def blocks_of(model):
    return Blocks(model, np.zeros(len(model.row_lower), bool), [])


class Direct:
    """The oracle on a model that nothing has tightened, with a count of its fallbacks."""

    def __init__(self, model):
        rows = np.ones(len(model.row_lower), bool)
        self.model, self.partition = model, connect(model, rows, model.lower < model.upper)
        everything = np.ones(self.partition.count, bool)
        self.oracle = shortest_path.recognize_paths(model, self.partition, everything, self.general)
        assert everything.all()
        self.fallbacks = []

    def general(self, block):
        self.fallbacks.append(block)
        columns = self.partition.columns(block)
        return GeneralBlock(block, columns, self.model.part(self.partition.rows(block), columns))

    def solve(self, cost):
        pricing = new_round(cost, self.partition.count)
        self.oracle.solve(pricing)
        return pricing


def optimum(model, cost):
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    bounds, exact = (model.lower, model.upper), {"mip_rel_gap": 0}
    return milp(cost, constraints=rows, bounds=bounds, integrality=model.integer, options=exact).fun


@given(seed=seeds)
def test_flows_are_solved_exactly_at_any_costs(seed):
    rng = np.random.default_rng(seed)
    models, arcs = zip(*(random_flow(rng) for _ in range(3)), strict=True)
    model, arcs = side_by_side(models), np.concatenate(arcs)
    blocks, count, height = blocks_of(model), len(arcs), 5 * rng.normal(size=arcs.max() + 1)
    pricing = new_round(model.cost, blocks.partition.count)
    for cost in (
        rng.random(count),
        rng.random(count) + height[arcs[:, 0]] - height[arcs[:, 1]],  # no negative cycle
        rng.random(count) - 0.2,
        rng.integers(-1, 3, count) * 1.0,
        np.zeros(count),
    ):
        pricing.cost = cost
        for oracle in blocks.oracles:
            oracle.solve(pricing)
        assert pricing.solved.all()
        assert not (model.broken_rows(pricing.x).any() or model.broken_columns(pricing.x).any())
        found = cost @ pricing.x, cost @ pricing.x - pricing.loss.sum()
        assert found == pytest.approx((optimum(model, cost),) * 2, abs=1e-5)


@given(seed=seeds, negative=st.booleans(), upper=st.sampled_from([2.5, INF]))
def test_lengths_agree_with_networkx_without_a_fallback(seed, negative, upper):
    rng = np.random.default_rng(seed)
    arcs = np.vstack([random_arcs(rng, 60, 200), [(i, (i + 1) % 60) for i in range(60)]])
    height = negative * rng.integers(50, size=60)
    cost = rng.integers(0, 20, len(arcs)) + height[arcs[:, 0]] - height[arcs[:, 1]]
    graph = nx.MultiDiGraph()
    graph.add_weighted_edges_from(np.column_stack([arcs, cost]).tolist())
    direct = Direct(disguised(flow_model(arcs, 0, 59, 2.5, upper), rng))
    length = nx.bellman_ford_path_length(graph, 0, 59)
    assert cost @ direct.solve(cost).x == pytest.approx(2.5 * length)
    assert not direct.fallbacks


@pytest.mark.parametrize(("upper", "integer"), [(3, False), (3, True), (6, True), (INF, True)])
def test_a_path_is_recognized_after_tightening(upper, integer):
    """The only arcs out of the source and into the sink get fixed, or get lower bounds."""
    core = [(i, j) for i in range(1, 6) for j in range(1, 6) if i != j]
    model = flow_model([(0, 1), (2, 0), (5, 6), (6, 3), (4, 7), *core], 0, 6, 3, upper, integer)
    assert PATH in blocks_of(model).kind


@pytest.mark.parametrize(
    ("arcs", "cost", "least"),
    [
        (DIAMOND, [1, 5, -2, 1, 5, 1], -1),
        ([*DIAMOND, (4, 5), (5, 4), (5, 3)], [1, 1, 1, 1, 1, 1, -2, 1, 1], 0),
        ([*DIAMOND, (4, 5), (5, 4), (3, 5)], [1, 1, 1, 1, 1, 1, -2, 1, 1], 0),
    ],
    ids=["on the path", "out of the source's reach", "beyond the sink"],
)
def test_a_negative_cycle_carries_flow(arcs, cost, least):
    direct = Direct(flow_model(arcs, 0, 3, upper=2))
    assert direct.solve(cost).x @ cost == pytest.approx(least)
    assert direct.solve(np.ones(len(arcs))).x.sum() == 2
    assert Direct(flow_model(arcs, 0, 3)).solve(cost).rays


def test_a_path_that_a_lower_bound_narrows_is_not_taken():
    model = flow_model([*DIAMOND, (1, 0)], 0, 3, amount=2, upper=2)
    # One unit must circle from 0 to 1 and back, so only one more fits on the first arc.
    model.lower[[0, 6]] = 1
    cost = np.array([1, 5, 1, 1, 1, 1, 1])
    assert Direct(model).solve(cost).x @ cost == pytest.approx(optimum(model, cost))


@pytest.mark.parametrize("cost", [1, -1])
def test_an_unreachable_sink_is_infeasible(cost):
    direct = Direct(flow_model(DIAMOND, 3, 0, upper=1))
    with pytest.raises(Terminated, match="No point satisfies"):
        direct.solve([cost, 1, 1, 1, 1, 1])


def with_entry(model, row, column, value):
    matrix = model.matrix.toarray()
    matrix[row, column] = value
    return replace(model, matrix=sp.csr_array(matrix))


def with_supply(model, *supply):
    return replace(model, row_lower=np.array(supply, float), row_upper=np.array(supply, float))


PLAIN = flow_model(DIAMOND, 0, 3)
NO_PATHS = {
    "a gain": with_entry(PLAIN, 1, 0, -0.999999),
    "an arc that leaves two nodes": with_entry(PLAIN, 2, 2, 1),
    "an arc with three ends": with_entry(PLAIN, 3, 0, 1),
    "an inequality": replace(PLAIN, row_upper=PLAIN.row_upper + np.eye(4)[1]),
    "a free arc": replace(PLAIN, lower=np.array([0, 0, -INF, 0, 0, 0])),
    "a narrow arc": flow_model(DIAMOND, 0, 3, 2, upper=[2, 2, 2, 2, 1.999, 2]),
    "a fraction on integers": flow_model(DIAMOND, 0, 3, 1.5, integer=True),
    "two sinks": with_supply(PLAIN, 2, -1, 0, -1),
    "two sinks, one left out": with_supply(PLAIN, 2, -1, 0, -1).part(np.arange(3)),
    "two sources": with_supply(PLAIN, 1, 0, 0, 1),
    "a circulation": with_supply(PLAIN, 0, 0, 0, 0),
}


@pytest.mark.parametrize("name", NO_PATHS)
def test_other_blocks_are_left_alone(name):
    assert Direct(NO_PATHS[name]).oracle is None
    direct = Direct(side_by_side([NO_PATHS[name], PLAIN, NO_PATHS[name]]))
    assert direct.oracle.blocks.tolist() == [1]
    assert direct.solve(np.tile([1, 5, 1, 1, 5, 1], 3)).x.nonzero()[0].tolist() == [6, 8, 11]

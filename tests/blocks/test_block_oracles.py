"""Each block oracle against a MIP solved whole, and which oracle each shape gets."""

import itertools
import math
import os
import signal
import threading
import time

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

from lagdual.blocks import one_row
from lagdual.blocks.pricing_round import PricingRound
from lagdual.lagrangian.blocks import Blocks
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solve_mip
from tests import truth
from tests.truth import make_part

seeds = st.integers(0, 10**6)
INF = math.inf


def as_model(part):
    limits = (np.array(side) for side in part[1:])
    return LinearModel(np.zeros(len(part.lower)), sp.csr_array(part.rows), *limits)


def blocks_of(part):
    return Blocks(as_model(part), np.zeros(len(part.rows), bool), [])


def solve(blocks, cost, accuracy=0.0, seconds=INF):
    """The solution and the proven bound."""
    count, deadline = blocks.partition.count, time.perf_counter() + seconds
    answers = np.zeros(len(cost)), np.zeros(count, bool), np.zeros(count)
    pricing = PricingRound(cost, np.zeros(len(cost)), accuracy, deadline, *answers)
    for oracle in blocks.oracles:
        oracle.solve(pricing)
    assert not pricing.solved.all() or blocks.feasible(pricing.x).all()
    return pricing.x, cost @ pricing.x - pricing.loss.sum()


def optimum(part, cost):
    nothing = np.zeros((0, len(cost))), np.zeros(0), np.zeros(0)
    return truth.whole_optimum(truth.Instance([part], cost, *nothing))


@pytest.mark.parametrize("shape", truth.BOUNDED_SHAPES)
@given(seed=seeds)
@example(seed=237)  # An optimum of zero, for which no scale of the costs seems fine enough.
def test_each_shape_is_solved_exactly(shape, seed):
    rng = np.random.default_rng(seed)
    part, _ = truth.random_part(rng, shape)
    blocks = blocks_of(part)
    for cost in (rng.normal(size=len(part.lower)), rng.integers(-1, 2, len(part.lower)) * 1.0):
        x, bound = solve(blocks, cost)
        assert (cost @ x, bound) == pytest.approx((optimum(part, cost),) * 2, abs=1e-5)


def best_by_table(weights, profits, capacity):
    table = np.zeros(capacity + 1)
    for weight, profit in zip(weights, profits, strict=True):
        if weight <= capacity:
            table[weight:] = np.maximum(table[weight:], table[:-weight] + profit)
    return table[-1]


@given(seeds, st.sampled_from([0.0, 0.1, 5.0, 100.0]), st.sampled_from([1.0, 0.1, 1 / 3]))
def test_larger_knapsacks_against_the_textbook_table(seed, spread, unit):
    rng = np.random.default_rng(seed)
    weights, counts = rng.integers(1, rng.choice([20, 200]), 60), rng.choice([1, 1, 1, 5], 60)
    profits = weights + rng.choice([0, 20]) + spread * rng.normal(size=60)
    capacity = int(rng.uniform(0.05, 0.9) * weights.sum())
    blocks = blocks_of(make_part(unit * weights, -INF, unit * capacity, 0, counts, True))
    x, bound = solve(blocks, -profits)
    best = best_by_table(np.repeat(weights, counts), np.repeat(profits, counts), capacity)
    assert (profits @ x, -bound) == pytest.approx((best, best), rel=1e-11)


@pytest.mark.parametrize("shape", ["real knapsack", "integer knapsack", "switched", "choice"])
@given(seed=seeds)
def test_the_last_solution_does_not_prune_a_better_one(shape, seed):
    rng = np.random.default_rng(seed)
    part, _ = truth.random_part(rng, shape)
    blocks, cost = blocks_of(part), rng.normal(size=len(part.lower))
    count = blocks.partition.count
    x, solved = np.zeros(len(cost)), np.zeros(count, bool)
    for _ in range(3):
        cost = cost + 0.5 * rng.normal(size=len(cost))
        pricing = PricingRound(cost, None, 0.0, INF, x, solved, np.zeros(count))
        for oracle in blocks.oracles:
            oracle.solve(pricing)
        assert (cost @ x, pricing.loss.sum()) == pytest.approx((optimum(part, cost), 0), abs=1e-5)


def subset_sum(items, seed=0):
    weights = np.random.default_rng(seed).uniform(1, 2, items)
    return make_part(weights, -INF, weights.sum() / 2, 0, 1, True), -weights


def test_a_knapsack_with_too_many_states_goes_to_highs(monkeypatch):
    monkeypatch.setattr(one_row, "_USUAL_ROOM", (4, 4))
    monkeypatch.setattr(one_row, "_MOST_ROOM", (8, 8))
    part, cost = subset_sum(10)
    totals = np.array(list(itertools.product([0, 1], repeat=10))) @ -cost
    blocks = blocks_of(part)
    x, bound = solve(blocks, cost)
    assert blocks.costly
    assert (-cost @ x, -bound) == pytest.approx((totals[totals <= part.high].max(),) * 2)


def test_a_hard_knapsack_uses_the_error_that_it_is_allowed():
    part, cost = subset_sum(200)
    blocks = blocks_of(part)
    x, bound = solve(blocks, cost, accuracy=1e-3)
    assert not blocks.costly and bound <= -part.high[0] + 1e-9 and cost @ x - bound <= 1e-3


LINKS = np.hstack([np.eye(3), -np.ones((3, 1))])


@pytest.mark.parametrize(
    ("kind", "part"),
    [
        ("lone variable", make_part([[2, 0], [1, 1]], -INF, [1, 5], 0, 1, False)),
        ("knapsack", make_part([2, 3, 4], -INF, 5, 0, 1, True)),
        ("knapsack", make_part([0.2, 0.31, 0.4], -INF, 5, 0, INF, True)),
        ("knapsack", make_part([2, 3, 4], 5, INF, 0, 3, True)),
        ("continuous knapsack", make_part([2, 3, 4], 5, 5, 0, INF, False)),
        ("choice row", make_part([1, 1, 1], 1, 1, 0, 1, True)),
        ("choice row", make_part([3, 3, 3], -INF, 7, 0, 1, True)),
        ("switched bounds", make_part(LINKS, -INF, 0, 0, 1, True)),
        (
            "switched bounds",
            make_part([[1, -9], [1, -2]], [-INF, 0], [0, INF], 0, [INF, 1], [0, 1]),
        ),
        ("switched knapsack", make_part([[2, 3, 4, -5], *LINKS], -INF, 0, 0, 1, True)),
        (
            "switched choice row",
            make_part([[1, 1, 1, -1], *LINKS], [0, *[-INF] * 3], 0, 0, 1, True),
        ),
        ("switched continuous knapsack", make_part([2, 3, 4, -5], -INF, 0, 0, 1, [0, 0, 0, 1])),
        ("decision diagram", make_part([[2, 3, 4], [4, 3, 2]], -INF, 9, 0, 3, True)),
        ("LP", make_part([[2, 3, 4], [4, 3, 2]], -INF, 5, 0, 1, False)),
        ("decision diagram", make_part([[2, 3, 4], [4, 3, 2]], -INF, 500, 0, 99, True)),
        ("MIP", make_part([[2, 3, 4], [4, 3, 2]], -INF, 500, 0, 99, [1, 1, 0])),
    ],
)
def test_shapes_are_recognized(kind, part):
    blocks = blocks_of(part)
    assert set(blocks.kind) == {kind}
    for cost in np.random.default_rng(0).normal(size=(5, len(part.lower))):
        assert solve(blocks, cost)[1] == pytest.approx(optimum(part, cost), abs=1e-5)


def multi_knapsack(rows, items):
    rng = np.random.default_rng(0)
    weights = rng.integers(1, 1000, (rows, items))
    part = make_part(weights, -INF, weights.sum(axis=1) // 2, 0, 1, True)
    return part, -(weights.mean(axis=0) + 500 * rng.random(items))


@pytest.mark.parametrize("accuracy", [0.0, 30.0, 1000.0])
def test_a_mip_stopped_early_gives_only_its_dual_bound(accuracy):
    part, cost = multi_knapsack(4, 25)
    x, bound = solve(blocks_of(part), cost, accuracy)
    assert bound - 1e-6 <= optimum(part, cost) <= cost @ x + 1e-6 <= bound + accuracy + 1e-5


@pytest.mark.parametrize("seconds", [0.0, 0.002, 0.3])
def test_a_mip_out_of_time_gives_a_true_bound(seconds):
    part, cost = multi_knapsack(30, 250)
    blocks = blocks_of(part)
    x, _ = solve(blocks, cost, accuracy=0.02 * abs(cost).sum())
    assert solve(blocks, cost, seconds=seconds)[1] < cost @ x


def test_no_solve_times_out_because_of_earlier_ones():
    part, cost = multi_knapsack(30, 250)
    program, rng = LinearProgram(as_model(part)), np.random.default_rng(0)
    began = time.perf_counter()
    while time.perf_counter() - began < 1.5:
        program.set_cost(cost * rng.random(250))
        assert program.solve(time_left=0.5) is SolverStatus.OPTIMAL


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_ends_a_long_mip():
    part, cost = multi_knapsack(30, 250)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.3, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solve_mip(as_model(part), cost)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler


def test_highs_prints_nothing(capfd):
    for seed in range(30):
        part, _ = truth.random_part(np.random.default_rng(seed), "mixed")
        assert solve_mip(as_model(part), -np.ones(len(part.lower))).outcome is SolverStatus.OPTIMAL
    assert capfd.readouterr() == ("", "")


@given(seeds)
def test_blocks_are_the_connected_components(seed):
    rng = np.random.default_rng(seed)
    rows = rng.random((25, 40)) < rng.uniform(0.01, 0.08)
    model = as_model(make_part(rows, 0, 1, 0, 1, False))
    partition = connect(model, np.ones(25, bool), np.ones(40, bool))
    count, labels = connected_components(sp.csr_array(rows.T @ rows), directed=False)
    assert (partition.count, partition.of_column.tolist()) == (count, labels.tolist())
    assert (partition.of_row == np.where(rows.any(axis=1), labels[rows.argmax(axis=1)], -1)).all()

"""Stable sets and knapsacks with conflicts under branching decisions, against enumeration."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st

from lagdual.blocks.conflicts import recognize_conflicts
from lagdual.blocks.restricted import Bonus, Decisions, Question, price_with_decisions
from lagdual.model.linear import LinearModel

WIDTH = 9
POINTS = np.array([*itertools.product((0.0, 1.0), repeat=WIDTH)])


def random_block(rng, has_capacity, has_switch):
    """Its rows and columns are shuffled, and its rows are scaled and turned round."""
    rows, limits = [], []
    for _ in range(rng.integers(3, 9)):
        rows.append(np.isin(np.arange(WIDTH), 1 + rng.choice(WIDTH - 1, rng.integers(2, 4), False)))
        limits.append(1.0)
    if has_capacity or has_switch:
        weight = np.r_[0, rng.integers(2, 9, WIDTH - 1)] * rng.choice([1, 0.37])
        rows.append(weight)
        limits.append(weight.sum() * (0.45 if has_capacity else 1))
    matrix, limits = np.array(rows, float), np.array(limits)
    if has_switch:
        matrix[:, 0], limits = -limits, 0 * limits
    scale = rng.choice([1, -1, 4, -0.5], len(limits))
    lower, upper = np.where(
        scale > 0, [-np.inf + limits, limits * scale], [limits * scale, np.inf + limits]
    )
    matrix = sp.csr_array((matrix * scale[:, None])[:, rng.permutation(WIDTH)])
    ones = np.ones(WIDTH)
    return LinearModel(0 * ones, matrix, lower, upper, 0 * ones, ones, ones > 0)


@given(st.integers(0, 10**6), st.booleans(), st.booleans())
def test_the_best_solution_under_decisions(seed, has_capacity, has_switch):
    rng = np.random.default_rng(seed)
    block = random_block(rng, has_capacity, has_switch)
    pricer, feasible = recognize_conflicts(block), [not block.broken_rows(x).any() for x in POINTS]
    for _ in range(5):
        cost, pairs = (
            rng.normal(-1, 2, WIDTH),
            [*map(tuple, rng.permutation(WIDTH)[:8].reshape(4, 2))],
        )
        together, apart = pairs[: rng.integers(3)], pairs[rng.integers(2, 5) :]
        box = Decisions(
            1.0 * (rng.random(WIDTH) < 0.08), 1.0 * (rng.random(WIDTH) < 0.92), together, apart
        )
        bonuses = [
            Bonus(rng.choice(WIDTH, 2, False), np.ones(2), rng.normal()) for _ in range(seed % 3)
        ]
        x = POINTS[feasible & ((box.lower <= POINTS) & (box.upper >= POINTS)).all(axis=1)]
        for a, b in together:
            x = x[x[:, a] == x[:, b]]
        for a, b in apart:
            x = x[x[:, a] + x[:, b] <= 1]
        values = x @ cost - sum(each.amount * x[:, each.variables].all(axis=1) for each in bonuses)
        priced = price_with_decisions(pricer, Question(cost, box, wanted=0.0), bonuses)
        assert priced.bound == pytest.approx(values.min(initial=np.inf), abs=1e-8)
        assert all(each in x.tolist() for each in priced.solutions.toarray().tolist())


def test_two_capacities_are_not_taken_for_one():
    matrix, ones = sp.csr_array([[3.0, 4, 5, 2], [5, 2, 3, 4]]), np.ones(4)
    limits = np.full(2, -np.inf), np.full(2, 9.0)
    assert recognize_conflicts(LinearModel(ones, matrix, *limits, 0 * ones, ones, ones > 0)) is None

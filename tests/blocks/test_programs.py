"""The dynamic programs of mixed blocks, against HiGHS."""

from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

from lagdual.blocks.general import GeneralBlock
from lagdual.blocks.pricing_round import PricingRound
from lagdual.lagrangian.blocks import Blocks
from tests.blocks import mixed_blocks as written

LOTS, DIAGRAM = "lot sizing", "mixed decision diagram"
RECOGNIZED = [
    *((written.lot_sizing, form, LOTS) for form in written.LOT_SIZING),
    *((written.intervals, form, DIAGRAM) for form in written.INTERVALS),
    *((written.pieces, form, DIAGRAM) for form in written.PIECES),
]
NEAR_MISSES = [
    *((written.lot_sizing, form) for form in written.NEARLY_LOT_SIZING),
    *((written.intervals, form) for form in written.NEARLY_INTERVALS),
]


def by_highs(model, cost):
    rows = LinearConstraint(model.matrix, model.row_lower, model.row_upper)
    bounds, options = Bounds(model.lower, model.upper), {"mip_rel_gap": 0, "presolve": False}
    return milp(cost, constraints=rows, integrality=model.integer, bounds=bounds, options=options)


def priced(model, costs, accuracy=0.0):
    """The blocks, and for each cost the solution and bound of one round."""
    blocks = Blocks(model, np.zeros(len(model.row_lower), bool))
    x, solved = np.zeros(len(model.cost)), np.zeros(blocks.partition.count, bool)
    answers = []
    for cost in costs:
        loss, noise = np.zeros(len(solved)), 1e-12 * np.abs(cost)
        pricing = PricingRound(cost, noise, accuracy, np.inf, x, solved, loss)
        pricing.solve(blocks.oracles)
        answers.append((x.copy(), -np.inf if pricing.rays else cost @ x - loss.sum()))
    return blocks, answers


@pytest.mark.parametrize(("write", "form", "kind"), RECOGNIZED)
def test_each_form_is_recognized_and_solved_without_the_mip_solver(write, form, kind, monkeypatch):
    monkeypatch.setattr(GeneralBlock, "solve", partial(pytest.fail, "the MIP solver was asked"))
    for seed in range(4):
        model = write(np.random.default_rng(seed), form)
        blocks, [(x, bound)] = priced(model, [model.cost])
        assert kind in blocks.kind and not blocks.costly
        assert model.as_solution(x, 1e-9) is not None
        assert [model.cost @ x, bound] == pytest.approx(
            [by_highs(model, model.cost).fun] * 2, 1e-6, 1e-6
        )


@pytest.mark.parametrize(("write", "form"), [each[:2] for each in RECOGNIZED])
def test_the_answer_does_not_depend_on_what_the_memory_held(write, form, monkeypatch):
    model, empty = write(np.random.default_rng(0), form), np.empty
    [(_, expected)] = priced(model, [model.cost])[1]

    def poisoned(*arguments, **options):
        array = empty(*arguments, **options)
        return array if array.dtype != float else np.full_like(array, np.nan)

    monkeypatch.setattr(np, "empty", poisoned)
    [(x, bound)] = priced(model, [model.cost, model.cost])[1][1:]
    assert [bound, model.cost @ x] == pytest.approx([expected] * 2)


@pytest.mark.parametrize(("write", "form"), [each[:2] for each in RECOGNIZED] + NEAR_MISSES)
@settings(max_examples=max(settings().max_examples // 10, 4))
@given(seed=st.integers(0, 10**6), accuracy=st.sampled_from([0.0, 0.0, 10.0]))
def test_costs_of_any_sign_get_a_solution_and_a_true_bound(write, form, seed, accuracy):
    rng = np.random.default_rng(seed)
    model = write(rng, form)
    if by_highs(model, 0 * model.cost).status != 0:
        return
    sizes = np.abs(model.cost)
    costs = [model.cost + spread * sizes * rng.normal(size=len(sizes)) for spread in (0, 0.3, 1, 1)]
    blocks, answers = priced(model, costs, accuracy)
    for cost, (x, bound) in zip(costs, answers, strict=True):
        if (truth := by_highs(model, cost)).status != 0:
            assert bound == -np.inf
            continue
        error = 1e-6 * (1 + np.abs(cost) @ np.abs(x))
        assert model.as_solution(x, 1e-6) is not None
        assert cost @ x - accuracy * blocks.partition.count - error <= bound <= truth.fun + error

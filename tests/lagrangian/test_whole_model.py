"""HiGHS on the whole model, in turns with the tree."""

import lot_sizing
import numpy as np
import pyomo.environ as pyo
import pytest

import lagdual as ld
from lagdual.lagrangian.search import whole_model
from lagdual.lagrangian.search.heuristics import Heuristics


def knapsacks(seed, sense=pyo.maximize):
    """Every row is relaxed, so the dual is no better than the LP. Also gives the optimum."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    weights, profit = rng.integers(5, 60, (4, 14)), rng.uniform(10, 60, 14).round(seed % 2)
    m.x = pyo.Var(range(14), domain=pyo.Binary)
    m.room = pyo.Constraint(
        range(4), rule=lambda m, i: sum(int(weights[i, j]) * m.x[j] for j in m.x) <= 200
    )
    sign = 1 if sense == pyo.maximize else -1
    m.profit = pyo.Objective(expr=sum(sign * profit[j] * m.x[j] for j in m.x), sense=sense)
    points = np.arange(2**14)[:, None] >> np.arange(14) & 1
    return m, sign * (points @ profit)[(points @ weights.T <= 200).all(axis=1)].max()


@pytest.fixture
def poor_heuristics(monkeypatch):
    """The root gets a solution, from which fixings follow, but seldom the best one."""
    monkeypatch.setattr(Heuristics, "search", Heuristics.rens)


@pytest.mark.parametrize("sense", [pyo.maximize, pyo.minimize])
@pytest.mark.parametrize("seed", range(6))
def test_highs_closes_the_gap_of_a_weak_relaxation(poor_heuristics, seed, sense):
    model, optimum = knapsacks(seed, sense)
    result = ld.relax(model, model.room).solve(branch=True)
    assert (result.status, result.branch_nodes) == ("optimal", 1)
    assert (result.objective, result.bound) == pytest.approx((optimum, optimum))
    assert "HiGHS closed the gap on the whole model" in result.notes[-1]


@pytest.mark.parametrize("seed", range(6))
def test_every_bound_is_true_when_the_turns_are_cut_short(poor_heuristics, monkeypatch, seed):
    monkeypatch.setattr(whole_model, "_LEAST_WORK", 1e-4)
    monkeypatch.setattr(whole_model, "_GROWTH_AHEAD", 1.5)
    model, optimum = knapsacks(seed)
    result = ld.relax(model, model.room).solve(branch=True)
    assert result.objective == pytest.approx(optimum)
    assert min(each.bound for each in result.timeline) >= optimum * (1 - 1e-9)


def test_without_heuristics_the_tree_does_it_all():
    model, optimum = knapsacks(0)
    result = ld.relax(model, model.room).solve(branch=True, heuristics=False)
    assert result.objective == pytest.approx(optimum)
    assert result.branch_nodes > 1 and not any("HiGHS" in note for note in result.notes)


def test_highs_gets_no_turn_that_would_end_inside_the_lp(monkeypatch):
    monkeypatch.setattr("lagdual.lagrangian.start.pivot_work", lambda model: 1e3)
    result = ld.relax(lot_sizing.build("3x8")).solve(branch=True)
    assert result.status == "optimal" and not any("HiGHS" in note for note in result.notes)

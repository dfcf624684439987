"""Blocks that need the MIP solver: early solutions, fix-and-optimize, and the choice of rows."""

import lot_sizing
import network_design
import numpy as np
import pyomo.environ as pyo
import pytest
import rostering

import lagdual as ld
from lagdual.core.run import Run
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.neighbourhoods import RelatedBlocks
from lagdual.lagrangian.structure import choice


@pytest.fixture(autouse=True)
def no_dynamic_programs(monkeypatch):
    monkeypatch.setattr("lagdual.blocks.programs.ProgramCompiler.of_block", lambda *_: None)


def plant(seed, items=4, periods=6):
    """Lot sizing with overtime, so that any setups which meet the demand are feasible."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    items, periods = range(items), range(periods)
    demand = rng.integers(5, 40, (len(items), len(periods))).tolist()
    m.make = pyo.Var(items, periods, bounds=(0, None))
    m.stock = pyo.Var(items, periods, bounds=(0, None))
    m.setup, m.over = pyo.Var(items, periods, domain=pyo.Binary), pyo.Var(periods, bounds=(0, 900))
    m.own = pyo.ConstraintList()
    for i, t in m.make:
        m.own.add((m.stock[i, t - 1] if t else 0) + m.make[i, t] == demand[i][t] + m.stock[i, t])
        m.own.add(m.make[i, t] <= sum(demand[i][t:]) * m.setup[i, t])
    m.hours = pyo.Constraint(
        periods, rule=lambda m, t: sum(m.make[:, t]) + 9 * sum(m.setup[:, t]) <= 120 + m.over[t]
    )
    paid = 90 * sum(m.setup.values()) + sum(m.stock.values()) + 6 * sum(m.over.values())
    m.cost = pyo.Objective(expr=paid)
    return m


def optimum(model):
    solved = pyo.SolverFactory("appsi_highs").solve(model.clone(), options={"mip_rel_gap": 0})
    return solved.problem.upper_bound


@pytest.mark.parametrize("seed", range(3))
def test_a_solution_comes_with_the_first_call(seed):
    model, seen = plant(seed), []
    ld.relax(model, model.hours).solve(callback=seen.append, max_calls=3)
    assert seen[0].bound < optimum(model) <= seen[0].objective + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_fix_and_optimize_improves_a_poor_solution(monkeypatch, seed):
    model, seen = plant(seed), []
    monkeypatch.setattr(Heuristics, "search", Heuristics.improve)
    monkeypatch.setattr("lagdual.lagrangian.search.early_solutions._ROUNDING_FRACTION", -1.0)
    result = ld.relax(model, model.hours).solve(
        solution=pyo.ComponentMap((x, 1) for x in model.setup.values()),
        on_solution=lambda _, value: seen.append(value),
    )
    best = optimum(model)
    assert seen[0] > 1.2 * best and best - 1e-6 <= result.objective <= 1.03 * best


def test_cheap_blocks_are_chosen_over_a_slightly_better_bound():
    result = ld.relax(network_design.build("10x15")).solve(heuristics=False)
    assert "MIP" not in [use.oracle for use in result.oracles]


def test_the_bound_of_the_trial_is_kept(monkeypatch):
    model = lot_sizing.build("6x12")
    trial = ld.relax(model).inspect().candidates[0].bound
    monkeypatch.setattr(choice, "_finalists", lambda candidates: candidates[:1] * 2)
    result = ld.relax(model).solve(max_calls=1, heuristics=False)
    assert result.lp_bound < 0.9 * trial <= result.bound <= optimum(model)


def test_the_time_may_run_out_while_a_neighbourhood_is_drawn(monkeypatch):
    draw = RelatedBlocks.draw_integers

    def draw_until_the_limit(*arguments):
        monkeypatch.setattr(Run, "time_left", 0.0)
        return draw(*arguments)

    monkeypatch.setattr(RelatedBlocks, "draw_integers", draw_until_the_limit)
    monkeypatch.setattr(Heuristics, "search", Heuristics.improve)
    model = plant(0)
    result = ld.relax(model, model.hours).solve()
    assert Run.time_left == 0 and result.bound < optimum(model) <= result.objective + 1e-6


@pytest.mark.parametrize("seed", range(3))
def test_a_rounding_is_repaired_during_the_dual(seed, monkeypatch):
    monkeypatch.setattr("lagdual.lagrangian.search.early_solutions._PATIENCE", 0.0)
    model, seen = rostering.build("8x14", seed), []
    model.missing.domain, trained = pyo.NonNegativeReals, [model.worker[k] for k in range(3)]
    model.trained = pyo.Constraint(
        range(14), rule=lambda m, day: sum(each.on[day, "evening"] for each in trained) >= 1
    )
    relaxation = ld.relax(model, [model.staffing, model.trained])
    result = relaxation.solve(callback=seen.append, max_calls=1, lp_start=False)
    assert seen[0].objective >= result.objective >= result.bound

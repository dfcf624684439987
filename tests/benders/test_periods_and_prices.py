"""Splitting by time and the duals of the whole LP, against that LP."""

import json
import math
import pickle

import energy_system
import facility_location
import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from typer.testing import CliRunner

import lagdual as ld
from lagdual.benders import decompose
from lagdual.benders.subproblem_batch import SubproblemBatch, Visit
from lagdual.cli.main import app, spread_names
from lagdual.core.oracle import Request
from tests.benders.test_decompose import as_one_model
from tests.benders.whole import check_optimal, check_solution, dual_bound, optimum
from tests.stochastic_truth import random_tree

seeds = st.integers(0, 10**6)


def reservoirs(seed, hours=12):
    """Storage, ramps and a row over all hours, in every sense, with some bounds as rows."""
    rng, m = np.random.default_rng(seed), pyo.ConcreteModel()
    m.hours, sign = pyo.RangeSet(hours), rng.choice([-1, 1])
    m.size, m.peak = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(0, None))
    m.buy, m.level = pyo.Var(m.hours), pyo.Var(m.hours, bounds=(0, None))
    m.backup, m.rows = pyo.Var(m.hours, bounds=(0, rng.choice([1, 9]))), pyo.ConstraintList()
    for t in m.hours:
        before = m.level[t - 1] if t > 1 else m.level[hours] if seed % 2 else 2
        m.rows.add(m.level[t] == 0.9 * before + m.buy[t] + m.backup[t] - rng.integers(1, 6))
        for row in m.level[t] <= m.size, m.buy[t] <= m.peak, -2 * m.buy[t] <= 0:
            m.rows.add(row)
        if t > 1 and seed % 3:
            m.rows.add((-2, m.buy[t] - m.buy[t - 1], 2))
    total, limit = sum(m.backup.values()), int(rng.integers(0, hours))
    m.rows.add([total <= limit, total >= limit, total == limit, (1, total, limit + 1)][seed % 4])
    running = sum(rng.uniform(1, 6) * m.buy[t] + 4 * m.backup[t] for t in m.hours)
    m.cost = pyo.Objective(expr=sign * (5 + m.size + 3 * m.peak + running), sense=int(sign))
    return m


@given(seeds, st.integers(1, 6), st.sampled_from(["each", "single", 2]))
def test_named_periods_keep_the_optimum_and_give_its_duals(seed, period, cuts):
    model = reservoirs(seed)
    result = decompose(model, "size", time=model.hours, period=period).solve(cuts=cuts)
    check_optimal(model, result)
    if result.status == "optimal":
        assert list(result.first_stage) == ["size"] and result.subproblems >= 2
        assert dual_bound(model, result.multipliers) == pytest.approx(result.objective, 3e-6)


@given(seeds, st.integers(1, 6))
def test_the_duals_prove_the_bound_whenever_the_run_stops(seed, calls):
    model = reservoirs(seed)
    result = decompose(model, ["size", "peak"], time="hours", period=3).solve(max_calls=calls)
    if (truth := optimum(model)) is not None:
        sign, proven = int(model.cost.sense), dual_bound(model, result.multipliers)
        assert sign * result.bound - 1e-7 <= sign * proven <= sign * truth + 1e-7


@given(seeds, st.booleans())
@settings(max_examples=25)
def test_duals_of_random_lps(seed, complete):
    model = as_one_model(random_tree(seed, 2, complete, most=5, bounded=False))
    if (result := decompose(model, model.first).solve()).status == "optimal":
        assert dual_bound(model, result.multipliers) == pytest.approx(result.bound, 1e-5, 1e-5)


@pytest.mark.parametrize(("cap", "workers"), [(math.inf, 1), (2e5, 2)])
def test_a_long_horizon_is_split_with_nothing_named(cap, workers):
    model = energy_system.build(2, 600, cap)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    split = decompose(model).inspect()
    assert split.first_stage == [each.name for each in model.capacity.values()]
    assert all(name.startswith("level[") for name in split.moved) and len(split.sizes) >= 3
    assert split.spanning == ["emissions"] * (cap < math.inf) and "of level[*]" in repr(split)
    result = decompose(model).solve(tol=1e-4, workers=workers)
    assert result.status == "optimal" and list(result.first_stage) == split.first_stage
    assert any("split by time" in note for note in result.notes)
    check_solution(model, result)
    result.load()
    loaded = {row.name: dual for row, dual in model.dual.items()}
    assert result.bound * (1 - 1e-9) <= dual_bound(model, loaded) <= result.objective
    assert pickle.loads(pickle.dumps(result)).multipliers == loaded


def test_capacities_that_are_not_named_move_to_the_master():
    model = energy_system.build(2, 600)
    model.units = pyo.Var(domain=pyo.NonNegativeIntegers)
    model.modular = pyo.Constraint(expr=model.capacity[0, "gas"] == 400 * model.units)
    assert "capacity[1,wind]" in decompose(model).inspect().moved
    result = decompose(model).solve(tol=1e-3)
    assert (result.status, list(result.first_stage)) == ("optimal", ["units"])
    check_solution(model, result)


def test_hours_that_only_a_cap_ties_share_their_budgets():
    model = energy_system.build(2, 1000, 1e6)
    for variables in model.charge, model.discharge, model.level:
        variables.fix(0)
    split = decompose(model, "capacity").inspect()
    assert (split.moved, split.spanning) == ([], ["emissions"]) and 3 <= len(split.sizes) <= 20
    check_optimal(model, decompose(model, "capacity").solve())


def test_a_model_with_no_order_in_time_is_left_whole():
    model = facility_location.build("50x60")
    model.only_if_open.deactivate()
    assert len(decompose(model).inspect().sizes) == 1


def test_a_short_horizon_keeps_only_its_capacities_first():
    split = decompose(energy_system.build(2, 96)).inspect()
    assert (len(split.first_stage), split.moved, len(split.sizes)) == (10, [], 1)


def test_linking_variables_are_found():
    model = pyo.ConcreteModel()
    model.order, model.sold = pyo.Var(bounds=(0, 99)), pyo.Var(range(6), bounds=lambda _, s: (0, s))
    model.stock = pyo.Constraint(range(6), rule=lambda m, s: m.sold[s] <= m.order)
    model.cost = pyo.Objective(expr=2.5 * model.order - sum(model.sold.values()))
    result = decompose(model).solve()
    assert (result.first_stage, result.objective) == (
        pytest.approx({"order": 3}),
        pytest.approx(-4.5),
    )


def test_integers_are_fixed_for_the_prices():
    model = facility_location.build("5x10")
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    (result := decompose(model).solve()).load()
    model.open.fix()
    assert dual_bound(model, result.multipliers) == pytest.approx(result.objective, 3e-6)
    assert {row.name: dual for row, dual in model.dual.items()} == result.multipliers


def test_a_resumed_run_still_has_its_duals(tmp_path):
    model, path = reservoirs(4), tmp_path / "run.npz"
    problem = decompose(model, "size", time=range(1, 13), period=4)
    problem.solve(max_calls=3, checkpoint=path)
    result = problem.solve(checkpoint=path)
    assert dual_bound(model, result.multipliers) == pytest.approx(optimum(model), 3e-6)
    with pytest.raises(ld.InputError, match="another problem"):
        decompose(model, "size", time="hours", period=3).solve(checkpoint=path)


def test_blocks_indexed_by_time():
    model = pyo.ConcreteModel()
    model.size, model.day = pyo.Var(bounds=(0, 9)), pyo.Block(["mon", "tue", "wed", "thu"])
    before = 0
    for day, price in zip(model.day.values(), [1, 5, 2, 7], strict=True):
        day.buy, day.stock = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, None))
        day.rows = pyo.ConstraintList(
            rule=[day.stock == before + day.buy - 2, day.stock <= model.size]
        )
        day.cost, before = pyo.Expression(expr=price * day.buy), day.stock
    model.cost = pyo.Objective(expr=model.size + sum(day.cost for day in model.day.values()))
    problem = decompose(model, "size", time=list(model.day), period=2)
    assert problem.inspect().moved == ["day[tue].stock"]
    check_optimal(model, problem.solve())


def test_the_command_line_splits_a_file_and_verifies_it(tmp_path):
    model, path, saved = reservoirs(4), str(tmp_path / "m.lp"), tmp_path / "result.json"
    model.write(path, io_options={"symbolic_solver_labels": True})
    split = ["--first-stage", "size", "peak", "--time", "-1", "--period", "4"]

    def run(*words):
        done = CliRunner().invoke(app, spread_names(list(words)))
        assert done.exit_code == 0, done.output
        return done.stdout

    assert len(json.loads(run("inspect", path, *split, "--json"))["sizes"]) >= 3
    run("benders", path, *split, "--output", str(saved))
    content = json.loads(saved.read_text())
    assert content["objective"] == pytest.approx(optimum(model), 3e-6) and content["multipliers"]
    assert "partial" not in run("verify", str(saved))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"period": 4}, "needs the time index"),
        ({"time": "hours", "period": 0}, "period must be"),
        ({"time": "hour"}, "time must be a set"),
        ({"time": "buy"}, "time must be a set"),
        ({"time": 0}, "place of the time index"),
        ({"time": 3}, "no variable of a subproblem has an index at place 3"),
        ({"time": ["mon", "tue"]}, "no variable is indexed by"),
    ],
)
def test_a_bad_time_index_is_named(options, cause):
    with pytest.raises(ld.InputError, match=cause):
        decompose(reservoirs(0), "size", **options).solve()


def test_a_batch_that_has_only_estimated_gives_no_stale_solutions():
    (part,) = decompose(reservoirs(4), "size")._source.read().decomposition.problem.parts
    batch, x = SubproblemBatch([part], [np.zeros(1, int)], False), np.full(1, 9.0)
    batch.evaluate(solved := Visit(1, x, x), Request())
    assert batch.solutions(solved, Request())
    batch.estimate(estimated := Visit(2, x / 2, x))
    assert not batch.solutions(estimated, Request())

"""Counted work steers a run, and the clock only stops it."""

import itertools
import time

import assignment
import facility_location
import lot_sizing
import numpy as np
import pyomo.environ as pyo
import pytest

import lagdual as ld
from lagdual.core.budget import Budget, BudgetSpent, charge, work_left
from tests.applications import servers

RUNS = {
    "heuristics": lambda: ld.relax(assignment.build("5x40")).solve(),
    "tree": lambda: ld.relax(assignment.build("5x50")).solve(branch=True, time_limit=1e6),
    "mip blocks": lambda: ld.relax(lot_sizing.build("3x8")).solve(branch=True, workers=2),
    "dual decomposition": lambda: servers().solve(by="dual", branch=True),
    "benders": lambda: servers().solve(workers=2),
}


def fast_forward(monkeypatch, seconds):
    """Each look at the clock finds it this much further on, as on a very busy machine."""
    real, looks = time.perf_counter, itertools.count()
    monkeypatch.setattr(time, "perf_counter", lambda: real() + seconds * next(looks))


@pytest.mark.parametrize("name", RUNS)
def test_a_busy_machine_gives_the_same_run(name, monkeypatch):
    def course():
        budget, result = Budget(), RUNS[name]()
        saved = result.to_dict() | {"seconds": None, "work": budget.spent}
        return saved, [call.value for call in result.history]

    quiet = course()
    fast_forward(monkeypatch, 0.05)
    assert course() == quiet


def test_the_tightest_budget_is_enforced():
    with Budget(1.0):
        with Budget(5.0) as inner:
            charge(0.25)
            assert (inner.spent, inner.left, work_left()) == (0.25, 4.75, 0.75)
            raise BudgetSpent
        assert work_left() == 0.75
    assert work_left() == np.inf


@pytest.mark.parametrize("size", [3, 14], ids=["tiny", "searched"])
@pytest.mark.parametrize("named", [True, False])
def test_the_time_limit_cuts_the_set_up_short(size, named, monkeypatch):
    model, rng = pyo.ConcreteModel(), np.random.default_rng(0)
    blocks, items = range(300), range(size)
    model.x = pyo.Var(blocks, items, domain=pyo.Binary)
    model.cost = pyo.Objective(expr=-sum(int(rng.integers(1, 99)) * x for x in model.x.values()))
    model.own = pyo.Constraint(
        blocks,
        [0, 1],
        rule=lambda m, b, _: sum(int(rng.integers(9, 30)) * x for x in m.x[b, :]) <= 30,
    )
    model.link = pyo.Constraint(items, rule=lambda m, j: sum(m.x[:, j]) <= 50)
    fast_forward(monkeypatch, 0.1)
    monkeypatch.setattr("lagdual.core.run._BRIEF_WORK", 0.015)
    result = ld.relax(model, model.link if named else None).solve(time_limit=1, branch=True)
    assert (result.status, result.oracle_calls, result.bound) == ("time_limit", 0, -np.inf)
    assert "time limit" in str(result) and result.to_dict()["sense"] == "min"


def test_the_time_limit_cuts_the_reading_short(monkeypatch, tmp_path):
    model = facility_location.build("8x20")
    model.cost.sense = pyo.maximize
    monkeypatch.setattr("lagdual.core.run._BRIEF_WORK", 0.0)
    for problem in ld.relax(model), ld.benders.decompose(model):
        result = problem.solve(time_limit=0)
        assert (result.status, result.bound, result.solution) == ("time_limit", np.inf, None)
        result.save(tmp_path / "result.json")
        result.write_report(tmp_path / "page.html")

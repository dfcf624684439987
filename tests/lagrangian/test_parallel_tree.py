"""A tree that is shared among worker processes."""

import os
import signal

import assignment
import psutil
import pyomo.environ as pyo
import pytest

import lagdual as ld
from lagdual.tree.subtrees import Subtrees


@pytest.fixture(scope="module")
def problem():
    model = assignment.build("5x40")
    pyo.SolverFactory("highs").solve(solved := model.clone(), options={"mip_rel_gap": 0})
    return ld.relax(model, "assign"), pyo.value(next(solved.component_data_objects(pyo.Objective)))


@pytest.fixture
def rounds(monkeypatch):
    """The workers get the tree from its start. The list has their number in each round."""
    made, one_round = [], Subtrees._round

    def counting(self, tree, workers):
        made.append(len(workers))
        one_round(self, tree, workers)

    monkeypatch.setattr("lagdual.tree.subtrees._WORK_ALONE", 0.0)
    monkeypatch.setattr(Subtrees, "_round", counting)
    return made


def test_it_repeats_and_survives_the_loss_of_its_workers(problem, rounds):
    relaxation, best = problem
    bounds, killed = [], []

    def kill_once(progress):
        bounds.append(progress.bound)
        if rounds and not killed:
            killed.extend(p for p in psutil.Process().children() if "loky" in " ".join(p.cmdline()))
            for each in killed:
                if "resource_tracker" not in " ".join(each.cmdline()):
                    os.kill(each.pid, signal.SIGKILL)

    options = {"branch": True, "heuristics": False, "workers": 2}
    first = relaxation.solve(callback=kill_once, **options)
    assert killed and len(rounds) > 1 and max(bounds) <= best + 1e-6
    second = relaxation.solve(**options)
    assert (first.status, first.objective) == ("optimal", pytest.approx(best))
    assert (second.objective, second.oracle_calls) == (first.objective, first.oracle_calls)


def test_one_worker_is_this_process(problem, rounds):
    relaxation, best = problem
    assert relaxation.solve(branch=True, heuristics=False).objective == pytest.approx(best)
    assert not rounds


def test_the_workers_together_keep_to_the_limit_on_calls(problem, rounds, monkeypatch):
    """Each had at least one call, so two could pass a limit that had one left."""
    relaxation, best = problem
    options, spent = {"branch": True, "heuristics": False, "workers": 2}, []
    with monkeypatch.context() as patch:
        patch.setattr(Subtrees, "_round", lambda self, *_: spent.append(self.run.calls))
        relaxation.solve(max_calls=400, **options)
    for limit in spent[0] + 1, spent[0] + 9:
        result = relaxation.solve(max_calls=limit, **options)
        assert result.status == "call_limit" and result.oracle_calls <= limit
        assert result.bound <= best + 1e-6
    assert rounds

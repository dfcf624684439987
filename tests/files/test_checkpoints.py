"""A resumed run ends as an unbroken one does, and a wrong checkpoint is left alone."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import assignment
import numpy as np
import pyomo.environ as pyo
import pytest

import lagdual as ld
from lagdual.files import checkpoint
from tests.applications import CENTRES, SOLVES, distances
from tests.stochastic_truth import check, from_arrays, optimum, random_tree

ROOT = Path(__file__).parents[2]


@pytest.mark.parametrize("name", SOLVES)
def test_every_application_resumes(name, tmp_path):
    solve, path = SOLVES[name], tmp_path / "state"
    whole = solve()
    part = solve(checkpoint=path, max_calls=max(2 * whole.oracle_calls // 3, 1))
    shutil.copy(path, tmp_path / "copy")
    at_once, resumed = solve(checkpoint=tmp_path / "copy", max_calls=1), solve(checkpoint=path)
    sign = 1 if whole.sense == "min" else -1
    assert sign * (at_once.bound - part.bound) >= -1e-3 * abs(part.bound)
    assert (part.status, resumed.status) == ("call_limit", whole.status)
    assert resumed.bound == pytest.approx(whole.bound, 3e-6)
    assert whole.status != "optimal" or resumed.objective == pytest.approx(whole.objective, 3e-6)


def test_a_function_resumes(tmp_path):
    part = ld.minimize(distances, 0 * CENTRES, max_calls=9, checkpoint=tmp_path / "state")
    resumed = ld.minimize(distances, 0 * CENTRES, checkpoint=tmp_path / "state")
    assert resumed.history[0].value == part.history[-1].centre_value
    assert resumed.x == pytest.approx(CENTRES, abs=1e-4)


@pytest.mark.parametrize("source", ["checkpoint", "result", "saved"])
def test_a_function_resumes_with_its_bundle_only_on_request(source, tmp_path):
    def function(x):
        value, slope = distances(x)
        return ld.Answer(value, slope, bound=value, primal=slope)

    part = ld.minimize(function, 0 * CENTRES, max_calls=25, checkpoint=tmp_path / "state")
    part.save(tmp_path / "saved.json")
    cuts = []
    for keep_bundle in True, False:
        shutil.copy(tmp_path / "state", tmp_path / "copy")
        start = {"warm_start": part if source == "result" else tmp_path / "saved.json"}
        start = {"checkpoint": tmp_path / "copy"} if source == "checkpoint" else start
        resumed = ld.minimize(function, 0 * CENTRES, max_calls=1, keep_bundle=keep_bundle, **start)
        assert resumed.primal == pytest.approx(resumed.subgradient)
        cuts.append(len(resumed.bundle))
    assert cuts == [len(part.bundle), 1]


def test_the_automatic_choice_gives_way_to_a_checkpoints_split(tmp_path):
    model = assignment.build("4x30")
    named = ld.relax(model, "capacity").solve(checkpoint=tmp_path / "state")
    resumed = ld.relax(model).solve(checkpoint=tmp_path / "state")
    assert resumed.relaxed_rows == named.relaxed_rows != ld.relax(model).solve().relaxed_rows


def curved(weight):
    """Every weight leaves the same linear part."""
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(bounds=(0, 4)), pyo.Var(range(2), bounds=(0, 4))
    m.demand = pyo.Constraint(range(2), rule=lambda m, k: m.x + m.y[k] >= 3 + k)
    squares = sum(weight * each**2 for each in m.y.values()) if weight else 0
    m.cost = pyo.Objective(expr=3 * m.x + sum(m.y.values()) + squares)
    return m


@pytest.mark.parametrize("weights", [(0, 2), (2, 0), (0.5, 2), (2, 0.5)])
def test_benders_resumes_with_other_nonlinear_terms(weights, tmp_path):
    before, after = (ld.benders.decompose(curved(each), "x") for each in weights)
    before.solve(checkpoint=tmp_path / "state")
    resumed, whole = after.solve(checkpoint=tmp_path / "state"), after.solve()
    assert (resumed.bound, resumed.objective) == pytest.approx((whole.bound, whole.objective), 1e-5)


def test_a_relaxation_resumes_with_other_nonlinear_terms(tmp_path):
    def solve(weight, **options):
        model = curved(0)
        model.cost.expr += sum((each + weight) ** 2 for each in model.y.values())
        return ld.relax(model, "demand").solve(**options)

    solve(0.25, checkpoint=tmp_path / "state", max_calls=4)
    resumed = solve(0.5, checkpoint=tmp_path / "state", max_calls=1)
    assert resumed.bound - 1e-6 <= 12.25 <= resumed.objective + 1e-6


def test_a_tree_resumes_with_a_tighter_tolerance(tmp_path):
    tree = random_tree(6, integers=(0, 1), most=6)
    solve = partial(from_arrays(tree).solve, by="dual", heuristics=False, branch=True)
    solve(tol=0.05, max_calls=solve(tol=0.05).oracle_calls - 1, checkpoint=tmp_path / "state")
    check(solve(checkpoint=tmp_path / "state"), optimum(tree), tree.sign)


def test_replications_are_not_repeated(tmp_path):
    sample = from_arrays(random_tree(2, most=40)).sample(9)
    first, again = (sample.solve(replications=4, checkpoint=tmp_path / "state") for _ in range(2))
    assert again.intervals == first.intervals and again.oracle_calls < first.oracle_calls - 3


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it forks")
def test_twenty_kills_at_random_moments(tmp_path):
    paths = {"PYTHONPATH": os.pathsep.join(map(str, (ROOT, ROOT / "models")))}
    command = [sys.executable, Path(__file__).with_name("killed_runs.py"), tmp_path]
    lines = subprocess.check_output(command, env=os.environ | paths, text=True).splitlines()
    runs = [json.loads(line) for line in lines if line.startswith("[")]
    assert len(runs) == 20 and any(found for found, *_ in runs)
    for _, whole, resumed in runs:
        assert resumed["status"] == "optimal"
        assert (resumed["bound"], resumed["objective"]) == pytest.approx(
            (whole["bound"], whole["objective"]), 2e-6
        )


def test_sigterm_ends_the_run_and_saves_it(tmp_path):
    def terminate(progress):
        if progress.oracle_calls == 4:
            signal.raise_signal(signal.SIGTERM)

    assert (
        SOLVES["relax"](checkpoint=tmp_path / "state", callback=terminate).status == "interrupted"
    )
    assert "dual.multipliers" in np.load(tmp_path / "state")
    assert signal.getsignal(signal.SIGTERM) is signal.SIG_DFL


def test_a_full_disk_leaves_the_last_good_checkpoint(tmp_path, monkeypatch, caplog):
    SOLVES["relax"](checkpoint=(path := tmp_path / "state"), max_calls=3)
    good = path.read_bytes()

    def full(file, **arrays):
        file.write(b"PK half a file")
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(checkpoint.np, "savez", full)
    monkeypatch.setattr(checkpoint, "INTERVAL", 0.0)
    assert SOLVES["relax"](checkpoint=path).status == "converged"
    assert (path.read_bytes(), os.listdir(tmp_path)) == (good, ["state"])
    assert caplog.text.count("No space left") == 1


def test_another_problem_or_a_damaged_file_is_refused(tmp_path):
    model, path = assignment.build("3x12"), tmp_path / "state"
    ld.relax(model, "assign").solve(checkpoint=path)
    good = path.read_bytes()
    model.cost.expr += 1e-6 * model.x[1, 1]
    place = good.index(b"dual.multipliers") + 200
    flipped = good[:place] + bytes([good[place] ^ 1]) + good[place + 1 :]
    for content, cause in (good, "another problem"), (good[:-40], "damaged"), (flipped, "damaged"):
        path.write_bytes(content)
        with pytest.raises(ld.InputError, match=cause):
            ld.relax(model, "assign").solve(checkpoint=path)
        assert path.read_bytes() == content

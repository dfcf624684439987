"""`lagdual verify` accepts what was saved, and nothing that has been tampered with."""

import json
import math
import shutil
import sys
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import lagdual as ld
from lagdual.cli.main import app, spread_names
from lagdual.files.model_file import read_model_file
from lagdual.verify.findings import Findings
from lagdual.verify.lagrangian import lagrangian
from lagdual.verify.two_stage import check_program
from tests.stochastic_truth import from_arrays, random_tree

ROOT = Path(__file__).parents[2]
MODELS, SAMPLES = ROOT / "models", ROOT / "tests" / "released" / "inputs"
RUNS = {
    "relax": ("relax", "plants.lp", "--constraints", "serve"),
    "benders": ("benders", "plants.lp", "--first-stage", "open", "--max-calls", 4),
    "scenarios": ("stochastic", MODELS / "capacity_expansion.py", 9, "unserved=0", "--cuts", 4),
    "maximum": ("stochastic", MODELS / "farmer.py", "--cvar-weight", 0.5),
    "dual": ("stochastic", MODELS / "hydro_planning.py", 3, "commitment=1"),
    "tsp": ("tsp", "towns.tsp", "--force", "1,2", "--forbid", "3,4"),
    "maxcut": ("maxcut", "graph.txt"),
    "theta": ("theta", "graph.txt", "--complement"),
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.chdir(tmp_path)
    for name in ("plants.lp", "towns.tsp"):
        shutil.copy(SAMPLES / name, name)
    Path("graph.txt").write_text(
        "".join(f"a{k} a{(k + j) % 9}\n" for k in range(9) for j in (1, 2))
    )
    return lambda *words: CliRunner().invoke(app, spread_names(list(map(str, words))))


def verdict(run, changes=None):
    if changes:
        saved = json.loads(Path("result.json").read_text())
        Path("changed.json").write_text(json.dumps(saved | changes(saved)))
    done = run("verify", "changed.json" if changes else "result.json", "--json")
    found = json.loads(done.stdout)["verdict"]
    assert done.exit_code == (found == "failed")
    return found


def stronger(saved):
    step = (1 if saved["sense"] == "min" else -1) * 1e-3 * abs(saved["bound"])
    return {
        "bound": saved["bound"] + step,
        "integer_bound": None,
        "objective": None,
        "cut": None,
        "tour": None,
    }


@pytest.mark.parametrize("name", RUNS)
def test_a_true_bound_passes_and_a_stronger_one_does_not(run, name):
    assert run(*RUNS[name], "--quiet", "--output", "result.json").exit_code == 0
    assert verdict(run) == "verified"
    # An integer master might have proven more, which the verdict then leaves open.
    assert verdict(run, stronger) == ("partial" if name == "benders" else "failed")


def test_a_row_of_integers_may_not_miss_by_a_unit(run):
    rows = "budget: 10000000 x + 30000001 y <= 40000000\n link: x + z <= 1"
    Path("a.lp").write_text(f"max\n x + y\nst\n {rows}\nbinary\n x y z\nend\n")
    run("relax", "a.lp", "--constraints", "link", "--quiet", "--output", "result.json")
    assert verdict(run) == "verified"
    changes = {"solution": {"x": 1, "y": 1}, "objective": 2, "bound": 2, "integer_bound": 2}
    assert verdict(run, lambda _: changes) == "failed"


@pytest.mark.parametrize("name", ["relax", "scenarios", "maxcut"])
def test_a_tampered_solution_fails(run, name):
    run(*RUNS[name], "--quiet", "--output", "result.json")
    assert verdict(run, lambda saved: {"objective": 0.99 * saved["objective"]}) == "failed"
    key = {"relax": "solution", "scenarios": "first_stage", "maxcut": "cut"}[name]

    def halved(saved):
        return {key: [[], []] if key == "cut" else {k: v / 2 for k, v in saved[key].items()}}

    assert verdict(run, halved) == "failed"


@pytest.mark.parametrize("name", ["relax", "scenarios", "tsp", "maxcut", "theta"])
def test_what_is_no_number_or_no_solution_fails(run, name):
    run(*RUNS[name], "--quiet", "--output", "result.json")
    saved = json.loads(Path("result.json").read_text())
    changes = [{"objective": math.nan}, {"objective": math.inf}, {"bound": math.nan}]
    for key in {"solution", "first_stage"} & saved.keys():
        changes += [{key: dict.fromkeys(saved[key], each)} for each in (None, math.nan)]
    if name == "tsp":
        changes += [{"tour": saved["objective"]}, {"forbidden": [saved["tour"][2:4]]}]
    elif "cut" in saved:
        changes += [{"cut": None, "objective": saved["bound"] - 1e-3}]
    for change in changes:
        assert verdict(run, lambda _, change=change: change) == "failed", change


@pytest.mark.parametrize("name", ["tsp", "maxcut"])
def test_huge_multipliers_prove_nothing_by_their_rounding(run, name):
    run(*RUNS[name], "--quiet", "--output", "result.json")
    for shift in np.geomspace(1e15, 1e18, 12):

        def shifted(saved, shift=shift):
            return stronger(saved) | {"multipliers": dict.fromkeys(saved["multipliers"], shift)}

        assert verdict(run, shifted) == "failed"


def test_nor_do_they_in_a_linear_model(tmp_path):
    (tmp_path / "m.lp").write_text("min\n x\nst\n r: x = 0.3\nbounds\n x = 0.3\nend\n")
    model = read_model_file(tmp_path / "m.lp").model
    for size in np.geomspace(1e12, 1e17, 30):
        assert lagrangian(model, np.ones(1, bool), np.array([size])) <= 0.3


def test_a_bound_rounded_up_is_verified(run):
    Path("odd.lp").write_text(
        "min\n a + b + c\nst\n r1: a + b >= 1\n r2: b + c >= 1\n r3: a + c >= 1\n"
        "binary\n a b c\nend\n"
    )
    run("relax", "odd.lp", "--constraints", "r*", "--branch", "--quiet", "--output", "result.json")
    assert verdict(run, lambda saved: {"bound": 2, "branch_nodes": 0}) == "verified"


def test_an_integer_bound_gains_nothing_from_the_agreement():
    findings = Findings({"sense": "min", "bound": 100.00001, "integer_bound": 101})
    findings.check_rounding(True)
    findings.check_bound(100.0, 1.0)
    assert findings.verdict == "partial"


def findings_of(program, path, **options):
    program.solve(**options).save(path)
    check_program(findings := Findings(json.loads(path.read_text())), program._instance)
    return findings


@pytest.mark.parametrize("calls", [1, 3])
def test_a_first_stage_may_be_better_than_a_short_run_knew(calls, tmp_path):
    for seed in range(6):
        program = from_arrays(random_tree(seed, most=6)).with_cvar(1.0, 0.6)
        assert not findings_of(program, tmp_path / "result.json", max_calls=calls).failures


def test_a_first_stage_refutes_a_bound_that_rests_on_a_tree(run):
    run(*RUNS["dual"], "--quiet", "--output", "result.json")

    def raised(saved):
        bound = stronger(saved)["bound"]
        return {"bound": bound, "objective": bound, "branch_nodes": 9}

    assert verdict(run, raised) == "failed"


def test_scenarios_with_a_whole_objective(tmp_path):
    program = ld.stochastic.from_arrays(
        [4], [6], [[2]], [[2]], lower=[[3], [5]], integrality=1, recourse_integrality=1
    )
    findings = findings_of(program, tmp_path / "result.json", by="dual", branch=True)
    assert (findings.saved["integer_bound"], findings.verdict) == (11, "verified")


def test_a_changed_input_fails_even_if_its_digest_is_removed(run):
    run(*RUNS["relax"], "--quiet", "--output", "result.json")
    Path("plants.lp").write_text(Path("plants.lp").read_text().replace("= 1\n", "= 0.5\n"))
    assert "has changed" in run("verify", "result.json").stdout
    assert verdict(run, lambda saved: {"input": saved["input"] | {"sha256": {}}}) == "failed"


def test_a_branching_tree_is_not_covered(run):
    run(*RUNS["relax"], "--branch", "--quiet", "--output", "result.json")
    assert verdict(run) == "partial"
    assert "rests on a branching tree" in run("verify", "result.json").stdout

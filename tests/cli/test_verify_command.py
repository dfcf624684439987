"""`lagdual verify` accepts what was saved, and nothing that has been tampered with."""

import json
import shutil
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from lagdual.cli.main import app, spread_names

ROOT = Path(__file__).parents[2]
MODELS, SAMPLES = ROOT / "models", ROOT / "tests" / "formats" / "samples"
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


@pytest.mark.parametrize("name", ["relax", "scenarios", "maxcut"])
def test_a_tampered_solution_fails(run, name):
    run(*RUNS[name], "--quiet", "--output", "result.json")
    assert verdict(run, lambda saved: {"objective": 0.99 * saved["objective"]}) == "failed"
    key = {"relax": "solution", "scenarios": "first_stage", "maxcut": "cut"}[name]

    def halved(saved):
        return {key: [[], []] if key == "cut" else {k: v / 2 for k, v in saved[key].items()}}

    assert verdict(run, halved) == "failed"


def test_a_changed_input_fails_even_if_its_digest_is_removed(run):
    run(*RUNS["relax"], "--quiet", "--output", "result.json")
    Path("plants.lp").write_text(Path("plants.lp").read_text().replace("= 1\n", "= 0.5\n"))
    assert "has changed" in run("verify", "result.json").stdout
    assert verdict(run, lambda saved: {"input": saved["input"] | {"sha256": {}}}) == "failed"


def test_a_branching_tree_is_not_covered(run):
    run(*RUNS["relax"], "--branch", "--quiet", "--output", "result.json")
    assert verdict(run) == "partial"
    assert "rests on a branching tree" in run("verify", "result.json").stdout


def test_a_result_of_version_1_with_its_input_elsewhere(run):
    assert run("verify", SAMPLES / "result-1.json").exit_code == 2
    assert "verified" in run("verify", SAMPLES / "result-1.json", "--input", "plants.lp").stdout
    again = run(
        *RUNS["relax"], "--warm-start", SAMPLES / "result-1.json", "--max-calls", 1, "--json"
    )
    saved = json.loads((SAMPLES / "result-1.json").read_text())
    assert json.loads(again.stdout)["bound"] == pytest.approx(saved["bound"])

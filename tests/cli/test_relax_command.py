"""`lagdual relax`, run as a user runs it."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
ASSIGNMENT = [
    str(ROOT / "models" / "assignment.py"),
    "4x30",
    "--no-heuristics",
    "--constraints",
    "assign",
]
COMMAND = [sys.executable, "-m", "lagdual", "relax"]
SMALL_MODEL = """
import os
import pyomo.environ as pyo
print("building"); os.write(1, b"and from C")
model = pyo.{kind}Model()
model.need = pyo.Param(default=3)
model.x = pyo.Var([1, 2], bounds=(0, 5))
model.cost = pyo.Objective(rule=lambda m: m.x[1] + 2 * m.x[2])
model.first = pyo.Constraint(rule=lambda m: m.x[1] + m.x[2] >= m.need)
model.second = pyo.Constraint(rule=lambda m: m.x[1] - m.x[2] <= 1)
if __name__ == "__main__":
    raise SystemExit("not when loaded")
"""


def run(*words, folder=None):
    done = subprocess.run(
        [*COMMAND, *map(str, words)], capture_output=True, encoding="utf-8", cwd=folder
    )
    assert "Traceback" not in done.stderr
    return done


def test_the_summary_and_the_progress():
    done = run(*ASSIGNMENT)
    assert done.returncode == 0 and "call 1 " in done.stderr
    for text in ("converged", "proven lower bound", "LP bound", "4 × knapsack"):
        assert text in done.stdout


def test_json_a_limit_and_a_saved_result_to_resume_from(tmp_path):
    saved = tmp_path / "result.json"
    done = run(*ASSIGNMENT, "--json", "--quiet", "--max-calls", 3, "--output", saved)
    summary = json.loads(done.stdout)
    assert (done.returncode, done.stderr) == (0, "")
    assert (summary["status"], summary["sense"], summary["oracle_calls"]) == (
        "call_limit",
        "min",
        3,
    )
    assert summary.keys() >= {
        "bound",
        "integer_bound",
        "estimate",
        "objective",
        "gap",
        "iterations",
    }
    assert summary["primal"].keys() == {"objective", "violation"}
    assert summary["seconds"].keys() == {"total", "oracle", "master"}
    assert json.loads(saved.read_text()).items() >= summary.items()
    resumed = json.loads(run(*ASSIGNMENT, "--json", "--warm-start", saved, "--max-calls", 1).stdout)
    assert resumed["bound"] == pytest.approx(summary["bound"], rel=1e-12)


@pytest.mark.parametrize(
    ("kind", "data", "bound"), [("Concrete", [], 4), ("Abstract", ["a.dat"], 7)]
)
def test_model_files_and_several_names(tmp_path, kind, data, bound):
    (tmp_path / "my model.py").write_text(
        SMALL_MODEL.format(kind=kind).replace("model", "own"), encoding="utf-8-sig"
    )
    (tmp_path / "a.dat").write_text("param need := 5;")
    done = run("my model.py", *data, "--constraints", "first", "sec*", "--json", folder=tmp_path)
    summary = json.loads(done.stdout)
    assert (summary["bound"], summary["relaxed_rows"]) == (pytest.approx(bound), 2)


@pytest.mark.parametrize(
    ("source", "words", "cause"),
    [
        (None, ["absent.py"], "absent.py: No such file"),
        ("x = 1\nmodel = 1 / 0", ["m.py"], "m.py, line 2: ZeroDivisionError"),
        ("\n\ndef build(:", ["m.py"], "m.py, line 3"),
        ("x = 1", ["m.py"], "neither a Pyomo `model`"),
        ("def build(path): pass", ["m.py"], "missing a required argument: 'path'"),
        (None, [*ASSIGNMENT, "--dec", "m.dec"], "not both"),
        (None, [*ASSIGNMENT[:2], "--dec", "m.dec"], "m.dec: No such file"),
        (None, ["m.lp"], "m.lp: No such file"),
        (None, [*ASSIGNMENT, "nope"], "no constraint named 'nope'"),
        (None, [*ASSIGNMENT, "--tol", "0"], "tol must be"),
        (None, [*ASSIGNMENT, "--output", "no/where.json"], "there is no folder no"),
        ("2 2\n1 2 x", [ASSIGNMENT[0], "m.py", *ASSIGNMENT[2:]], "m.py, line 2"),
        ("x = 1", ["m.py", "--output", "m.py"], "an input of this run"),
        ("{", [*ASSIGNMENT, "--warm-start", "m.py"], "m.py, line 1: not valid JSON"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(tmp_path, source, words, cause):
    if source is not None:
        (tmp_path / "m.py").write_text(source)
    done = run(*words, folder=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr and done.stderr.count("\n") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")
def test_ctrl_c_prints_and_saves_the_best_result(tmp_path):
    saved = tmp_path / "result.json"
    words = [
        ASSIGNMENT[0],
        "20x1500",
        *ASSIGNMENT[2:],
        "--no-lp-start",
        "--json",
        "--output",
        saved,
    ]
    with subprocess.Popen(
        [*COMMAND, *words],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        next(line for line in process.stderr if "bound" in line)
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate()
    summary = json.loads(output)
    assert (process.returncode, summary["status"]) == (
        130,
        "interrupted",
    ) and "Traceback" not in errors
    assert (
        summary["bound"] is not None and json.loads(saved.read_text())["bound"] == summary["bound"]
    )


def test_inspect_writes_what_relax_reads(tmp_path):
    model = [ASSIGNMENT[0], "3x12"]
    words = [*COMMAND[:-1], "inspect", *model, "--plot", "m.png", "--write-dec", "m.dec"]
    listing = subprocess.run(words, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert "1. assign[*]" in listing and "3 × knapsack" in listing
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    words = [*COMMAND, *model, "--dec", "m.dec", "--branch", "--json"]
    summary = json.loads(subprocess.check_output(words, cwd=tmp_path))
    assert summary["status"] == "optimal" and summary["bound"] == summary["objective"]


@pytest.mark.parametrize(
    "words",
    [
        ["relax", *ASSIGNMENT],
        ["benders", ROOT / "models" / "facility_location.py", "3x5"],
        ["stochastic", ROOT / "models" / "farmer.py"],
    ],
    ids=lambda words: words[0],
)
def test_start_up_does_not_load_all_of_scipy(words):
    command = [sys.executable, "-X", "importtime", "-m", "lagdual", *words, "--quiet"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr
    assert "scipy.sparse" in imported and "scipy.stats" not in imported


def test_a_missing_argument_is_named():
    done = subprocess.run(COMMAND, capture_output=True, text=True)
    assert done.returncode == 2 and "Missing argument" in done.stderr


def test_a_starting_solution_a_cutoff_and_a_node_limit(tmp_path):
    saved, model = tmp_path / "plan.json", ASSIGNMENT[:2]
    best = json.loads(run(*model, "--branch", "--json", "--output", saved).stdout)["objective"]
    started = run(*ASSIGNMENT, "--solution", saved, "--max-calls", 1, "--json")
    assert json.loads(started.stdout)["objective"] == best
    cut = run(*model, "--branch", "--cutoff", best, "--node-limit", 9999, "--output", saved)
    assert cut.returncode == 0 and "No solution is better than the cutoff." in cut.stdout
    missing = run(*model, "--solution", saved)
    assert missing.returncode == 2 and "plan.json has no solution" in missing.stderr


def test_the_roster_is_the_same_in_every_process(monkeypatch):
    bounds = set()
    for seed in "123":
        monkeypatch.setenv("PYTHONHASHSEED", seed)
        done = run(ROOT / "models" / "rostering.py", "4x7", "--no-heuristics", "--json")
        bounds.add(json.loads(done.stdout)["bound"])
    assert len(bounds) == 1

"""`lagdual tsp`, run as a user runs it."""

import json
import subprocess
import sys

import numpy as np
import pytest

from tests import tsp_truth as truth

COMMAND = [sys.executable, "-m", "lagdual", "tsp"]
POINTS = truth.random_points(np.random.default_rng(8), 60, "uniform")
COSTS = truth.euclidean(POINTS)


@pytest.fixture
def run(tmp_path):
    np.savetxt(tmp_path / "cities.csv", POINTS, delimiter=",", header="x,y")

    def in_folder(*words):
        command = [*COMMAND, *map(str, words)]
        done = subprocess.run(command, capture_output=True, encoding="utf-8", cwd=tmp_path)
        assert "Traceback" not in done.stderr
        return done

    return in_folder


def test_the_summary_with_a_tour(run, tmp_path):
    (tmp_path / "tour").write_text("TOUR_SECTION\n" + "\n".join(map(str, range(1, 61))) + "\n-1")
    done = run("cities.csv", "--tour", "tour", "--distance", "euc_2d")
    length = np.floor(COSTS[np.arange(60), np.roll(np.arange(60), 1)] + 0.5).sum()
    assert done.returncode == 0
    for text in ("proven lower bound", "EUC_2D", "in no shorter tour", f"{length:.0f}"):
        assert text in done.stdout


def test_json_and_a_restricted_run_from_a_saved_one(run):
    first = json.loads(run("cities.csv", "--json", "--tour", 900, "--output", "saved.json").stdout)
    assert first["bound"] == pytest.approx(truth.subtour_bound(COSTS), rel=1e-4)
    assert first["gap"] == pytest.approx(1 - first["bound"] / 900)
    edges = "--force", "1,2", "--force", "3,4", "--forbid", "5,6"
    second = json.loads(run("cities.csv", "--json", "--warm-start", "saved.json", *edges).stdout)
    value = truth.subtour_bound(COSTS, force=[(0, 1), (2, 3)], forbid=[(4, 5)])
    assert second["bound"] == pytest.approx(value, rel=1e-4)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["absent.tsp"], "absent.tsp: No such file"),
        (["cities.csv", "--force", "1-2"], "--force needs two of the file's cities, as in 1,2"),
        (["cities.csv", "--output", "cities.csv"], "cities.csv"),
    ],
)
def test_bad_input(run, words, cause):
    done = run(*words)
    assert (done.returncode, done.stdout) == (2, "") and cause in done.stderr


def test_a_terminal_that_has_only_ascii(run, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert "Held?Karp" in run("--help").stdout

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


ROADS = """min;Aarhus;Vejle;Odense;Køge
Aarhus;;50,5;95;
Vejle;52;;48;130
Odense;97;47;;85
Køge;;131;86;
"""
PLACES = "name,lat,lon\nKøge,55.46,12.18\nOdense,55.4,10.39\nVejle,55.71,9.54\nAarhus,56.16,10.2\n"


def test_a_route_through_a_matrix_comes_out_everywhere(run, tmp_path):
    for name, text in ("roads.csv", ROADS), ("places.csv", PLACES):
        (tmp_path / name).write_text(text, encoding="utf-8")
    outputs = "--write-tour map.geojson --csv out.csv --output saved.json --report page.html"
    done = run(*f"roads.csv --coordinates places.csv --end Køge --branch {outputs}".split())
    order = ["Aarhus", "Vejle", "Odense", "Køge"]
    assert " > ".join(order) in done.stdout and "183.5" in done.stdout
    line, *stops = json.loads((tmp_path / "map.geojson").read_bytes())["features"]
    assert line["geometry"]["coordinates"][::3] == [[10.2, 56.16], [12.18, 55.46]]
    assert [stop["properties"]["name"] for stop in stops] == order
    assert "tour,Odense,3" in (tmp_path / "out.csv").read_text(encoding="utf-8")
    verify = [*COMMAND[:-1], "verify", "--json", "saved.json"]
    assert json.loads(subprocess.check_output(verify, cwd=tmp_path))["verdict"] == "verified"


def test_a_written_tour_is_read_back(run, tmp_path):
    (tmp_path / "roads.csv").write_text(ROADS, encoding="utf-8")
    first = json.loads(run("roads.csv", "--json", "--write-tour", "best.tour").stdout)
    again = json.loads(run("roads.csv", "--json", "--tour", "best.tour").stdout)
    assert (again["tour"], again["objective"]) == (first["tour"], first["objective"])
    refused = run("roads.csv", "--write-tour", "map.geojson")
    assert (refused.returncode, refused.stdout) == (2, "") and "--coordinates" in refused.stderr

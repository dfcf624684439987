"""`lagdual benders` and `lagdual stochastic`."""

import json
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from lagdual.cli.main import app, spread_names

MODELS = Path(__file__).parents[2] / "models"
FARMER = MODELS / "farmer.py"
SMPS = {
    "cor": "NAME N\nROWS\n N COST\n L STOCK\n L DEMAND\nCOLUMNS\n BUY COST 1 STOCK -1\n"
    " SELL COST -3 STOCK 1\n SELL DEMAND 1\nRHS\n RHS DEMAND 5\nENDATA\n",
    "tim": "TIME N\nPERIODS\n BUY COST ONE\n SELL STOCK TWO\nENDATA\n",
    "sto": "STOCH N\nINDEP UNIFORM\n RHS DEMAND 0 TWO 90\nENDATA\n",
}


@pytest.fixture
def run(monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))  # Running a model file adds its folder.

    def invoke(*words):
        return CliRunner().invoke(app, spread_names([*map(str, words), "--quiet"]))

    return invoke


@pytest.fixture
def newsvendor(tmp_path):
    for suffix, text in SMPS.items():
        (tmp_path / f"news.{suffix}").write_text(text)
    return tmp_path / "news.cor"


def test_benders(run, tmp_path):
    model, saved = (MODELS / "facility_location.py", "5x10"), tmp_path / "result.json"
    usual = json.loads(run("benders", *model, "--json", "--output", saved).stdout)
    assert usual["status"] == "optimal"
    assert json.loads(saved.read_text())["solution"].keys() > {
        k for k, v in usual["first_stage"].items() if v
    }
    named = run("benders", *model, "--first-stage", "open", "share[1,*]", "--cuts", 1, "--json")
    assert json.loads(named.stdout)["objective"] == pytest.approx(usual["objective"], 2e-6)
    assert "share[1,10]" in json.loads(named.stdout)["first_stage"]


def test_measures_scenarios_and_the_extensive_form(run, tmp_path):
    flags = "--measures", "--outcomes", "--write-mps", tmp_path / "whole.mps"
    summary = json.loads(run("stochastic", FARMER, *flags, "--json").stdout)
    assert (summary["objective"], summary["vss"]) == pytest.approx((108_390, 1150))
    assert [each["name"] for each in summary["outcomes"]] == ["good", "average", "bad"]
    assert "48820" in run("stochastic", FARMER, "--outcomes").stdout
    again = run("benders", tmp_path / "whole.mps", "--first-stage", "acres", "--json")
    assert json.loads(again.stdout)["objective"] == pytest.approx(108_390)


def test_a_tree_is_saved_by_node(run, tmp_path):
    saved = tmp_path / "result.json"
    run(
        "stochastic",
        MODELS / "hydro_planning.py",
        3,
        "reservoirs=1",
        "--by",
        "dual",
        "--output",
        saved,
    )
    assert set(json.loads(saved.read_text())["decisions"]) == {"ROOT", "dry", "normal", "wet"}


def test_sampling(run, newsvendor):
    refused = run("stochastic", newsvendor)
    assert refused.exit_code == 2 and "--sample N" in refused.stderr
    done = run(
        "stochastic", newsvendor, "--sample", 200, "--seed", 1, "--replications", 4, "--json"
    )
    summary = json.loads(done.stdout)
    assert summary["sampled"] and summary["first_stage"]["BUY"] == pytest.approx(60, abs=1)
    assert summary["intervals"]["lower"]["low"] <= -60 <= summary["intervals"]["upper"]["high"]


def test_a_file_for_mpi_sppy(run):
    example = pytest.importorskip("mpisppy.tests.examples.farmer")
    done = run("stochastic", example.__file__, 3, "crops_multiplier=2", "--json")
    assert json.loads(done.stdout)["objective"] == pytest.approx(-2 * 108_390)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("stochastic", FARMER, "acres=3"), "unexpected keyword argument 'acres'"),
        (("stochastic", FARMER, "many"), "number of scenarios"),
        (("stochastic", MODELS / "hydro_planning.py", 1), "hydro_planning.py, line"),
        (("stochastic", MODELS / "assignment.py"), "use `lagdual benders`"),
        (("benders", FARMER), "use `lagdual stochastic`"),
        (("stochastic", "missing.cor"), "missing.cor"),
    ],
)
def test_bad_input(run, words, cause):
    done = run(*words)
    assert done.exit_code == 2 and cause in done.stderr


def test_an_input_is_never_overwritten(run, newsvendor):
    target = newsvendor.with_suffix(".sto")
    for flag in ("--output", "--write-mps"):
        assert run("stochastic", newsvendor, "--sample", 5, flag, target).exit_code == 2
    assert target.read_text() == SMPS["sto"]


def test_a_plot_a_report_and_a_table(run, tmp_path):
    plot, page, table = (tmp_path / name for name in ("run.pdf", "run.html", "run.csv"))
    done = run("stochastic", FARMER, "--outcomes", "--plot", plot, "--report", page, "--csv", table)
    assert done.exit_code == 0 and plot.read_bytes().startswith(b"%PDF")
    assert "<h1>farmer.py</h1>" in page.read_text(encoding="utf-8")
    cost = table.read_text().split("scenario_costs,bad,")[1].split()[0]
    assert float(cost) == pytest.approx(48_820)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--plot", "run.doc"], "use .png"),
        (["--report", "same", "--csv", "same"], "must name different files"),
        (["--report", "nowhere/run.html"], "there is no folder"),
        (["--csv", FARMER], "it is an input"),
    ],
)
def test_files_are_checked_before_the_run(run, flags, cause, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    done = run("stochastic", FARMER, *flags)
    assert done.exit_code == 2 and cause in done.stderr and not done.stdout

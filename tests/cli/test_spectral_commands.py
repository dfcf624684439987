"""`lagdual theta`, `maxcut` and `sdp`, run as a user runs them."""

import json
import math
import subprocess
import sys

import networkx as nx
import pytest

COMMAND = [sys.executable, "-m", "lagdual"]


@pytest.fixture
def run(tmp_path):
    (tmp_path / "c5").write_text("p edge 5 5\nn 1 9\ne 1 2\ne 2 3\ne 3 4\ne 4 5\ne 5 1\n")
    # Maximize 2 X₁₂ subject to X₁₁ + 4 X₂₂ = 4.
    (tmp_path / "program").write_text("1\n1\n2\n4\n0 1 1 2 1\n1 1 1 1 1\n1 1 2 2 4\n")

    def in_folder(*words):
        done = subprocess.run([*COMMAND, *words], capture_output=True, text=True, cwd=tmp_path)
        assert "Traceback" not in done.stderr
        return done

    return in_folder


def test_theta(run):
    summary = json.loads(run("theta", "c5", "--json").stdout)
    assert math.sqrt(5) <= summary["bound"] <= math.sqrt(5) * 1.0001
    weighted = json.loads(run("theta", "c5", "--json", "--complement", "--node-weights").stdout)
    assert (weighted["integer_bound"], weighted["complement"]) == (10, True)


def test_maxcut(run, tmp_path):
    done = run("maxcut", "c5", "--output", "saved.json", "--no-primal-start", "--weight", "none")
    assert done.returncode == 0 and "4.5225" in done.stdout and "Best cut" in done.stdout
    side = json.loads((tmp_path / "saved.json").read_text())["cut"][0]
    assert nx.cut_size(nx.cycle_graph(range(1, 6)), side) == 4


def test_sdp_asks_for_a_trace_bound(run):
    done = run("sdp", "program")
    assert (done.returncode, done.stdout) == (2, "") and "--trace-bound" in done.stderr
    summary = json.loads(run("sdp", "program", "--trace-bound", "4", "--json").stdout)
    assert 2 <= summary["bound"] <= 2.0002 and "depends on the trace bound" in summary["notes"][0]

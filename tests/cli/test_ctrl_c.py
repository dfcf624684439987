"""Ctrl-C ends a command with the bound that it has reached."""

import json
import signal
import subprocess
import sys

import networkx as nx
import numpy as np
import pytest

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")


def bound_when_interrupted(*words):
    command = [sys.executable, "-m", "lagdual", *words, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        while b"call" not in (line := process.stderr.readline()):
            assert line
        process.send_signal(signal.SIGINT)
        summary = json.loads(process.communicate()[0])
    assert (process.returncode, summary["status"]) == (130, "interrupted")
    return summary["bound"]


def test_theta(tmp_path):
    nx.write_edgelist(nx.gnm_random_graph(700, 3000, 0), tmp_path / "graph")
    assert 200 < bound_when_interrupted("theta", tmp_path / "graph", "--tol", "1e-10") <= 701


def test_tsp(tmp_path):
    np.savetxt(tmp_path / "many", np.random.default_rng(0).random((30_000, 2)))
    assert bound_when_interrupted("tsp", tmp_path / "many", "--tol", "1e-9") > 100

"""Schramm and Zowe's tables, and the accuracy and memory of the semidefinite commands."""

import json
import os
import subprocess
import sys

import numpy as np

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.public_data import instance_path, references
from tests.spectral_truth import SCHRAMM_ZOWE, theta_function

# The traces of their solutions are below 20.
TRACE_BOUNDS = {"control1": 100, "truss1": 100}


def one_eigenvector(graph):
    """The paper's oracle: whichever top eigenvector the eigen solver returns."""
    nodes = {node: index for index, node in enumerate(graph)}
    first, second = np.array([(nodes[u], nodes[v]) for u, v in graph.edges]).T

    def function(x):
        matrix = np.ones((len(nodes), len(nodes)))
        matrix[first, second] = matrix[second, first] = 1 + x
        values, vectors = np.linalg.eigh(matrix)
        return values[-1], 2 * vectors[first, -1] * vectors[second, -1]

    return function, -np.ones(len(first))


def schramm_and_zowe():
    header("graph", "bt", "bt, all cuts", "spectral", "bt, any vector", "paper", "paper, all cuts")
    total = np.zeros(5, int)
    for case in SCHRAMM_ZOWE:
        calls = []
        for method, cuts in ("bt", 1), ("bt", "top"), ("spectral", 1):
            result = ld.minimize(*theta_function(case.graph, cuts=cuts), method=method)
            assert result.success and case.theta <= result.fun <= case.theta * (1 + 2e-6)
            calls.append(result.nfev)
        history = ld.minimize(*one_eigenvector(case.graph), method="bt", tol=1e-9).history
        # The paper's values are rounded to five decimals or more.
        calls.append(
            next(k for k, call in enumerate(history, 1) if call.value <= case.final + 5e-6)
        )
        total += [*calls, case.calls]
        row(case.name, *calls, case.calls, case.calls_with_all_cuts or "")
    row("total", *total, sum(case.calls_with_all_cuts or 0 for case in SCHRAMM_ZOWE))


def whole_commands():
    header("instance", "status", "above the reference", "calls", "seconds", "peak MB")
    families = ("maxcut", "gset", "maxcut_sdp"), ("sdp", "sdplib", "optimal_value")
    for command, family, quantity in families:
        for name, value in references(family, quantity).items():
            words = [command, str(instance_path(family, name)), "--json", "--quiet"]
            words += ["--trace-bound", str(TRACE_BOUNDS[name])] if name in TRACE_BOUNDS else []
            with subprocess.Popen(
                [sys.executable, "-m", "lagdual", *words], stdout=subprocess.PIPE
            ) as process:
                result = json.load(process.stdout)
                peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
            error = f"{(result['bound'] - value) / abs(value):.0e}"
            work = result["oracle_calls"], result["seconds"]["total"], round(peak)
            row(name, result["status"], error, *work)


def main():
    whole_commands()
    print()
    schramm_and_zowe()

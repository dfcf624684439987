"""How a Held–Karp run grows with the number of cities, in time and in memory."""

import json
import math
import os
import subprocess
import sys
import time

import numpy as np

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.public_data import references, tsplib_path

LARGEST = "pla85900"
# The bundle grows with the calls, so sizes are compared over the same ones.
FIRST_CALLS = 300


def random_cities():
    ld.tsp.held_karp(np.random.default_rng(0).random((100, 2)))  # Loads the kernels.
    titles = "ms per call", "ns per n log₂ n", "whole run: status", "calls", "seconds"
    header("random cities", *titles)
    for cities in (10_000, 20_000, 50_000, 100_000):
        points, stamps = np.random.default_rng(cities).random((cities, 2)), [time.perf_counter()]
        result = ld.tsp.held_karp(
            points, heuristics=False, callback=lambda _, s=stamps: s.append(time.perf_counter())
        )
        early, whole = (stamps[FIRST_CALLS] - stamps[0]) / FIRST_CALLS, result.seconds.total
        unit, calls = 1e-9 * cities * math.log2(cities), result.oracle_calls
        row(cities, 1e3 * early, early / unit, result.status, calls, whole)


def largest_instance():
    command = [
        sys.executable,
        "-m",
        "lagdual",
        "tsp",
        str(tsplib_path(LARGEST)),
        "--json",
        "--quiet",
    ]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        result = json.load(process.stdout)
        peak = os.wait4(process.pid, 0)[2].ru_maxrss / 1024
    best = references("tsplib", "optimal_tour")[LARGEST]
    header("instance", "status", "bound", "tour above the optimum", "calls", "seconds", "peak MB")
    excess = result["objective"] / best - 1
    figures = f"{result['bound']:,.0f}", f"{excess:.2%}", result["oracle_calls"]
    row(LARGEST, result["status"], *figures, result["seconds"]["total"], round(peak))


def main():
    largest_instance()
    print()
    random_cities()

"""Benders decomposition of stochastic LPs, beside HiGHS, the L-shaped method and mpi-sppy."""

import math
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import highspy
from scipy.stats import gmean

import lagdual as ld
from lagdual.benders.cutting_planes import CuttingPlanes
from lagdual.core.run import Limits, Run
from lagdual.engine.protocol import Query
from tests.benchmarks import sppy_peers
from tests.benchmarks.common import header, row
from tests.public_data import DATA, references

SAMPLED = "storm", "ssn", "20term"
LIMIT, MOST_ITERATIONS = 120, 200


def read(name):
    return ld.stochastic.read_smps(DATA / "smps" / name)


def timed(solve):
    began = time.perf_counter()
    result = solve()
    assert result.status == "optimal", result
    return result, time.perf_counter() - began


def by_highs(program, limit, **options):
    """Its seconds, at most `limit`, and its bound, without the time to pass the model."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "time_limit": float(limit), **options}.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        program.write_mps(path := Path(folder) / "whole.mps")
        highs.readModel(str(path))
    began = time.perf_counter()
    highs.run()
    return min(time.perf_counter() - began, limit), highs.getInfo()


def shown(value, limit):
    return value if value < limit else f"> {limit}"


class LShaped(CuttingPlanes):
    """From the same start, with every scenario solved at each minimum of the model."""

    def __init__(self, rule, start):
        super().__init__(rule, 1.0)
        self._repaired = start  # It is asked first.

    def _toward(self, solution):
        return solution

    def query(self, check):
        query = super().query(check)
        return query._replace(target=math.inf) if isinstance(query, Query) else query


def l_shaped_calls(program, groups):
    from lagdual.benders.cost import Cost
    from lagdual.benders.stopping import BendersStopping
    from lagdual.engine.driver import Driver

    stages, run = program._instance.stages, Run(Limits(max_calls=MOST_ITERATIONS))
    cost = Cost(stages.problem, groups, run, filtered=False)
    rule = BendersStopping(cost, run)
    rule.is_stabilized = False
    Driver(LShaped(rule, stages.mean_solution(False, math.inf)), cost, rule, run).solve()
    return run.calls


def beside_the_extensive_form():
    titles = "simplex", "interior point", "our calls", "L-shaped", "with a cut for each scenario"
    header("1,000 scenarios", "lagdual", *titles)
    table = []
    for name in SAMPLED:
        program = read(name).sample(1000, seed=1)
        result, seconds = timed(program.solve)
        simplex = by_highs(program, LIMIT, solver="simplex")[0]
        interior = by_highs(program, LIMIT, solver="ipm", run_crossover="off")[0]
        calls = [l_shaped_calls(program, groups) for groups in (1, 1000)]
        theirs = (shown(each, LIMIT) for each in (simplex, interior))
        row(
            name, seconds, *theirs, result.oracle_calls, *(shown(c, MOST_ITERATIONS) for c in calls)
        )
        table.append(
            (seconds, simplex, interior, result.oracle_calls, *calls, min(simplex, interior))
        )
    *means, best = gmean(table)
    row("geometric mean", *means)
    print(f"\nThe better of HiGHS's two takes {best / means[0]:.0f} times as long.")


def masters():
    methods = "proximal", "bt", "level", "filter"
    header("seconds (calls)", *methods)
    for name in (*SAMPLED, "baa99-20"):
        results = [timed(lambda: read(name).sample(200, 1).solve(each)) for each in methods]  # noqa: B023
        row(name, *(f"{seconds:.2f} ({result.oracle_calls})" for result, seconds in results))


def growth():
    header("seconds", "1,000 scenarios", "10,000", "ratio")
    for name in SAMPLED:
        small, large = (timed(read(name).sample(size, 1).solve)[1] for size in (1000, 10_000))
        row(name, small, large, large / small)


def whole_distributions():
    header("instance", "scenarios", "seconds", "peak MB")
    script = (
        "import re, sys, lagdual; r = lagdual.stochastic.read_smps(sys.argv[1]).solve();"
        "peak = re.search(r'VmHWM:\\s*(\\d+)', open('/proc/self/status').read())[1];"
        "print(r.scenarios, r.seconds.total, int(peak) / 1024)"
    )
    for name in "lands_1e6", "gbd":
        command = [sys.executable, "-c", script, DATA / "smps" / name]
        count, *figures = subprocess.check_output(command).split()
        row(name, f"{int(count):,}", *map(float, figures))


def intervals():
    header("instance", "from below", "from above", "span", "published", "seconds")
    for name in SAMPLED:
        result = read(name).sample(1000, seed=1).solve(replications=10)
        lower, upper, *_ = result.intervals
        sides = (f"{side.mean:.8g} ± {side.high - side.mean:.2g}" for side in (lower, upper))
        published = [references("smps", f"saa_{s}_estimate")[name] for s in ("lower", "upper")]
        span = f"{(upper.high - lower.low) / upper.mean:.3%}"
        row(name, *sides, span, " to ".join(map(str, published)), result.seconds.total)


def farmer():
    creator, names, options = model = sppy_peers.farmer(3000)
    _, ours = timed(lambda: ld.stochastic.from_pyomo(creator, names, keywords=options).solve())
    header("farmer, 3,000 scenarios", "lagdual", "mpi-sppy's extensive form", "its L-shaped method")
    peers = sppy_peers.extensive_form, sppy_peers.l_shaped
    theirs = (sppy_peers.capped(2 * LIMIT, peer, *model) or 2 * LIMIT for peer in peers)
    row("seconds", ours, *(shown(each, 2 * LIMIT) for each in theirs))


def farmer_in_parts():
    creator, names, options = sppy_peers.farmer(300)
    program = ld.stochastic.from_pyomo(creator, names, keywords=options | {"crops_multiplier": 10})
    header("farmer, 300 scenarios of 30 crops", "lagdual", "simplex", "interior point")
    theirs = [by_highs(program, LIMIT, solver=each)[0] for each in ("simplex", "ipm")]
    row("seconds", timed(program.solve)[1], *theirs)


def main():
    read("baa99").solve()  # Loads the kernels.
    parts = beside_the_extensive_form, masters, growth, whole_distributions, intervals
    for part in *parts, farmer, farmer_in_parts:
        part()
        print()

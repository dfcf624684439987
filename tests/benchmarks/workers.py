"""Two workers against one, and the costs that limit many."""

import os
import pickle
from functools import partial

import unit_commitment
from distributed import Client, LocalCluster

import lagdual as ld
from lagdual.parallel.team import Team
from tests.benchmarks.common import header, row
from tests.public_data import DATA


def problems():
    for units, case in (73, "rts_gmlc_2020-01-27"), (610, "ca_2014-09-01_reserves_3"):
        model = unit_commitment.build(str(DATA / "uc" / f"{case}.json"))
        solve = ld.relax(model, ["demand", "reserve"]).solve
        yield f"unit commitment, {units} units", partial(solve, heuristics=False, lp_start=False)
    yield (
        "ssn, 1,000 scenarios",
        ld.stochastic.read_smps(DATA / "smps" / "ssn").sample(1000, 1).solve,
    )


def traffic(solve):
    """Kilobytes for each call, to the workers and back, without building the blocks there."""
    sent, collect = [0, 0], Team._collect

    def counting(team, future):
        sent[0] += len(pickle.dumps(team._running[future].arguments))
        sent[1] += len(pickle.dumps(future.result()))
        return collect(team, future)

    Team._collect = counting
    try:
        calls = solve(workers=2).oracle_calls
    finally:
        Team._collect = collect
    return [each / calls / 1000 for each in sent]


def main():
    os.sched_setaffinity(0, range(os.cpu_count()))
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    header("seconds (calls)", "one", "two threads", "Dask", "serial share", "kB out", "kB back")
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for name, solve in problems():
            ways = {"workers": 1}, {"workers": 2}, {"executor": client}
            for way in ways:
                solve(max_calls=1, **way)  # Loads the kernels.
            results = [solve(**way) for way in ways]
            seconds = results[0].seconds
            times = (f"{each.seconds.total:.1f} ({each.oracle_calls})" for each in results)
            row(name, *times, f"{1 - seconds.oracle / seconds.total:.0%}", *traffic(solve))

"""Two workers against one, and the costs that limit many."""

import os
import pickle
import time
from functools import partial

import assignment
import unit_commitment
from distributed import Client, LocalCluster

import lagdual as ld
from lagdual.parallel.group import WorkerGroup
from tests.benchmarks.common import header, row
from tests.public_data import DATA

LARGE_CASE_CALLS = 20


def problems():
    cases = ("rts_gmlc_2020-01-27", None), ("ca_2014-09-01_reserves_3", LARGE_CASE_CALLS)
    for case, calls in cases:
        model = unit_commitment.build(str(DATA / "uc" / f"{case}.json"))
        solve = ld.relax(model, ["demand", "reserve"]).solve
        yield case.split("_")[0], partial(solve, heuristics=False, lp_start=False, max_calls=calls)
    yield "ssn", ld.stochastic.read_smps(DATA / "smps" / "ssn").sample(1000, 1).solve


def traffic(solve, executor):
    """Kilobytes for each call, to the workers and back, without building the blocks there."""
    sent, collect = [0, 0], WorkerGroup._collect

    def counting(worker_group, future):
        sent[0] += len(pickle.dumps(worker_group._running[future].arguments))
        sent[1] += len(pickle.dumps(future.result()))
        return collect(worker_group, future)

    WorkerGroup._collect = counting
    try:
        calls = solve(executor=executor, max_calls=5).oracle_calls
    finally:
        WorkerGroup._collect = collect
    return [each / calls / 1000 for each in sent]


def with_processor_time(solve, **way):
    began = time.process_time()
    return solve(**way), time.process_time() - began


def round_trip(client, calls=200):
    """Milliseconds for one empty task, alone and among many."""
    began = time.perf_counter()
    for _ in range(calls):
        client.submit(int, pure=False).result()
    middle = time.perf_counter()
    executor = client.get_executor(pure=False)
    for future in [executor.submit(int) for _ in range(calls)]:
        future.result()
    return 1e3 * (middle - began) / calls, 1e3 * (time.perf_counter() - middle) / calls


def trees():
    header("agents × jobs, seconds (nodes)", "one", "two processes", "speed-up")
    for size in "8x100", "9x100":
        solve = ld.relax(assignment.build(size), ["assign"]).solve
        one, two = (solve(branch=True, workers=count, time_limit=120) for count in (1, 2))
        assert one.status == two.status == "optimal" and one.objective == two.objective
        cells = (f"{r.seconds.total:.1f} ({r.to_dict()['branch_nodes']:,})" for r in (one, two))
        row(size.replace("x", " × "), *cells, one.seconds.total / two.seconds.total)


def main():
    os.sched_setaffinity(0, range(os.cpu_count()))
    trees()
    print()
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    titles = "speed-up", "serial share", "processor time, two over one", "kB out", "kB back"
    header("seconds (calls)", "one", "two threads", "Dask", *titles)
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        for name, solve in problems():
            ways = {"workers": 1}, {"workers": 2}, {"executor": client}
            solve(max_calls=1, executor=client)  # Loads the kernels, there and here.
            solve(max_calls=1, workers=2)
            results, used = zip(*(with_processor_time(solve, **way) for way in ways), strict=True)
            one, two = results[0].seconds, results[1].seconds
            times = (f"{each.seconds.total:.1f} ({each.oracle_calls})" for each in results)
            shares = one.total / two.total, f"{1 - one.oracle / one.total:.0%}", used[1] / used[0]
            row(name, *times, *shares, *traffic(solve, client))
        print(
            "\nA Dask task takes {:.1f} ms alone, and {:.1f} among many.".format(
                *round_trip(client)
            )
        )

"""Time to a proven Held–Karp bound within 1e-4, beside subgradient ascent and cutting planes."""

import re
import time
from statistics import geometric_mean

import lagdual as ld
from lagdual.tsp.cities import Cities
from lagdual.tsp.sources import read_cities
from tests.benchmarks.common import header, row
from tests.benchmarks.tsp_peers import cutting_planes, subgradient_ascent
from tests.public_data import references, tsplib_path


def size(instance):
    return int(re.search(r"\d+", instance)[0])


def timed(solve, *arguments):
    """The least time of up to three runs, and the answer."""
    times = []
    while len(times) < 3 and sum(times) < 5:
        began = time.perf_counter()
        answer = solve(*arguments)
        times.append(time.perf_counter() - began)
    return min(times), answer


def bundle(data, target):
    result = ld.tsp.held_karp(
        Cities(data), heuristics=False, callback=lambda progress: progress.bound >= target
    )
    return result.bound >= target, result.oracle_calls


def main(peers=(subgradient_ascent, cutting_planes), largest=10**6):
    bounds = references("tsplib", "held_karp")
    instances = sorted((name for name in bounds if 1000 <= size(name) <= largest), key=size)
    titles = "calls", "seconds", "whole run: calls", "seconds", "subgradient", "cutting planes"
    header("instance", *titles)
    ratios = {}
    for instance in instances:
        data = read_cities(tsplib_path(instance), None, None, False)
        target = bounds[instance] * (1 - 1e-4)
        seconds, (reached, calls) = timed(bundle, data, target)
        whole_seconds, whole = timed(
            lambda data: ld.tsp.held_karp(Cities(data), heuristics=False), data
        )
        assert reached and whole.status in ("converged", "optimal")
        cells = []
        for peer in peers:
            theirs, (reached, _) = timed(peer, data, target)
            ratios[peer, instance] = theirs / seconds
            cells.append(f"{theirs:.3g}" if reached else f"> {theirs:.3g}")
        row(instance, calls, seconds, whole.oracle_calls, whole_seconds, *cells)
    print()
    header("peer", "cities", "its time over ours", "least")
    for peer in peers:
        for fewest in (1000, 5000):
            chosen = [ratios[peer, name] for name in instances if size(name) >= fewest]
            row(peer.__name__, f"from {fewest}", geometric_mean(chosen), min(chosen))

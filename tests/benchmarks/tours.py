"""Tours beside LKH and OR-Tools routing at equal time, and proofs beside CP-SAT."""

import math
from statistics import fmean, geometric_mean

import numpy as np

import lagdual as ld
from lagdual.tsp.sources import load_cities
from tests.benchmarks.common import header, row
from tests.benchmarks.tour_peers import run_peer
from tests.benchmarks.tsp import size
from tests.public_data import references, tsplib_path

LIMIT = 60
CLASSES = (1, 100), (101, 300), (301, 1000), (1001, 2500), (2501, 6000)


def optima(fewest, most):
    """linhp318 is left out, since the peers would ignore its fixed edge."""
    known = references("tsplib", "optimal_tour")
    names = (name for name in known if fewest <= size(name) <= most and name != "linhp318")
    return {name: known[name] for name in sorted(names, key=size)}


def matrix_of(instance):
    cities = load_cities(tsplib_path(instance), None, None, False)
    costs = np.array(
        [cities.graph.cost(0 * cities.entering + node, cities.entering) for node in cities.leaving]
    )
    np.fill_diagonal(costs, 0)
    return costs.astype(np.int64)


def tours():
    ld.tsp.held_karp(tsplib_path("pr76"))  # Loads the kernels.
    sides = "lagdual", "LKH", "OR-Tools"
    titles = (f"{side}: {what}" for side in sides for what in ("mean", "worst", "seconds"))
    header("cities", "instances", *titles, "most of the allowed time")
    for fewest, most in CLASSES:
        runs, used = {side: [] for side in sides}, 0.0
        for name, best in optima(fewest, most).items():
            result, costs = ld.tsp.held_karp(tsplib_path(name)), matrix_of(name)
            seconds = result.seconds.total
            used = max(used, seconds / (2 + len(costs) / 100))
            peers = (run_peer(peer, costs, seconds) for peer in ("lkh", "routing"))
            for side, (found, _, spent) in zip(
                sides, [(result.objective, 0, seconds), *peers], strict=True
            ):
                runs[side].append(((found or math.inf) / best - 1, spent))
        cells = []
        for excess, spent in (zip(*runs[side], strict=True) for side in sides):
            cells += [f"{fmean(excess):.2%}", f"{max(excess):.2%}", fmean(spent)]
        row(f"{fewest:,} to {most:,}", len(runs["LKH"]), *cells, f"{used:.0%}")
    print()
    header("instance", "above the optimum", "proven gap", "seconds")
    for name, best in optima(6001, 50_000).items():
        result = ld.tsp.held_karp(tsplib_path(name))
        row(name, f"{result.objective / best - 1:.2%}", f"{result.gap:.2%}", result.seconds.total)


def proven(name, best):
    result = ld.tsp.held_karp(tsplib_path(name), branch=True, time_limit=LIMIT)
    assert result.bound <= best <= result.objective
    return result, result.seconds.total if result.status == "optimal" else f"gap {result.gap:.2%}"


def proofs():
    ld.tsp.held_karp(tsplib_path("pr76"), branch=True)
    header("instance", "seconds", "nodes", "CP-SAT")
    ratios = []
    for name, best in optima(1, 300).items():
        result, shown = proven(name, best)
        _, is_proven, seconds = run_peer("circuit", matrix_of(name), LIMIT)
        if seconds > 1 and name != "ts225":
            ratios.append(seconds / result.seconds.total)
        row(name, shown, result.to_dict()["branch_nodes"] or 0, seconds if is_proven else "no")
    print(f"\nOn {len(ratios)} instances, CP-SAT takes {geometric_mean(ratios):.1f} times as long.")


def larger_proofs():
    header("instance", "seconds", "nodes")
    for name, best in optima(301, 1100).items():
        result, shown = proven(name, best)
        row(name, shown, result.to_dict()["branch_nodes"] or 0)


def main():
    for table in tours, proofs, larger_proofs:
        table()
        print()

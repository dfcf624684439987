"""Bare functions: calls beside the paper's and nsopy's, and the cost of an iteration."""

import contextlib
import itertools
import time
import tracemalloc
from dataclasses import replace
from statistics import median

import numpy as np

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.convex_functions import BUNDLE_METHODS, CONVEX, METHODS

# BT's calls in Tables 4.1 to 4.4 of Schramm and Zowe.
PAPER = {
    "CB2": 16,
    "CB3": 21,
    "DEM": 13,
    "QL": 17,
    "LQ": 11,
    "Mifflin1": 74,
    "Mifflin2": 13,
    "Rosen-Suzuki": 32,
    "Maxquad": 56,
    "Maxq": 128,
    "Maxl": 84,
    "Goffin": 53,
    "Shor": 30,
    "TR48": 179,
    "Crescent": 27,
    "Mad": 22,
    "l1": 23,
    "l1a": 78,
    "Rosenbrock": 88,
}
MAXQUAD = ld.problems.get("Maxquad")
MOST_PEER_CALLS = 4000


def beside_the_paper():
    for methods, cases in (METHODS, CONVEX), (["bt"], ld.problems.nonconvex()):
        lines = str(ld.compare(methods, cases)).splitlines()[2:]
        counts = [PAPER[case.name] for case in cases]
        column = ["the paper's BT", "---:", *counts, sum(counts)]
        for line, paper in zip(lines, column, strict=True):
            print(" ".join(line.split()), paper, "|")
        print()


def nsopy_runs():
    """Each method that needs no commercial solver, over a grid of its setting."""
    from nsopy.methods import quasi_monotone, subgradient, universal

    vars(np).setdefault("infty", np.inf)  # It was written for NumPy 1.
    powers = [10.0**power for power in range(-4, 5)]
    # Its third rule, 1/sqrt(k), fails in the constructor.
    for rule, size in itertools.product(["1/k", "constant"], powers[:5]):
        yield subgradient.SubgradientMethod, {"stepsize_rule": rule, "stepsize_0": size}
    for gamma in powers[3:]:
        yield quasi_monotone.SGMDoubleSimpleAveraging, {"gamma": gamma}
        for variant in 1, 2:
            yield quasi_monotone.SGMTripleAveraging, {"gamma": gamma, "variant": variant}
    for kind in universal.UniversalPGM, universal.UniversalDGM, universal.UniversalFGM:
        for epsilon, averaging in itertools.product(powers[1:6], [False, True]):
            yield kind, {"epsilon": epsilon, "averaging": averaging}


def nsopy_solver(kind, settings):
    def solve(case):
        # It always starts from zero, so the function is shifted.
        method = kind(lambda z: (z, *case.fun(case.x0 + z)), np.copy, len(case.x0), **settings)
        with np.errstate(all="ignore"), contextlib.suppress(ArithmeticError):
            while True:
                method.dual_step()

    return solve


def beside_nsopy():
    peers = {f"{kind.__name__} {each}": nsopy_solver(kind, each) for kind, each in nsopy_runs()}
    header("start", *BUNDLE_METHODS, "nsopy's best", "its method")
    for name, start in ("ones", MAXQUAD.x0), ("zeros", 0 * MAXQUAD.x0):
        case = replace(MAXQUAD, x0=start)
        ours = ld.compare(BUNDLE_METHODS, case, accuracy=1e-2, tol=1e-6)
        theirs = ld.compare(peers, case, accuracy=1e-2, max_calls=MOST_PEER_CALLS)
        best = min(peers, key=theirs.total)
        row(name, *map(ours.total, BUNDLE_METHODS), theirs.total(best), best)


def overhead(fun, start, **options):
    """Seconds for each call, outside the function: set-up and the result included."""
    inside = 0.0

    def timed(x):
        nonlocal inside
        began = time.perf_counter()
        answer = fun(x)
        inside += time.perf_counter() - began
        return answer

    began = time.perf_counter()
    calls = ld.minimize(timed, start, **options).nfev
    return (time.perf_counter() - began - inside) / calls


def on_maxquad():
    header("method", "µs for each call, outside the oracle")
    for method in METHODS:
        runs = (overhead(MAXQUAD.fun, MAXQUAD.x0, method=method, max_calls=200) for _ in range(51))
        row(method, round(1e6 * median(runs)))


def in_many_variables():
    titles = "ms for each call", "ns for each variable", "peak MB", "bytes for each variable"
    header("method", "variables", *titles)
    for kind, size in itertools.product([ld.ProximalBundle, ld.BundleTrust], [10**4, 10**5, 10**6]):
        centre, weight = np.random.default_rng(0).lognormal(size=(2, size))

        def fun(x, centre=centre, weight=weight):
            return weight @ np.abs(x - centre), weight * np.sign(x - centre)

        options = {"method": kind(max_cuts=10), "max_calls": 60}
        seconds = min(overhead(fun, np.zeros(size), **options) for _ in range(2))
        tracemalloc.start()
        ld.minimize(fun, np.zeros(size), **options)
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        figures = 1e3 * seconds, 1e9 * seconds / size, peak / 2**20, round(peak / size)
        row(kind.__name__, f"{size:,}", *figures)


def main():
    for part in beside_the_paper, beside_nsopy, on_maxquad, in_many_variables:
        part()
        print()

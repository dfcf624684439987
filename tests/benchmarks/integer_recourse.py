"""Stochastic programs with integer recourse, beside HiGHS and mpi-sppy's progressive hedging."""

from scipy.stats import gmean

from lagdual.files.smps import read_smps
from tests.benchmarks import sppy_peers
from tests.benchmarks.common import header, row
from tests.benchmarks.stochastic import LIMIT, by_highs, read, shown, timed
from tests.public_data import DATA

DCAP = "dcap233_200", "dcap332_200", "dcap342_200"


def race(title, names, tol):
    header(title, "lagdual", "HiGHS")
    times = []
    for name in names:
        ours = timed(lambda: read(name).solve(tol=tol))[1]  # noqa: B023
        theirs, info = by_highs(read(name), LIMIT, mip_rel_gap=tol)
        row(
            name,
            ours,
            shown(theirs, LIMIT) if theirs < LIMIT else f"> {LIMIT}, gap {info.mip_gap:.2%}",
        )
        times.append((ours, theirs))
    row("geometric mean", *gmean(times))
    print()


def defaults():
    header("instance", "status", "bound", "solution", "gap", "seconds")
    for name in (*DCAP, "sizes3", "sizes10"):
        result = read(name).solve()
        figures = f"{result.bound:.2f}", f"{result.objective:.2f}", f"{result.gap:.3%}"
        row(name, result.status, *figures, result.seconds.total)
    print()


def branching():
    header("branching to 1e-4", "status", "bound", "solution", "nodes", "seconds")
    for name in "sizes3", "dcap233_200":
        result = read(name).solve(branch=True, tol=1e-4, time_limit=LIMIT)
        figures = f"{result.bound:.2f}", f"{result.objective:.2f}"
        row(
            name,
            result.status,
            *figures,
            result._found.proof()["branch_nodes"],
            result.seconds.total,
        )
    print()


def beside_hedging():
    rhos = 1, 10, 100
    header("instance", "seconds", "our bound", *(f"hedging, ρ = {rho}" for rho in rhos))
    for name, tol in ("sslp_15_45_15", 1e-6), ("dcap233_200", 2e-3):
        result, seconds = timed(lambda: read(name).solve(tol=tol))  # noqa: B023
        model = sppy_peers.smps_creator(read_smps(DATA / "smps" / name))
        theirs = (sppy_peers.hedging_bound(*model, rho, 10 * seconds) for rho in rhos)
        row(
            name,
            seconds,
            f"{result.bound:.2f}",
            *(f"{b:.2f} ({its} iterations)" for b, its in theirs),
        )


def main():
    read("dcap233_200").solve(max_calls=3)  # Loads the kernels.
    race("seconds to the optimum", ("sslp_5_25_50", "sslp_10_50_50", "sslp_10_50_100"), 1e-6)
    race("seconds to a gap of 0.2%", DCAP, 2e-3)
    defaults()
    branching()
    beside_hedging()

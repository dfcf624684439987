"""PyPSA's capacity expansion, split by time, beside HiGHS on the whole LP."""

import logging
import resource
import tempfile
import warnings
from pathlib import Path

import energy_system
import numpy as np

import lagdual as ld
from tests.benchmarks.common import header, row, user_model
from tests.benchmarks.mip_peers import solved_by

BUSES, LIMIT = 4, 900


def proven_gap(result):
    """The gap that the prices prove on the whole LP. It is infinite unless they are feasible."""
    model, duals = result._model, result._duals
    reduced = model.cost - model.matrix.T @ duals
    reduced *= (
        np.abs(reduced) > 1e-9 * (np.abs(model.cost) + abs(model.matrix.T) @ np.abs(duals)) + 1e-9
    )
    limits = np.select([duals > 0, duals < 0], [model.row_lower, model.row_upper])
    ends = np.select([reduced > 0, reduced < 0], [model.lower, model.upper])
    return 1 - (duals @ limits + reduced @ ends + model.constant) / result.objective


def race(hours, has_cap, has_peer=True):
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        network, path = (
            user_model("energy").network(BUSES, hours, co2=has_cap),
            Path(folder, "m.lp"),
        )
        network.optimize.create_model().to_file(path, progress=False)
        del network
        result = ld.benders.decompose(path).solve(tol=1e-3, time_limit=LIMIT)
        theirs = solved_by("HiPO", str(path), LIMIT) if has_peer else ""
    counts = result.subproblems, result.oracle_calls, f"{proven_gap(result):.3%}"
    row(f"{hours:,}", "yes" if has_cap else "no", f"{result.seconds.total:.1f} s", *counts, theirs)


def years():
    ld.benders.decompose(energy_system.build(4, 336)).solve(tol=1e-3)  # Loads the kernels.
    header("hours", "cap", "lagdual", "periods", "calls", "gap that the prices prove", "HiPO")
    for hours in 336, 876, 8760:
        for has_cap in False, True:
            race(hours, has_cap)


def decade():
    race(87_600, False, has_peer=False)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")


def main():
    years()
    decade()

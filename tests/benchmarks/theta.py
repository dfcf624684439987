"""Theta of the complements of the DIMACS graphs, beside SDPA and SCS."""

import numpy as np
from scipy.stats import gmean

from lagdual.spectral import lovasz_theta
from tests.benchmarks import sdp_peers as peers
from tests.benchmarks.common import header, row
from tests.public_data import instance_path, references

LIMIT = 60


def main():
    lovasz_theta(instance_path("dimacs", "keller4"))  # Loads the kernels.
    header("graph", "nodes", "lagdual", "SDPA", "SCS")
    times = []
    for name, value in references("dimacs", "theta_of_complement").items():
        joined = peers.adjacency_in(instance_path("dimacs", name)).toarray() != 0
        complement = ~joined & ~np.eye(len(joined), dtype=bool)
        programs = peers.theta_programs(complement)
        timings = [
            peers.ours(lovasz_theta, complement, value),
            peers.sdpa(min(programs, key=lambda program: len(program.rhs)), LIMIT),
            peers.scs(programs[0], LIMIT),
        ]
        row(name, len(joined), *(timing.shown(value) for timing in timings))
        times.append([timing.seconds for timing in timings])
    row("geometric mean", "", *gmean(times))
    print(f"\nThe faster peer on each graph: {gmean(np.array(times)[:, 1:].min(axis=1)):.3g}")
    for name, value in references("dimacs", "theta_of_graph").items():
        peers.ours(lovasz_theta, instance_path("dimacs", name), value)

"""The max-cut bound on Gset graphs, beside SDPA and SCS."""

from scipy.stats import gmean

from lagdual.spectral import maxcut
from tests.benchmarks import sdp_peers as peers
from tests.benchmarks.common import header, row
from tests.public_data import instance_path, references

GRAPHS = "G1", "G11", "G14", "G22", "G27", "G32"
SDPA_LIMIT, SCS_LIMIT = 400, 100


def main():
    values, times = references("gset", "maxcut_sdp"), []
    for primal_start in True, False:  # Loads the kernels.
        maxcut(instance_path("gset", "G11"), max_calls=3, primal_start=primal_start)
    header("graph", "lagdual", "no primal start", "SDPA", "SCS", "cut")
    for name in GRAPHS:
        adjacency, value = peers.adjacency_in(instance_path("gset", name)), values[name]
        program = peers.maxcut_program(adjacency)
        timings = [
            peers.ours(maxcut, adjacency, value, heuristics=False),
            peers.ours(maxcut, adjacency, value, heuristics=False, primal_start=False),
            peers.sdpa(program, SDPA_LIMIT),
            peers.scs(program, SCS_LIMIT),
        ]
        row(name, *(timing.shown(value) for timing in timings), round(maxcut(adjacency).objective))
        times.append([timing.seconds for timing in timings])
    row("geometric mean", *gmean(times), "")

"""Planning models as users write them, beside HiGHS and SCIP."""

import resource

import lagdual as ld
from tests.benchmarks.common import answer_of, header, row, share_of_highs, user_model
from tests.benchmarks.mip_peers import solved_by

LIMIT, SEEDS = 30, (1, 2, 3)
NAMES = "roster", "machines", "plants", "ev", "cutstock", "netdesign", "sourcing"


def race(name):
    build = user_model(name).build
    ld.relax(build()).solve(branch=True, max_calls=1000, time_limit=6)  # Loads the kernels.
    for seed in SEEDS:
        result = ld.relax(model := build(seed=seed)).solve(branch=True, time_limit=LIMIT)
        found = (each.seconds for each in result.timeline if each.objective is not None)
        peers = (solved_by(peer, model, LIMIT) for peer in ("HiGHS", "SCIP"))
        first = f"{next(found, result.seconds.total):.1f} s"
        row(name, seed, first, answer_of(result), *peers, share_of_highs(result))


def main():
    header("model", "seed", "our first solution", "lagdual", "HiGHS", "SCIP", "our work in HiGHS")
    for name in NAMES:
        race(name)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB")

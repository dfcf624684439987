"""Branch-and-Benders-cut on design models, beside HiGHS on the whole model."""

import math
import resource

import lagdual as ld
from lagdual.benders.sources import FileSource
from lagdual.frontends.pyomo.reading import read_model
from tests.benchmarks import commitments
from tests.benchmarks.common import header, row, user_model
from tests.benchmarks.mip_peers import Answer, solved_by
from tests.public_data import DATA

LIMIT = 60
NETWORKS = ("r04.7", 16), ("r04.8", 64), ("r06.7", 32), ("r07.8", 64), ("r10.7", 16), ("r10.8", 16)


def ours(model, limit=LIMIT, **options):
    """As for the peer, the time to read the model is left out."""
    arrays = read_model(model).model
    source = FileSource(arrays, arrays.integer, ())
    result = ld.benders.Benders(source).solve(time_limit=limit, **options)
    objective = math.inf if result.objective is None else result.objective
    counts = result.oracle_calls, result._outcome.nodes
    return Answer(result.bound, objective, result.seconds.total), *counts


def race(name, model):
    row(name, *ours(model), solved_by("HiGHS", model, LIMIT))


def network(name, scenarios):
    folder = DATA / "network"
    files = folder / f"{name}.dow", folder / f"{name[:3]}-0.2-{scenarios}.txt"
    return user_model("textbook").network(*files)


def small():
    design = user_model("design")
    ours(design.mcnd(8, 20, 5)), ours(design.ufl(10, 20))  # Loads the kernels.
    header("model", "lagdual", "calls", "nodes", "HiGHS")
    for seed in range(3):
        race(f"facility location, seed {seed}", design.cflp(15, 30, bigM=1e7, seed=seed))
        race(f"network design, seed {seed}", design.mcnd(12, 50, 15, seed=seed))
        race(f"transmission, seed {seed}", design.tep(15, 30, 5, seed=seed))
    race("uncapacitated location", design.ufl(200, 2000))


def large():
    race("commitments", commitments.build())
    print(
        f"\nPeak memory so far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024} MB\n"
    )


def networks():
    for name, scenarios in NETWORKS:
        race(f"{name}, {scenarios} scenarios", network(name, scenarios))


def many_scenarios():
    answer, *counts = ours(network("r04.7", 1000), 600, tol=0.02)
    row("r04.7, 1,000 scenarios", f"{answer} after {answer.seconds:.0f} s", *counts)


def main():
    for part in small, large, networks, many_scenarios:
        part()

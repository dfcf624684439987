"""Branch-and-Benders-cut on design models, beside HiGHS on the whole model."""

import resource
from dataclasses import replace

import numpy as np

import lagdual as ld
from lagdual.benders.extensive import with_first_stage
from lagdual.benders.solve import Plan, solve_two_stage
from lagdual.benders.sources import FileSource
from lagdual.benders.split import split_linear
from lagdual.core.run import Limits, Run
from lagdual.frontends.pyomo.reading import read_model
from lagdual.solvers.mip import solve_mip
from tests.benchmarks import commitments
from tests.benchmarks.common import answer_of, header, row, user_model
from tests.benchmarks.mip_peers import solved_by
from tests.public_data import DATA

LIMIT = 60
NETWORKS = ("r04.7", 16), ("r04.8", 64), ("r06.7", 32), ("r07.8", 64), ("r10.7", 16), ("r10.8", 16)


def ours(model, limit=LIMIT, **options):
    """As for the peer, the time to read the model is left out."""
    arrays = read_model(model).model
    source = FileSource(arrays, arrays.integer, ())
    result = ld.benders.Benders(source).solve(time_limit=limit, **options)
    return answer_of(result), result.oracle_calls, result._outcome.nodes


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


def lagrangian_cut_seconds(problem, x):
    """For the first subproblem: the time to find the deepest cut of its convex hull at x."""
    alone = [problem.parts[0].take(np.array([0]))]
    model = with_first_stage(replace(problem.first, cost=0 * problem.first.cost), alone)

    def dual(prices):
        cost = model.cost - np.pad(prices, (0, len(model.cost) - len(x)))
        z = solve_mip(model, cost).solutions[-1]
        return cost @ z + prices @ x, x - z[: len(x)]

    return ld.maximize(dual, 0 * x, tol=1e-2, time_limit=10).seconds.total


def alternatives():
    """What the cuts that are not used would cost."""
    model = read_model(network("r04.7", 16)).model
    header("r04.7, 16 scenarios", "lagdual")
    for kept in 0, 1:  # The flows follow the 60 arcs, 600 to a scenario.
        is_first = np.arange(len(model.cost)) < 60 + 600 * kept
        result = ld.benders.Benders(FileSource(model, is_first, ())).solve(time_limit=LIMIT)
        row(f"{kept} in the master", answer_of(result))
    servers = ld.stochastic.read_smps(DATA / "smps" / "sslp_10_50_50")._instance.stages.problem
    header("instance", "seconds for one scenario's Lagrangian cut")
    for name, problem in ("r04.7", split_linear(model, model.integer).problem), ("sslp", servers):
        x = solve_two_stage(problem, Run(Limits(max_calls=15)), Plan()).cost.relaxed.x
        row(name, lagrangian_cut_seconds(problem, x))


def main():
    for part in small, large, networks, many_scenarios, alternatives:
        part()

"""Branching and heuristics, beside HiGHS on the whole model."""

import unit_commitment
from scipy.stats import gmean

import lagdual as ld
from tests.benchmarks.common import answer_of, header, row, share_of_highs, user_model
from tests.benchmarks.mip_peers import solved_by
from tests.public_data import DATA, build

LIMIT = 60
TARGETS = "c10200", "c20100", "e10100", "e20200", "e20400"


def race(name, model):
    result, highs = (
        ld.relax(model).solve(branch=True, time_limit=LIMIT),
        solved_by("HiGHS", model, LIMIT),
    )
    ours, theirs = (
        each.seconds if each.gap <= 1.001e-6 else each for each in (answer_of(result), highs)
    )
    row(name, result.branch_nodes, ours, theirs, share_of_highs(result))
    return result.seconds.total, highs.seconds


def branching():
    header("instance", "nodes", "lagdual", "HiGHS", "our work in HiGHS")
    times = [race(name, build("gap", name)[0]) for name in TARGETS]
    row("geometric mean", "", *gmean(times), "")
    race("cap124", build("cflp", "cap124")[0])
    race("scp51", build("scp", "scp51")[0])
    textbook = user_model("textbook")
    race("X11117A", textbook.lot_sizing(DATA / "lotsizing" / "X11117A.txt"))
    for name in "r04.7", "r10.7":
        race(name, textbook.network(DATA / "network" / f"{name}.dow"))


def unit_commitments():
    header("case", "lagdual", "HiGHS", "our work in HiGHS")
    for path in sorted((DATA / "uc").glob("*.json")):
        model = unit_commitment.build(str(path))
        result = ld.relax(model).solve(branch=True, time_limit=LIMIT)
        row(path.stem, answer_of(result), solved_by("HiGHS", model, LIMIT), share_of_highs(result))


def main():
    ld.relax(build("gap", "c05100")[0]).solve(branch=True)  # Loads the kernels.
    for part in branching, unit_commitments:
        part()
        print()

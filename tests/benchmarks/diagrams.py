"""Rosters and machine schedules, whose blocks become decision diagrams, beside HiGHS."""

import machine_scheduling
import rostering

import lagdual as ld
from tests.benchmarks.beside_highs import by_highs, share_of_highs
from tests.benchmarks.common import header, row

LIMIT = 20
CASES = {"rostering, 24x28": rostering, "machine scheduling, 4x40": machine_scheduling}


def shown(gap, seconds):
    return f"optimal in {seconds:.1f} s" if gap <= 1e-6 else f"gap {gap:.2%}"


def main():
    ld.relax(rostering.build("6x14")).solve(branch=True, max_calls=200)  # Loads the kernels.
    header("model", "seed", "our first solution", "lagdual", "HiGHS", "our work in HiGHS")
    for name, module in CASES.items():
        for seed in 1, 2, 3:
            model = module.build(seed=seed)
            result = ld.relax(model).solve(branch=True, time_limit=LIMIT)
            first = next(each.seconds for each in result.timeline if each.objective is not None)
            bound, value, seconds = by_highs(model, LIMIT)
            ours = shown(result.gap, result.seconds.total)
            theirs = shown(1 - max(bound, 0) / value, seconds)
            row(name, seed, f"{first:.1f} s", ours, theirs, share_of_highs(result))

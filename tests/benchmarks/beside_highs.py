"""Branching and heuristics, beside HiGHS on the whole model."""

import re
import tempfile
import time
from pathlib import Path

import highspy
import lot_sizing
import network_design
import unit_commitment
from scipy.stats import gmean

import lagdual as ld
from tests.benchmarks.common import header, row
from tests.public_data import DATA, build

LIMIT = 60
TARGETS = "c10200", "c20100", "e10100", "e20200", "e20400"


def by_highs(model, limit=LIMIT):
    """Its bound, its solution's value and its seconds, without the time to pass the model."""
    highs = highspy.Highs()
    options = {"output_flag": False, "mip_rel_gap": 1e-6, "time_limit": float(limit)}
    for name, value in options.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        highs.readModel(model.write(str(Path(folder) / "model.lp"))[0])
    began = time.perf_counter()
    assert highs.run() != highspy.HighsStatus.kError
    info = highs.getInfo()
    return info.mip_dual_bound, info.objective_function_value, time.perf_counter() - began


def shown(seconds, gap):
    return seconds if gap <= 1e-6 else f"> {LIMIT}, gap {gap:.2%}"


def share_of_highs(result):
    """What the result's note says of HiGHS on the whole model."""
    for note in result.notes:
        if found := re.match(r"HiGHS (.*) on the whole model, with (\d+%)", note):
            return f"{found[2]}, and it {found[1]}" if found[1] != "was tried" else found[2]
    return "0"


def race(name, model):
    result = ld.relax(model).solve(branch=True, time_limit=LIMIT)
    bound, value, seconds = by_highs(model)
    gap = 0 if seconds < LIMIT else 1 - bound / value
    ours = shown(result.seconds.total, result.gap)
    row(name, result.branch_nodes, ours, shown(seconds, gap), share_of_highs(result))
    return result.seconds.total, seconds


def branching():
    header("instance", "nodes", "lagdual", "HiGHS", "our work in HiGHS")
    times = [race(name, build("gap", name)[0]) for name in TARGETS]
    row("geometric mean", "", *gmean(times), "")
    race("cap124", build("cflp", "cap124")[0])
    race("scp51", build("scp", "scp51")[0])
    race("network design, 10x15", network_design.build("10x15"))
    race("lot sizing, 6x12", lot_sizing.build("6x12"))


def unit_commitments():
    header("case", "HiGHS's bound", "its gap", "our bound", "passes it after", "our gap", "seconds")
    for path in sorted((DATA / "uc").glob("rts*.json")):
        model, seen = unit_commitment.build(str(path)), []
        bound, value, _ = by_highs(model)
        result = ld.relax(model).solve(time_limit=LIMIT, callback=seen.append)
        passed = next((each.seconds for each in seen if each.bound > bound), "never")
        theirs, ours = (round(bound), f"{1 - bound / value:.2%}"), (passed, f"{result.gap:.2%}")
        row(path.stem, *theirs, round(result.bound), *ours, result.seconds.total)


def largest_case():
    model = unit_commitment.build(str(DATA / "uc" / "ca_2014-09-01_reserves_3.json"))
    result = ld.relax(model).solve()
    print(f"ca: a gap of {result.gap:.2%} after {result.seconds.total:.0f} s")


def main():
    ld.relax(build("gap", "c05100")[0]).solve(branch=True)  # Loads the kernels.
    for part in branching, unit_commitments, largest_case:
        part()
        print()

"""Time to a given bound on assignment problems, beside the two methods that people write by hand.

Every clock starts with a built Pyomo model, and every method starts from the LP's duals.
"""

import math
import time
from statistics import geometric_mean

import highspy
import numpy as np
import pyomo.environ as pyo

import lagdual as ld
from lagdual.core.oracle import Request
from lagdual.core.run import Limits, Run
from lagdual.lagrangian import start
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.coupling import Coupling
from lagdual.lagrangian.dual import DualFunction
from tests.benchmarks.common import assignment_instances, header, row
from tests.public_data import build, references

SUBGRADIENT_CAP = 15.0
REPEATS = 2  # The quicker run counts.
# Half-widths of the box, as shares of the mean multiplier. The best one overall is reported.
BOX_WIDTHS = 3e-4, 1e-3, 3e-3, 1e-2


def ours(model, goal):
    began = time.perf_counter()
    result = ld.relax(model, model.assign).solve(
        heuristics=False, callback=lambda now: bool(now.bound >= goal)
    )
    assert result.bound >= goal
    return time.perf_counter() - began


def subgradient(model, goal, best_known):
    """Polyak steps toward the best known value, halved after 10 calls with no better bound."""
    began = time.perf_counter()
    solver = pyo.SolverFactory("appsi_highs")
    solver.options["threads"] = 1
    model.x.domain = pyo.UnitInterval
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    solver.solve(model)
    start_at = {j: model.dual[model.assign[j]] for j in model.jobs}
    model.del_component(model.dual)
    model.x.domain = pyo.Binary
    model.price = pyo.Param(model.jobs, initialize=start_at, mutable=True)
    model.assign.deactivate()
    model.cost.expr += sum(model.price[j] * (1 - model.assign[j].body) for j in model.jobs)
    solver.options["mip_rel_gap"] = 1e-5
    best, share, idle = -math.inf, 1.0, 0
    while (left := SUBGRADIENT_CAP - (time.perf_counter() - began)) > 0:
        outcome = solver.solve(model, timelimit=left, load_solutions=False)
        if not pyo.check_optimal_termination(outcome):
            break
        solver.load_vars()
        value = outcome.problem.lower_bound
        if value >= goal:
            return time.perf_counter() - began
        best, idle = (value, 0) if value > best else (best, idle + 1)
        share, idle = (share / 2, 0) if idle >= 10 else (share, idle)
        slope = np.array([1 - pyo.value(model.assign[j].body) for j in model.jobs])
        for j, change in zip(
            model.jobs, share * (best_known - value) * slope / (slope @ slope), strict=True
        ):
            model.price[j] = model.price[j].value + change
    return SUBGRADIENT_CAP


def box_step(model, goal, width, cap=60.0):
    """Column generation with the duals in a box around the best ones, on lagdual's own oracle."""
    began = time.perf_counter()
    problem, _ = ld.relax(model, model.assign)._read(Run(Limits()))
    arrays, relaxed = problem.model, problem.relaxed
    coupling, blocks = Coupling(arrays, relaxed), Blocks(arrays, relaxed, [])
    dual = DualFunction(arrays, coupling, blocks, Limits())
    lp = start.solve_lp(arrays, False, Run(Limits()))
    centre = point = lp.duals[coupling.rows]
    jobs, radius, best = len(centre), width * np.abs(centre).mean(), -math.inf

    master = highspy.Highs()
    for name, value in {"output_flag": False, "presolve": "off", "simplex_strategy": 4}.items():
        master.setOptionValue(name, value)  # The primal simplex method stays warm as columns come.
    ones, slacks = np.ones(jobs + dual.terms), np.arange(2 * jobs, dtype=np.int32)
    master.addRows(len(ones), ones, ones, 0, [], [], [])
    zeros = np.zeros(2 * jobs)
    master.addCols(
        2 * jobs,
        zeros,
        zeros,
        zeros + np.inf,
        2 * jobs,
        slacks,
        slacks % jobs,
        np.repeat([1.0, -1.0], jobs),
    )

    def add_columns(cuts, chosen):
        cuts = cuts.take(np.flatnonzero(chosen))
        index = np.insert(cuts.index.astype(np.int32), cuts.start[:-1], jobs + cuts.term)
        values = np.insert(cuts.slope, cuts.start[:-1], 1.0)
        starts, zeros = (
            (cuts.start[:-1] + np.arange(len(cuts))).astype(np.int32),
            np.zeros(len(cuts)),
        )
        master.addCols(
            len(cuts), -cuts.offset, zeros, zeros + np.inf, len(index), starts, index, values
        )

    seeds = start.cuts_from(dual, start.roundings(blocks, lp.x))
    add_columns(seeds, np.ones(len(seeds), bool))
    convexity = np.full(dual.terms, np.inf)
    while time.perf_counter() - began < cap:
        evaluation = dual.evaluate(point, Request())
        if -evaluation.bound >= goal:
            break
        cuts = evaluation.cuts
        owner = np.repeat(np.arange(len(cuts)), np.diff(cuts.start))
        priced = -cuts.offset - np.bincount(owner, cuts.slope * point[cuts.index], len(cuts))
        improving = priced < convexity - 1e-7
        add_columns(cuts, improving)
        if -evaluation.value > best:
            centre, best = point, -evaluation.value
            master.changeColsCost(
                2 * jobs, slacks, np.concatenate([radius + centre, radius - centre])
            )
        master.run()
        point, convexity = np.split(np.array(master.getSolution().row_dual), [jobs])
    return time.perf_counter() - began


def main():
    best_known = references("gap", "upper_bound") | references("gap", "optimum")
    ours(build("gap", "gap1#1")[0], 0)  # Loads the kernels.
    times, boxes = {}, {}
    for name, bound in assignment_instances().items():
        model, rough, fine = build("gap", name)[0], bound * (1 - 1e-4), bound * (1 - 1e-6)
        boxes[name] = [
            min(box_step(model, fine, width) for _ in range(REPEATS)) for width in BOX_WIDTHS
        ]
        times[name] = [min(ours(model, goal) for _ in range(REPEATS)) for goal in (rough, fine)]
        times[name].insert(1, subgradient(model, rough, best_known[name]))
    means = [geometric_mean(column) for column in zip(*boxes.values(), strict=True)]
    choice = int(np.argmin(means))
    header(
        "instance", "lagdual to 1e-4", "subgradient to 1e-4", "lagdual to 1e-6", "box-step to 1e-6"
    )
    for name, cells in times.items():
        cells.append(boxes[name][choice])
        row(name, *(f"> {cell:g}" if cell == SUBGRADIENT_CAP else cell for cell in cells))
    mean = [geometric_mean(column) for column in zip(*times.values(), strict=True)]
    row("geometric mean", *mean)
    print(f"\nSpeed-up: at least {mean[1] / mean[0]:.0f} over the subgradient loop,")
    print(f"and {mean[3] / mean[2]:.1f} over box-step with its best width, {BOX_WIDTHS[choice]:g}.")
    print("Box-step by width:", {w: round(t, 3) for w, t in zip(BOX_WIDTHS, means, strict=True)})

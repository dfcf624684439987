"""A Benders bound from its duals: each group of subproblems buys its own first stage at them."""

import math
from dataclasses import replace

import numpy as np

from lagdual.benders.problem import TwoStage
from lagdual.benders.whole import with_first_stage
from lagdual.core.arrays import starts_from_counts
from lagdual.core.errors import InputError
from lagdual.stochastic.copies import Copies
from lagdual.stochastic.instance import Instance
from lagdual.verify.findings import Findings
from lagdual.verify.lagrangian import BRANCHING, lagrangian, least, rounding


def check_benders(findings: Findings, problem: TwoStage) -> None:
    first, duals = problem.first, findings.saved.get("duals")
    has_integers = first.integer.any() or problem.has_integer_recourse
    rests_on = "the search of an integer master problem" if has_integers else None
    if duals is None:
        findings.check_bound(-math.inf, problem.floor, rests_on)
        return
    prices = np.zeros((len(duals), len(first.cost)))
    for row, named in zip(prices, duals, strict=True):
        row[list(map(int, named))] = list(named.values())
    if bool(len(prices)) != bool(problem.count):
        raise InputError("the saved duals are not those of this problem's subproblems")
    sizes = rounding(np.abs(first.cost) + np.abs(prices).sum(axis=0), problem.floor)
    total = least(replace(first, cost=first.cost + prices.sum(axis=0)), sizes)
    # Subproblems are relaxed, as they were for their cuts, and see only the first stage's bounds.
    box = replace(first.part(np.zeros(0, np.int64)), constant=0.0)
    starts = starts_from_counts(np.array([len(part.weight) for part in problem.parts], np.int64))
    ends = -(np.arange(len(prices) + 1) * -problem.count // max(len(prices), 1))
    for price, low, high in zip(prices, ends, ends[1:], strict=False):
        members = [
            part.take(np.arange(max(low - start, 0), min(high - start, len(part.weight))))
            for part, start in zip(problem.parts, starts, strict=False)
            if start < high and start + len(part.weight) > low
        ]
        group = with_first_stage(replace(box, cost=-price), members)
        total += least(
            replace(group, integer=group.integer & False),
            rounding(np.abs(group.cost), problem.floor),
        )
    findings.check_bound(-math.inf if math.isnan(total) else total, problem.floor, rests_on)


def check_program(findings: Findings, instance: Instance) -> None:
    saved, stages = findings.saved, instance.stages
    if saved["bound"] is not None and saved["by"] == "benders":
        check_benders(findings, stages.problem)
    elif saved["bound"] is not None:
        copies = Copies(stages.original, int(saved["group_size"]))
        relaxed = copies.relaxed(np.ones(copies.commons)).relaxed
        proven = lagrangian(copies.model, relaxed, np.array(saved["ties"], np.float64))
        findings.check_bound(proven, stages.floor, BRANCHING if saved["branch_nodes"] else None)
    if saved["objective"] is not None:
        x = np.array([saved["first_stage"][name] for name in instance.first_names], np.float64)
        value, claimed = instance.value_at(x), findings.sign * saved["objective"]
        # A scenario's MIP may now be solved a little better than the run's tolerance needed.
        value = claimed if 0 < claimed - value <= (saved["gap"] or 0) * abs(claimed) else value
        findings.check_solution(value, "a constraint" if value == math.inf else None, stages.floor)
    if saved.get("intervals"):
        findings.uncovered.append("The confidence intervals come from other samples.")

"""Checking the bound of Benders decomposition or of a stochastic program from its saved duals."""

import math
from dataclasses import replace

import numpy as np

from lagdual.benders.extensive import with_first_stage
from lagdual.benders.problem import TwoStage
from lagdual.core.arrays import starts_from_counts
from lagdual.core.errors import InputError
from lagdual.stochastic.copies import Copies
from lagdual.stochastic.instance import Instance
from lagdual.verify.feasibility import violation
from lagdual.verify.findings import Findings, numbers
from lagdual.verify.lagrangian import BRANCHING, cost_noise, lagrangian, proven_minimum, proven_sum


def check_benders(findings: Findings, problem: TwoStage) -> None:
    """Check the Lagrangian bound min (c + Σ πₖ)ᵀx + Σ min (Qₖ(xₖ) − πₖᵀxₖ) at the saved duals πₖ.

    Each group k of subproblems has its own copy xₖ of the first stage, and its recourse cost Qₖ.
    """
    first, duals = problem.first, findings.saved.get("duals")
    has_integers = first.integer.any() or problem.has_integer_recourse
    rests_on = "the search of an integer master problem" if has_integers else None
    if duals is None:
        findings.check_bound(-math.inf, problem.floor, rests_on)
        return
    prices = np.zeros((len(duals), len(first.cost)))
    for row, named in zip(prices, duals, strict=True):
        row[list(map(int, named))] = numbers(list(named.values()))
    if bool(len(prices)) != bool(problem.count):
        raise InputError("the saved duals are not those of this problem's subproblems")
    sizes = cost_noise(np.abs(first.cost) + np.abs(prices).sum(axis=0), problem.floor)
    terms = [proven_minimum(replace(first, cost=first.cost + prices.sum(axis=0)), sizes)]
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
        noise = cost_noise(np.abs(group.cost), problem.floor)
        terms.append(proven_minimum(replace(group, integer=group.integer & False), noise))
    x_size = np.maximum(np.abs(first.lower), np.abs(first.upper)).clip(max=1.0)
    proven = proven_sum(terms, float(np.abs(prices).sum(axis=0) @ x_size))
    findings.check_bound(proven, problem.floor, rests_on)


def check_program(findings: Findings, instance: Instance) -> None:
    saved, stages = findings.saved, instance.stages
    if saved["bound"] is not None and saved["by"] == "benders":
        findings.check_rounding(False)
        check_benders(findings, stages.for_benders(saved.get("layout", 1)))
    elif saved["bound"] is not None:
        copies = Copies(stages.original, int(saved["group_size"]))
        relaxed = copies.relaxed(np.ones(copies.commons)).relaxed
        findings.check_rounding(copies.model.has_integral_objective)
        proven = lagrangian(copies.model, relaxed, numbers(saved["ties"]))
        findings.check_bound(proven, stages.floor, BRANCHING if saved["branch_nodes"] else None)
    if saved["objective"] is not None:
        x = numbers([saved["first_stage"][name] for name in instance.first_names])
        value = instance.value_at(x)
        # The run's later decisions, or its threshold of CVaR, need not have been the best for x.
        may_be_better = saved["by"] != "benders" or stages.problem.has_integer_recourse
        first = instance.neutral.first
        fault = violation(first, x) or ("a constraint" if value == math.inf else None)
        findings.check_solution(
            value, fault, stages.floor, may_be_better or instance.risk.weight > 0
        )
    if saved.get("intervals"):
        findings.uncovered.append("The confidence intervals come from other samples.")

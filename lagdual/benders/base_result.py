"""The fields and summary rows that all results of Benders decomposition have."""

import math
from collections import Counter

from lagdual.benders.solve import Outcome
from lagdual.core.result import ResultBase
from lagdual.core.run import Run
from lagdual.core.status import Status
from lagdual.report.page import Section, ranking
from lagdual.report.summary import Row, counted, labelled, number

_MOST_SHOWN = 8


def base_result(outcome: Outcome, run: Run) -> ResultBase:
    """The fields that every result has, in the user's sense."""
    bound, first = outcome.bound, outcome.cost.first
    notes = list(outcome.notes)
    if bound == -math.inf and outcome.termination.status not in (Status.UNBOUNDED, Status.FAILED):
        notes.append("There is no bound: the cuts so far have no minimum over the first stage.")
    return ResultBase(
        sense=first.sense,
        estimate=None,
        primal_objective=None,
        violation=None,
        notes=tuple(notes),
        **outcome.cost.incumbent.result_fields(bound, first.sign),
        **run.result_fields(outcome.termination, first.sign),
    )


def work_rows(outcome: Outcome) -> list[Row]:
    """The summary's rows that count the subproblems and the cuts."""
    cost, kinds = outcome.cost, Counter[str]()
    for part in cost.problem.parts:
        kind = part.kind if part.family is None else "MIP" if part.is_integer else "LP"
        kinds[kind] += len(part.weight)
    listed = ", ".join(f"{count:,} × {kind}" for kind, count in kinds.items()) or "none"
    feasibility_cuts = cost.master.feasibility_cuts
    cuts = f"{cost.master.count - feasibility_cuts:,} optimality, {feasibility_cuts:,} feasibility"
    rows = [("Subproblems", f"{listed}  ({counted(cost.stage.groups, 'group')})"), ("Cuts", cuts)]
    return rows + [("Branching", counted(outcome.nodes, "node"))] * (outcome.nodes > 1)


def first_stage_rows(values: dict[str, float] | None) -> list[Row]:
    if values is None:
        return []
    lines = [f"{name} = {number(value)}" for name, value in _beyond_rounding(values)]
    if len(lines) > _MOST_SHOWN:
        lines[_MOST_SHOWN - 1 :] = [f"and {len(lines) - _MOST_SHOWN + 1:,} more that are not zero"]
    return labelled("First stage", lines or ["all zero"])


def first_stage_section(values: dict[str, float] | None) -> list[Section]:
    if values is None:
        return []
    caption = "The best solution's decisions."
    return [ranking("The first stage", caption, ("variable", "value"), _beyond_rounding(values))]


def _beyond_rounding(values: dict[str, float]) -> list[tuple[str, float]]:
    least = 1e-12 * max(map(abs, values.values()), default=0.0)
    return [(name, value) for name, value in values.items() if abs(value) > least]

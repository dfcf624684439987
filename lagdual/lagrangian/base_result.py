"""The fields and summary rows that all results of a Lagrangian relaxation have."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import finite_or_none
from lagdual.core.result import ResultBase
from lagdual.core.run import Run
from lagdual.core.status import Status
from lagdual.lagrangian.blocks import MIP, Blocks
from lagdual.lagrangian.task import Outcome, RelaxedModel
from lagdual.model.linear import LinearModel
from lagdual.report.summary import Summary, bound_text, counted, labelled

# A MIP block is huge if it has this many variables, and this fraction of all.
_HUGE_BLOCK, _HUGE_FRACTION = 1000, 0.2


class OracleUse(NamedTuple):
    """How many blocks one kind of oracle solved."""

    oracle: str
    blocks: int
    variables: int


@dataclass(frozen=True, repr=False, eq=False)
class RelaxationResultBase(ResultBase):
    """The fields of every result, and those that only a relaxed model has."""

    lp_bound: float | None
    relaxed_rows: int
    oracles: tuple[OracleUse, ...]
    branch_nodes: int

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {
            "lp_bound": self.lp_bound,
            "relaxed_rows": self.relaxed_rows,
            "branch_nodes": self.branch_nodes,
            "oracles": [use._asdict() for use in self.oracles],
        }


def base_result(problem: RelaxedModel, outcome: Outcome, run: Run) -> RelaxationResultBase:
    model, recovery = problem.model, outcome.recovery
    return RelaxationResultBase(
        sense=model.sense,
        estimate=in_users_sense(model, outcome.estimate),
        lp_bound=in_users_sense(model, outcome.lp_bound),
        primal_objective=in_users_sense(model, recovery.objective if recovery else None),
        violation=recovery.violation if recovery else None,
        relaxed_rows=len(outcome.multipliers),
        oracles=() if outcome.blocks is None else oracle_uses(outcome.blocks),
        branch_nodes=outcome.nodes,
        notes=_notes(problem, outcome),
        **outcome.incumbent.result_fields(outcome.bound, model.sign),
        **run.result_fields(outcome.termination, -model.sign),
    )


def in_users_sense(model: LinearModel, value: float | None) -> float | None:
    """A value of the minimized model, with the user's sign. None if it is not finite."""
    return None if value is None else finite_or_none(model.sign * value + 0.0)


def oracle_uses(blocks: Blocks) -> tuple[OracleUse, ...]:
    kinds, sizes = blocks.kind, blocks.partition.sizes
    counts = Counter(kinds.tolist()).most_common()
    return tuple(
        OracleUse(kind, count, int(np.sum(sizes[kinds == kind]))) for kind, count in counts
    )


def _notes(problem: RelaxedModel, outcome: Outcome) -> tuple[str, ...]:
    notes = list(problem.notes)
    if outcome.blocks is not None and (identical := len(outcome.blocks.identical.blocks)):
        notes.append(
            f"Identical blocks are solved once, which saves {counted(identical, 'block')}."
        )
    if outcome.blocks is not None and not problem.is_chosen:
        notes += huge_block_warning(outcome.blocks)
    status, lp = outcome.termination.status, outcome.lp_bound
    if outcome.bound == -math.inf and status not in (Status.UNBOUNDED, Status.FAILED):
        notes.append("There is no bound: no oracle call proved one for every block at once.")
    if outcome.added:
        notes.append(f"Of the relaxed rows, {len(outcome.added):,} were added by separation.")
    elif outcome.blocks is not None and outcome.blocks.all_integral:
        notes.append("Every block's LP is integral, so this relaxation cannot beat the LP bound.")
    elif status is Status.CONVERGED and lp is not None and outcome.bound <= lp + 1e-9 * abs(lp):
        notes.append("This relaxation is no stronger than the LP here.")
    if outcome.lp_stopped:
        notes.append("There is no LP bound: solving the LP relaxation would have cost too much.")
    return (*notes, *outcome.remarks)


def huge_block_warning(blocks: Blocks) -> list[str]:
    """A note, if the rows that the user has named leave much of the model to the MIP solver."""
    sizes, free = blocks.partition.sizes * (blocks.kind == MIP), np.sum(blocks.lower < blocks.upper)
    if (largest := int(sizes.max(initial=0))) < max(_HUGE_BLOCK, _HUGE_FRACTION * free):
        return []
    return [
        f"One block is a MIP with {largest:,} of the {free:,} variables, so each call is slow. "
        "Relax more constraints, or name none and let lagdual choose."
    ]


def summarize_relaxation(result: RelaxationResultBase) -> Summary:
    lp, nodes = result.lp_bound, result.branch_nodes
    details = [("Relaxed", counted(result.relaxed_rows, "constraint"))]
    details += labelled("Blocks", describe_uses(result.oracles))
    details += [("Branching", counted(nodes, "node"))] if nodes else []
    bounds = [] if lp is None else [("LP bound", bound_text(lp, result.sense))]
    return Summary(result, details, bounds)


def describe_uses(uses: Sequence[OracleUse]) -> list[str]:
    return [
        f"{blocks:,} × {oracle}" + f"  ({counted(variables, 'variable')})" * (variables != blocks)
        for oracle, blocks, variables in uses
    ]

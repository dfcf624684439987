"""A node whose Lagrangian dual has been solved."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.task import Outcome

NEARLY_INTEGER = 1e-3
"""A value of the aggregate solution that is this near to an integer counts as one."""


class SolvedNode(NamedTuple):
    """A node's problem, its Lagrangian bound L(λ), and the aggregate solution x̄ to branch on."""

    problem: NodeProblem
    """With the multipliers and the block solutions that the dual ended on."""
    outcome: Outcome
    x: Floats | None
    """x̄, or None if the dual ended before it had one."""

    @classmethod
    def of(cls, problem: NodeProblem, outcome: Outcome) -> SolvedNode:
        multipliers, recovery = np.zeros(len(problem.relaxed)), outcome.recovery
        multipliers[problem.relaxed] = outcome.multipliers
        if recovery is None:
            return cls(replace(problem, multipliers=multipliers), outcome, None)
        problem = replace(problem, multipliers=multipliers, points=recovery.table())
        return cls(problem, outcome, _disaggregated(recovery, outcome))

    @property
    def blocks(self) -> Blocks:
        assert self.outcome.blocks is not None
        return self.outcome.blocks

    @property
    def fractional(self) -> Flags:
        """The integer variables whose value in x̄ is not an integer."""
        assert self.x is not None
        return self.problem.model.integer & (np.abs(self.x - self.x.round()) > NEARLY_INTEGER)


def _disaggregated(recovery: Recovery, outcome: Outcome) -> Floats:
    """x̄, in which as many identical blocks as possible get a solution in place of their mean."""
    assert outcome.blocks is not None
    identical, partition, x = outcome.blocks.identical, outcome.blocks.partition, recovery.x.copy()
    for original in np.unique(identical.original[identical.blocks]).tolist():
        members = np.flatnonzero(identical.original == original).tolist()
        solutions, amounts = recovery.pooled(members, identical.source)
        copies = np.floor(amounts + NEARLY_INTEGER)
        copies[amounts.argmax()] += not copies.any()
        rest = (amounts - copies).clip(0) + 1e-12
        chosen = [*solutions.repeat(copies.astype(int), axis=0)]
        chosen += [rest @ solutions / rest.sum()] * len(members)
        for member, values in zip(members, chosen, strict=False):
            columns = partition.columns(member)
            places = np.searchsorted(partition.columns(original), identical.source[columns])
            x[columns] = values[places]
    return x

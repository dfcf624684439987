"""The dual of a part of the search space, solved from where a larger part's ended."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.run import Limits, Run
from lagdual.core.status import Status, Terminated
from lagdual.engine.driver import limit_reached
from lagdual.engine.protocol import Method
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.reduced_costs import ReducedCosts, reduced_costs_of
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.task import Goal, Outcome, RelaxedModel, WarmStart
from lagdual.tree.incumbent import Incumbent

# An aggregate's value this near to a whole number counts as settled.
SETTLED = 1e-3
_ENDS_ALL = Status.TIME_LIMIT, Status.INTERRUPTED


class Node(NamedTuple):
    """A part with its solved dual."""

    part: NodeProblem
    """With the multipliers and solutions that the dual ended on."""
    outcome: Outcome
    x: Floats | None
    """The aggregate solution."""

    @classmethod
    def of(cls, part: NodeProblem, outcome: Outcome) -> "Node":
        multipliers, recovery = np.zeros(len(part.relaxed)), outcome.recovery
        multipliers[part.relaxed] = outcome.multipliers
        if recovery is None:
            return cls(replace(part, multipliers=multipliers), outcome, None)
        part = replace(part, multipliers=multipliers, points=recovery.table())
        return cls(part, outcome, _unshared(recovery, outcome))

    @property
    def blocks(self) -> Blocks:
        assert self.outcome.blocks is not None
        return self.outcome.blocks

    @property
    def fractional(self) -> Flags:
        assert self.x is not None
        return self.part.model.integer & (np.abs(self.x - self.x.round()) > SETTLED)

    def flips(self, cutoff: float) -> ReducedCosts | None:
        dual, room = self.outcome.dual, cutoff - self.outcome.bound
        return (
            None if dual is None else reduced_costs_of(dual, self.outcome.multipliers, 1.01 * room)
        )


def solve_node(part: NodeProblem, method: Method, run: Run, best: Incumbent, goal: Goal) -> Node:
    """Its work counts toward the run. Raises `Terminated` if the run must end."""
    if (limit := limit_reached(run)) is not None:
        raise Terminated(*limit)
    limits = run.limits
    time_left = None if limits.time_limit is None else max(run.time_left, 0.0)
    calls = int(min(goal.most_calls, run.calls_left))
    # The tolerance is that of the whole model's objective, of which this one may be little.
    atol = 0.1 * limits.tol * limits.scale(min(goal.cutoff, best.objective), best.model.cost_floor)
    own = Run(
        Limits(0.1 * limits.tol, atol, time_left, calls),
        worker_pool=run.worker_pool and run.worker_pool.for_brief_runs(),
    )
    warm = WarmStart(part.model.sign * part.multipliers[part.relaxed], lambda: part.points)
    problem = RelaxedModel(part.model, part.relaxed, goal=goal, sizes=part.sizes)
    outcome = solve_relaxation(problem, method, own, None, warm, lp_start=False)
    run.calls, run.iterations = run.calls + own.calls, run.iterations + own.iterations
    run.oracle_seconds += own.oracle_seconds
    run.master_seconds += own.master_seconds
    if outcome.error is not None:
        raise outcome.error
    if outcome.termination.status in _ENDS_ALL:
        raise Terminated(*outcome.termination)
    if outcome.incumbent is not None:
        best.offer(part.expanded(outcome.incumbent.x))
    return Node.of(part, outcome)


def _unshared(recovery: Recovery, outcome: Outcome) -> Floats:
    """Identical blocks share one mixture. Here as many as possible get one solution each."""
    assert outcome.blocks is not None
    identical, partition, x = outcome.blocks.identical, outcome.blocks.partition, recovery.x.copy()
    for original in np.unique(identical.original[identical.blocks]).tolist():
        members = np.flatnonzero(identical.original == original).tolist()
        solutions, amounts = recovery.pooled(members, identical.source)
        whole = np.floor(amounts + SETTLED)
        whole[amounts.argmax()] += not whole.any()
        rest = (amounts - whole).clip(0) + 1e-12
        chosen = [*solutions.repeat(whole.astype(int), axis=0)]
        chosen += [rest @ solutions / rest.sum()] * len(members)
        for member, values in zip(members, chosen, strict=False):
            columns = partition.columns(member)
            x[columns] = values[
                np.searchsorted(partition.columns(original), identical.source[columns])
            ]
    return x

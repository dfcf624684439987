"""Branching on how many of the variables with one large cost are used, such as rolls or penalties.

Branching on one of them achieves little, since another takes its place. So each such sum gets an
integer variable of its own, tied to it by one more relaxed row.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, sums_by
from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.solved_node import NEARLY_INTEGER, SolvedNode
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.task import RelaxedModel, WarmStart
from lagdual.model.linear import LinearModel
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import FractionalPoint, Split

# The integers' few largest costs get a sum, if all others are smaller by this factor.
_MOST_SUMS, _JUMP = 3, 4.0
_CALLS = 30


class Sums:
    """A model with its sums as further variables."""

    def __init__(self, model: LinearModel) -> None:
        self.width, integer = len(model.cost), model.integer | implied_integers(model)
        self.rows = rows = _sum_rows(model, integer)
        count, height = rows.shape[0], len(model.row_lower)
        wide = model.padded(height + count, self.width + count)
        ties = sp.hstack([rows, -sp.eye_array(count)])
        self.model = replace(
            wide,
            matrix=sp.csr_array(sp.vstack([wide.matrix[:height], ties])),
            row_lower=np.r_[model.row_lower, np.zeros(count)],
            row_upper=np.r_[model.row_upper, np.zeros(count)],
            lower=np.r_[model.lower, rows @ model.lower],
            upper=np.r_[model.upper, rows @ model.upper],
            integer=np.r_[integer, np.ones(count, bool)],
        )

    def __len__(self) -> int:
        return self.rows.shape[0]

    def extended(self, x: Floats) -> Floats:
        return np.r_[x, self.rows @ x]

    def incumbent_for(self, original: ModelIncumbent) -> ModelIncumbent:
        """An incumbent of the longer model, which passes its solutions on."""
        own = ModelIncumbent(self.model, original.limits)
        own.objective_limit = original.objective_limit
        if original.x is not None:
            own.offer(self.extended(original.x))

        def pass_on() -> None:
            assert own.x is not None
            original.offer(own.x[: self.width])

        own.accepts, own.on_improvement = lambda x: original.accepts(x[: self.width]), pass_on
        return own

    def root_for(self, root: SolvedNode, method: Method, run: Run) -> SolvedNode | None:
        """The root of the longer model. Its dual has the same optimum, and starts there."""
        relaxed = np.r_[root.problem.relaxed, np.ones(len(self), bool)]
        multipliers = self.model.sign * np.r_[root.outcome.multipliers, np.zeros(len(self))]
        warm = WarmStart(multipliers, lambda: map(self.extended, root.outcome.bundle()))
        problem = RelaxedModel(self.model, relaxed, compiler=root.blocks.compiler)
        outcome = solve_relaxation(problem, method, run.child(max_calls=_CALLS), warm, False)
        if outcome.recovery is None:
            return None
        outcome.bound, outcome.lp_bound = root.outcome.bound, root.outcome.lp_bound
        outcome.work_per_call, outcome.lp_work = root.outcome.work_per_call, root.outcome.lp_work
        return SolvedNode.of(NodeProblem.root(self.model, relaxed, None, outcome.blocks), outcome)

    def split(self, _: SolvedNode, point: FractionalPoint) -> Split | None:
        """A `BranchingRule`: the most fractional sum, if there is one."""
        is_open = (point.variables >= self.width) & point.unfixed_integers
        distance = np.abs(point.values - point.values.round()) * is_open
        if distance[place := distance.argmax()] < NEARLY_INTEGER:
            return None
        return Split(int(point.variables[place]), float(point.values[place]))


def implied_integers(model: LinearModel) -> Flags:
    """The slacks of rows that otherwise hold only integers. At every vertex they are integers."""
    row, column, entry = model.entry_row, model.matrix.indices, model.matrix.data

    def is_whole(values: Floats) -> Flags:
        return values == values.round()

    is_slack = ~model.integer & (np.bincount(column, minlength=len(model.cost)) == 1)
    is_slack &= np.isfinite(model.lower) & is_whole(model.lower) & is_whole(model.upper)
    fits = np.where(model.integer[column], is_whole(entry), is_slack[column] & (np.abs(entry) == 1))
    is_row = is_whole(model.row_lower) & is_whole(model.row_upper)
    is_row &= sums_by(row, ~fits, len(is_row)) == 0
    return is_slack & (sums_by(column, is_row[row], len(is_slack)) > 0)


def _sum_rows(model: LinearModel, integer: Flags) -> sp.csr_array:
    is_counted = integer & (model.lower < model.upper) & (model.cost != 0)
    is_counted &= np.isfinite(model.lower)
    costs, counts = np.unique(model.cost[is_counted], return_counts=True)
    order = np.argsort(-np.abs(costs), kind="stable")
    sizes = np.append(np.abs(costs[order]), 0.0)[: _MOST_SUMS + 1]
    jumps = np.flatnonzero(sizes[:-1] >= _JUMP * sizes[1:])
    chosen = order[: jumps[0] + 1 if len(jumps) else 0]
    chosen = chosen[counts[chosen] > 2]
    if len(costs) == 1 and model.has_integral_objective and sizes[0] == 1:
        chosen = chosen[:0]  # The bound is rounded up anyway.
    return sp.csr_array((is_counted & (model.cost == costs[chosen, None])).astype(float))

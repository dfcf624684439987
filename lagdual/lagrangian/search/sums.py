"""Branching on how many of the variables with one large cost are used, such as rolls or penalties.

Branching on one of them achieves little, since another takes its place. So each such sum gets an
integer variable of its own, tied to it by one more relaxed row.
"""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.solved_node import NEARLY_INTEGER, SolvedNode
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.task import RelaxedModel, WarmStart
from lagdual.model.linear import LinearModel
from lagdual.model.sums import implied_integers, sum_rows
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import FractionalPoint, Split

_CALLS = 30


class Sums:
    """A model with its sums as further variables."""

    def __init__(self, model: LinearModel) -> None:
        self.width, integer = len(model.cost), model.integer | implied_integers(model)
        self.rows = rows = sum_rows(model, integer)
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

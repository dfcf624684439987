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
from lagdual.lagrangian.search.root_cuts import solved_again
from lagdual.lagrangian.search.solved_node import NEARLY_INTEGER, SolvedNode
from lagdual.model.linear import LinearModel
from lagdual.model.sums import implied_integers, sum_rows
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import FractionalPoint, Split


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
        multipliers = np.r_[root.outcome.multipliers, np.zeros(len(self))]
        longer = solved_again(root, self.model, multipliers, method, run, self.extended)
        longer.outcome.bound = root.outcome.bound
        return None if longer.outcome.recovery is None else longer


def split_sum(first_sum: int, _: SolvedNode, point: FractionalPoint) -> Split | None:
    """A `BranchingRule`, given its first argument: the most fractional sum, if there is one."""
    is_open = (point.variables >= first_sum) & point.unfixed_integers
    distance = np.abs(point.values - point.values.round()) * is_open
    if distance[place := distance.argmax()] < NEARLY_INTEGER:
        return None
    return Split(int(point.variables[place]), float(point.values[place]))

"""The tangent program with a second-order term, as a proximal master problem."""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.master.active_set import Effort
from lagdual.master.proximal import ProximalMaster
from lagdual.master.tangent.program import Program, Solution


class Curvature(NamedTuple):
    """The positive definite Q = V diag(`values`) Vᵀ. With no `vectors` it is `values[0]` · I."""

    values: Floats
    vectors: Floats | None = None

    @classmethod
    def scalar(cls, value: float) -> "Curvature":
        return cls(np.array([value]))

    def matrix(self, order: int) -> Floats:
        values, vectors = self
        return values * np.eye(order) if vectors is None else (vectors * values) @ vectors.T

    def half_square(self, step: Floats) -> float:
        parts = step if self.vectors is None else step @ self.vectors
        return float(np.sum(self.values * parts**2)) / 2


def solve_quadratic(program: Program, curvature: Curvature, deadline: float) -> Solution | None:
    """Adds dᵀQd / 2 to the model. None if no step satisfies the rows."""
    region, dimension = program.region, len(program.region.centre)
    lower, upper = region.box(program.radius)
    term = np.r_[np.full(len(region.level), FEASIBILITY), program.term]
    level, count = np.r_[region.level, program.lowered()], len(region.level)
    if curvature.vectors is None:
        root, t = None, 1 / float(curvature.values[0])
        walls = Cuts.from_rows(term[:count], level[:count], region.walls)
        cuts = Cuts.join([walls, Cuts.from_rows(term[count:], level[count:], program.slope)])
    else:
        # In the coordinates where Q is the identity, the box is made of general constraints.
        root, t = curvature.vectors / np.sqrt(curvature.values), 1.0
        above, below = np.isfinite(upper), np.isfinite(lower)
        rows = np.vstack([region.walls @ root, program.slope @ root, root[above], -root[below]])
        level = np.r_[level, -upper[above], lower[below]]
        cuts = Cuts.from_rows(
            np.r_[term, np.full(len(level) - len(term), FEASIBILITY)], level, rows
        )
        lower, upper = np.full(dimension, -math.inf), np.full(dimension, math.inf)
    master = ProximalMaster(Domain(lower, upper), program.terms, np.zeros(dimension))
    slots, first = np.unique(master.load(cuts), return_index=True)
    trial = master.solve(np.zeros(dimension), t, Effort(deadline=deadline), inside=False)
    if trial is None:
        return None
    weights = np.zeros(len(cuts))
    weights[first] = master.bundle.weight[slots]
    return program.solution(trial.step if root is None else root @ trial.step, weights[: len(term)])

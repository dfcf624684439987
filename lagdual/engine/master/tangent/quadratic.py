"""The tangent program with a second-order term, as a proximal master problem."""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, length
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.engine.master.active_set import Effort
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.master.tangent.program import Program, Solution

# Q is at least this fraction of slope / radius. Less would only cost the step its accuracy.
_LEAST_CURVATURE = 1e-6
# A step may violate a row by this fraction of its effect on the row.
_MOST_EXCESS = 1e-5


class Curvature(NamedTuple):
    """The positive definite Q = V diag(`values`) Vᵀ. With no `vectors` it is `values[0]` · I."""

    values: Floats
    vectors: Floats | None = None

    @classmethod
    def scalar(cls, value: float) -> Curvature:
        return cls(np.array([value]))

    def matrix(self, order: int) -> Floats:
        values, vectors = self
        return values * np.eye(order) if vectors is None else (vectors * values) @ vectors.T

    def half_square(self, step: Floats) -> float:
        parts = step if self.vectors is None else step @ self.vectors
        return float(np.sum(self.values * parts**2)) / 2


def solve_quadratic(program: Program, curvature: Curvature, deadline: float) -> Solution | None:
    """Minimize model(d) + dᵀQd / 2. None if no step is found that satisfies the rows."""
    region, dimension = program.region, len(program.region.centre)
    lower, upper = region.box(program.radius)
    steepness = np.abs(program.slope[(program.term >= 0) & (program.lowered() == 0)]).max()
    values = np.maximum(curvature.values, _LEAST_CURVATURE * steepness / program.radius)
    term = np.r_[np.full(len(region.level), FEASIBILITY), program.term]
    level, count = np.r_[region.level, program.lowered()], len(region.level)
    if curvature.vectors is None:
        root, t = None, 1 / float(values[0])
        feasibility_cuts = Cuts.from_rows(term[:count], level[:count], region.feasibility_cuts)
        planes = Cuts.from_rows(term[count:], level[count:], program.slope)
        cuts = Cuts.join([feasibility_cuts, planes])
    else:
        # In the coordinates where Q is the identity, the box is made of general constraints.
        root, t = curvature.vectors / np.sqrt(values), 1.0
        above, below = np.isfinite(upper), np.isfinite(lower)
        blocks = region.feasibility_cuts @ root, program.slope @ root, root[above], -root[below]
        level = np.r_[level, -upper[above], lower[below]]
        box_term = np.full(len(level) - len(term), FEASIBILITY)
        cuts = Cuts.from_rows(np.r_[term, box_term], level, np.vstack(blocks))
        lower, upper = np.full(dimension, -math.inf), np.full(dimension, math.inf)
    master = ProximalMaster(Domain(lower, upper), program.terms, np.zeros(dimension))
    slots, first = np.unique(master.load(cuts), return_index=True)
    trial = master.solve(np.zeros(dimension), t, Effort(deadline=deadline), inside=False)
    if trial is None:
        return None
    weights = np.zeros(len(cuts))
    weights[first] = master.bundle.weight[slots]
    step = trial.step if root is None else root @ trial.step
    solution = program.solution(step, weights[: len(term)])
    return solution if solution and _is_inside(program, solution.step) else None


def _is_inside(program: Program, step: Floats) -> bool:
    region, is_feasibility = program.region, program.term == FEASIBILITY
    reach = np.full(len(step), _MOST_EXCESS * np.abs(step).max() + 1e-14 * length(region.centre))
    own = program.level[is_feasibility], program.slope[is_feasibility]
    both = (region.level, region.feasibility_cuts), own
    return all((level + rows @ step <= abs(rows) @ reach).all() for level, rows in both)

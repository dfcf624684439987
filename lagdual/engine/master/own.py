"""A master problem that the user's own function solves.

The function gives only the cuts' weights. They are made a convex combination here, and the step and
the aggregate cut are computed from them, so a poor answer can slow a run but not falsify its bound.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.core.checks import call_user, checked_vector
from lagdual.core.errors import OracleError


@dataclass(frozen=True, eq=False)
class MasterProblem:
    """The proximal master problem, in the step d from the centre. Cut j is row j of each field.

        minimize    linear @ d + Σₖ rₖ + |d|² / 2t
        subject to  values[j] + slopes[j] @ d <= rₖ  for each cut j, where k = term[j]
                    values[j] + slopes[j] @ d <= 0   for each feasibility cut, whose term is -1
                    lower <= d <= upper

    Your function returns the multipliers of the cuts. The step is then
    d = clip(−t (linear + weights @ slopes), lower, upper).
    """

    slopes: sp.csr_array
    values: Floats
    """The cuts' values at the centre."""
    term: Ints
    """Which function of the sum each cut bounds, from 0. A term's weights add up to 1."""
    linear: Floats
    lower: Floats
    upper: Floats
    t: float
    weights: Floats
    """The weights of the last master problem, to start from. A new cut has 0."""


def weights_from(solver: Callable[[MasterProblem], Any], problem: MasterProblem) -> Floats:
    """The solver's weights: none negative, and those of each term scaled to add up to 1."""
    term = problem.term.copy()
    answer = call_user("the master", solver, problem)
    weights = checked_vector("the master's weights", answer, len(term)).clip(min=0.0)
    # An interior-point method leaves a trace of weight on every cut, which would keep them all.
    own, largest = term >= 0, np.zeros(term.max(initial=0) + 1)
    np.maximum.at(largest, term[own], weights[own])
    if not largest[term[own]].all():
        empty = term[own][largest[term[own]].argmin()]
        raise OracleError(f"the master has given no weight to any cut of term {empty}")
    weights[own] /= largest[term[own]]
    weights[own & (weights < 1e-13)] = 0.0
    weights[own] /= np.bincount(term[own], weights[own])[term[own]]
    return weights

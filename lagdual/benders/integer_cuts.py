"""The integer L-shaped method's cuts, for integer subproblems under a binary first stage.

G. Laporte and F. V. Louveaux, "The integer L-shaped method for stochastic integer programs with
complete recourse". Their cut falls to a constant away from the point. Ours falls to the LP's cut.
"""

import math
import time
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.benders.second_stage import SecondStage
from lagdual.core.arrays import Floats, Ints, segment_of
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.oracle import Request
from lagdual.linear.model import LinearModel
from lagdual.oracles.recourse.linear import LinearRecourse
from lagdual.oracles.recourse.protocol import UnboundedRecourse


class Rise(NamedTuple):
    """What whole variables add to the subproblems' LP values at one point."""

    by_group: Floats
    """Proven."""
    attained: float
    """In all, by solutions; inf if some subproblem was not solved."""
    infeasible: Ints | None = None
    """The linked variables of a subproblem that has no solution."""


def integer_rise(stage: SecondStage, x: Floats, request: Request) -> Rise:
    """The LPs must have been solved at x. It stops once the proven rise passes the target."""
    rise, attained = np.zeros(stage.groups), 0.0
    deadline = time.perf_counter() + request.time_left
    for number, (recourse, linked, weight, starts, first) in enumerate(stage.parts):
        if not (isinstance(recourse, LinearRecourse) and recourse.is_integer):
            continue
        accuracy = request.accuracy / (float(weight.sum()) or 1.0) / len(stage.parts)
        each = Request(accuracy, time_left=deadline - time.perf_counter())
        solutions = recourse.solutions(np.arange(len(weight)), x[linked], each)
        for member, group in enumerate((first + segment_of(starts)).tolist()):
            if rise.sum() > request.target:
                return Rise(rise, math.inf)
            bound, value, _ = next(solutions)
            if bound == math.inf:
                stage.culprits[number, member] = None
                return Rise(rise, math.inf, linked)
            if value == -math.inf:
                raise UnboundedRecourse(recourse.name(member))
            rise[group] += weight[member] * max(bound - recourse.value[member], 0.0)
            attained += weight[member] * (value - recourse.bound[member])
    return Rise(rise, attained)


def integer_cuts(first: LinearModel, linked: Ints, x: Floats, lp_cuts: Cuts, rise: Rise) -> Cuts:
    """Each holds where the linked variables are whole, and is the LP's cut one flip from x."""
    columns = linked if rise.infeasible is None else rise.infeasible
    columns = columns[np.ceil(first.lower[columns]) < np.floor(first.upper[columns])]
    # 1 less the number of flips is `offset + slope @ z`.
    slope = np.zeros((1, len(x)))
    slope[0, columns] = np.where(x[columns] > np.ceil(first.lower[columns]), 1.0, -1.0)
    offset = 1 - float(slope[0] @ x)
    if rise.infeasible is not None:
        return Cuts.from_rows([FEASIBILITY], [offset], slope)
    groups = np.flatnonzero(rise.by_group)
    cuts, amount = lp_cuts.take(groups), rise.by_group[groups]
    rows = cuts.matrix(len(x)) + sp.csr_array(amount[:, None]) @ sp.csr_array(slope)
    return Cuts.from_rows(cuts.term, cuts.offset + amount * offset, rows)

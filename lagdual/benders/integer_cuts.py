"""The integer L-shaped method's cuts, for integer subproblems under a binary first stage.

G. Laporte and F. V. Louveaux, "The integer L-shaped method for stochastic integer programs with
complete recourse". Their cut falls to a constant away from the point. Ours falls to the LP's cut.
"""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.model.linear import LinearModel


def integer_cuts(first: LinearModel, linked: Ints, x: Floats, lp_cuts: Cuts, gaps: Floats) -> Cuts:
    """Optimality cuts that are `gaps` above the LP's cuts at x, and meet them one flip away."""
    offset, slope = _nearness(first, linked, x)
    groups = np.flatnonzero(gaps)
    cuts, amount = lp_cuts.take(groups), gaps[groups]
    rows = cuts.matrix(len(x)) + sp.csr_array(amount[:, None]) @ sp.csr_array(slope)
    return Cuts.from_rows(cuts.term, cuts.offset + amount * offset, rows)


def no_good_cut(first: LinearModel, linked: Ints, x: Floats) -> Cuts:
    """The feasibility cut that makes at least one linked variable differ from x."""
    offset, slope = _nearness(first, linked, x)
    return Cuts.from_rows([FEASIBILITY], [offset], slope)


def _nearness(first: LinearModel, linked: Ints, x: Floats) -> tuple[float, Floats]:
    """1 minus the Hamming distance from x, as an offset and a row of slopes."""
    lower, slope = np.ceil(first.lower), np.zeros((1, len(x)))
    columns = linked[lower[linked] < np.floor(first.upper[linked])]
    slope[0, columns] = np.where(x[columns] > lower[columns], 1.0, -1.0)
    return 1 - float(slope[0] @ x), slope

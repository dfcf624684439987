"""The restricted master heuristic: each block takes one of the solutions that the run has met."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.lagrangian.blocks import LONE
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.task import Outcome
from lagdual.model.linear import LinearModel
from lagdual.solvers.mip import solutions_below
from lagdual.tree.incumbent import ModelIncumbent

_MOST_BLOCKS = 2000


def solve_integer_master(
    outcome: Outcome, incumbent: ModelIncumbent, time_left: float, nodes: int, gap: float
) -> None:
    """Solve the Dantzig–Wolfe master with integer weights, and offer its solution.

    Identical blocks pool their solutions. Lone variables enter it as they are.
    """
    dual, stored = outcome.dual, outcome.stored()
    if dual is None or stored is None:
        return
    blocks, model = dual.blocks, dual.model
    is_lone, identical = blocks.kind == LONE, blocks.identical
    originals = np.unique(identical.original[~is_lone]).tolist()
    if not 0 < len(originals) <= _MOST_BLOCKS:
        return
    groups = [np.flatnonzero(identical.original == original).tolist() for original in originals]
    tables = [_spread(stored, members, identical.source) for members in groups]
    lone = np.flatnonzero(is_lone[blocks.partition.of_column])
    points = sp.csr_array(sp.vstack([*tables, sp.eye_array(len(model.cost), format="csr")[lone]]))
    counts, sizes = [table.shape[0] for table in tables], np.array(list(map(len, groups)), float)
    group, rows = np.repeat(np.arange(len(groups)), counts), dual.coupling.model
    ones = np.ones(len(group)), (group, np.arange(len(group)))
    convexity = sp.csr_array(ones, (len(sizes), points.shape[0]))
    master = LinearModel(
        points @ model.cost,
        sp.csr_array(sp.vstack([rows.matrix @ points.T, convexity])),
        np.r_[rows.row_lower, sizes],
        np.r_[rows.row_upper, sizes],
        np.r_[0 * group, blocks.lower[lone]],
        np.r_[sizes[group], blocks.upper[lone]],
        np.r_[group >= 0, model.integer[lone]],
    )
    master.matrix.eliminate_zeros()
    found = solutions_below(master, incumbent.cutoff - model.constant, time_left, nodes, gap)
    for used in found[-1:]:
        x = np.zeros(len(model.cost))
        x[lone] = used[len(group) :]
        chosen = np.repeat(np.arange(len(group)), used[: len(group)].astype(int))
        for block, row in zip((k for members in groups for k in members), chosen, strict=True):
            columns = blocks.partition.columns(block)
            x[columns] = points[[row]][:, identical.source[columns]].toarray()[0]
        incumbent.offer(x)


def _spread(stored: Recovery, members: list[int], source: np.ndarray) -> sp.csr_array:
    """The solutions of identical blocks, as full-length rows in the first one's columns."""
    solutions: Floats = stored.pooled(members, source)[0]
    own, columns = sp.csr_array(solutions), stored.partition.columns(members[0])
    return sp.csr_array((own.data, columns[own.indices], own.indptr), (len(solutions), len(source)))

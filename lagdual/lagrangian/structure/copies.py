"""Lagrangian decomposition: blocks get copies of shared variables, whose equality is relaxed."""

from dataclasses import replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Ints
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.linear import LinearModel


def decomposed(model: LinearModel, block_of_row: Ints) -> RelaxedModel:
    """Rows of block -1 are relaxed. A shared variable itself stays in the first of its blocks."""
    (rows, width), column = model.matrix.shape, model.matrix.indices.astype(np.int64)
    block, blocks = block_of_row[model.entry_row], int(block_of_row.max(initial=0)) + 1
    entries = np.flatnonzero((block >= 0) & (model.lower < model.upper)[column])
    pairs, pair_of = np.unique(column[entries] * blocks + block[entries], return_inverse=True)
    is_copy = np.diff(pairs // blocks, prepend=-1) == 0
    source, owner = np.divmod(pairs[is_copy], blocks)
    if not len(source):
        return RelaxedModel(model, block_of_row < 0)
    count = len(source)
    column[entries] = np.where(is_copy, width + np.cumsum(is_copy) - 1, pairs // blocks)[pair_of]
    shape = rows, width + count
    own = sp.csr_array((model.matrix.data.copy(), column, model.matrix.indptr), shape)
    links = sp.hstack([-sp.eye_array(width, format="csr")[source], sp.eye_array(count)])
    origin = np.r_[np.arange(width), source]

    def column_name(j: int) -> str:
        name = model.column_name(int(origin[j]))
        return name if j < width else f"{name} in block {owner[j - width] + 1}"

    longer = replace(
        model,
        cost=np.r_[model.cost, np.zeros(count)],
        matrix=sp.csr_array(sp.vstack([own, links], format="csr")).sorted_indices(),
        row_lower=np.r_[model.row_lower, np.zeros(count)],
        row_upper=np.r_[model.row_upper, np.zeros(count)],
        lower=model.lower[origin],
        upper=model.upper[origin],
        integer=model.integer[origin],
        row_name=lambda i: model.row_name(i) if i < rows else column_name(width + i - rows),
        column_name=column_name,
    )
    relaxed = np.r_[block_of_row < 0, np.ones(count, bool)]
    return RelaxedModel(longer, relaxed, width=width, copied=source)

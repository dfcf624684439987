"""Rows that only put identical blocks in order, such as `used[k] >= used[k + 1]`.

They help a MIP solver, but they tie the blocks together. So they are dropped, and each solution's
blocks are sorted instead.
"""

from collections import defaultdict
from dataclasses import dataclass, replace
from graphlib import CycleError, TopologicalSorter
from typing import Self

import numpy as np
import scipy.sparse as sp

from lagdual.blocks.identical import find_identical, refined_hashes
from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.model.linear import LinearModel
from lagdual.model.partition import connect


def ordering_rows(model: LinearModel) -> Flags:
    """The rows that compare two sums whose variables look alike. `Ordering.of` has the proof."""
    row, entry, count = model.entry_row, model.matrix.data, len(model.row_lower)
    rows = (model.row_lower == 0) & np.isinf(model.row_upper)
    rows |= (model.row_upper == 0) & np.isinf(model.row_lower)
    sizes = sums_by(row, np.abs(entry), count)
    rows &= (np.abs(sums_by(row, entry, count)) < 1e-9 * sizes) & (model.matrix @ model.cost == 0)
    if rows.any():
        hashes = refined_hashes(without_rows(model, rows), np.sin(model.cost))[0]
        rows &= np.abs(model.matrix @ hashes) < 1e-9 * sizes
    return rows


def without_rows(model: LinearModel, rows: Flags) -> LinearModel:
    """They keep their places, but are empty and free."""
    matrix = sp.csr_array(sp.diags_array(1.0 * ~rows) @ model.matrix).sorted_indices()
    matrix.eliminate_zeros()
    lower, upper = np.where(rows, [[-np.inf], [np.inf]], [model.row_lower, model.row_upper])
    return replace(model, matrix=matrix, row_lower=lower, row_upper=upper)


@dataclass(frozen=True)
class Ordering:
    groups: list[tuple[Ints, Floats]]
    """For each: its blocks' columns in the order wanted, and the weights of the sum that falls."""

    def __call__(self, x: Floats) -> Floats:
        x = x.copy()
        for columns, weights in self.groups:
            x[columns] = x[columns][np.argsort(-x[columns] @ weights, kind="stable")]
        return x

    @classmethod
    def of(cls, model: LinearModel, relaxed: Flags, rows: Flags) -> Self | None:
        """None unless sorting the identical blocks of this relaxation satisfies all the `rows`."""
        own = model.part(np.flatnonzero(~relaxed & ~rows))
        partition = connect(own, np.ones(len(own.row_lower), bool), np.ones(len(own.cost), bool))
        linking = model.matrix[np.flatnonzero(relaxed & ~rows)]
        identical = find_identical(own, linking, partition, np.ones(partition.count, bool))

        def columns(block: int) -> Ints:
            return (found := partition.columns(block))[np.argsort(identical.source[found])]

        weights, sorters = (
            dict[int, Floats](),
            defaultdict[int, TopologicalSorter](TopologicalSorter),
        )
        for row in np.flatnonzero(rows).tolist():
            entries = model.matrix[[row]].toarray()[0] * (1 if model.row_lower[row] == 0 else -1)
            blocks = np.unique(partition.of_column[entries != 0]).tolist()
            if len(blocks) != 2 or len({*identical.original[blocks]}) != 1:
                return None
            one, other = (entries[columns(block)] / np.abs(entries).max() for block in blocks)
            wanted = weights.setdefault(group := int(identical.original[blocks[0]]), one)
            if (one + other).any() or not ((one == wanted).all() or (other == wanted).all()):
                return None
            sorters[group].add(*(blocks[::-1] if (one == wanted).all() else blocks))
        try:
            orders = {group: [*sorter.static_order()] for group, sorter in sorters.items()}
        except CycleError:
            return None
        return cls([(np.array([*map(columns, orders[g])]), weights[g]) for g in orders])

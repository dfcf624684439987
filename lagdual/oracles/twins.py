"""Identical blocks, which get the same costs at any multipliers, and so are solved once."""

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.linear.model import LinearModel
from lagdual.oracles.partition import Partition
from lagdual.oracles.sweep import Sweep


class Twins:
    """Copies the answer of each block's original, which an earlier oracle has solved."""

    def __init__(self, partition: Partition) -> None:
        self.original = np.arange(partition.count)
        """By block: the first one that is identical to it."""
        self.source = np.arange(len(partition.of_column))
        """By column: its counterpart in that block."""
        self.blocks = self.columns = np.zeros(0, np.int64)  # the copies

    def solve(self, sweep: Sweep) -> None:
        originals = self.original[self.blocks]
        sweep.x[self.columns] = sweep.x[self.source[self.columns]]
        sweep.solved[self.blocks] = sweep.solved[originals]
        sweep.loss[self.blocks] = sweep.loss[originals]


def find_twins(
    model: LinearModel, coupling: sp.csr_array, partition: Partition, candidates: Flags
) -> Twins:
    """`model` has the blocks' rows. Fingerprints suggest the pairs, and each is then compared."""
    twins = Twins(partition)
    marks = np.sin(model.cost + _noise(coupling.shape[0]) @ coupling)
    by_block = sums_by(partition.of_column, marks, partition.count).round(9)
    blocks = np.flatnonzero(candidates)
    if len(np.unique(by_block[blocks])) == len(blocks):
        return twins
    marks, row_marks = _refined(model, marks)
    by_column, seen = sp.csr_array(coupling.T), dict[bytes, tuple[int, Ints]]()
    for block in blocks.tolist():
        columns, rows = partition.columns(block), partition.rows(block)
        order = np.argsort(marks[columns], kind="stable")
        own = model.part(rows[np.argsort(row_marks[rows], kind="stable")], columns)
        columns = columns[order]
        whole = _as_bytes(own, order, by_column[columns])
        twins.original[block], twins.source[columns] = seen.setdefault(whole, (block, columns))
    twins.blocks = np.flatnonzero(twins.original != np.arange(partition.count))
    twins.columns = np.flatnonzero(twins.source != np.arange(len(marks)))
    return twins


def _noise(count: int) -> Floats:
    return np.sin(np.arange(1.0, count + 1) ** 2)


def _refined(model: LinearModel, marks: Floats) -> tuple[Floats, Floats]:
    """Fingerprints of columns and rows that do not depend on their order."""
    limits = np.arctan(model.row_lower) + 2 * np.arctan(model.row_upper)
    marks = marks + np.arctan(model.lower) + 2 * np.arctan(model.upper) + model.integer
    for _ in range(2):
        row_marks = np.sin(limits + model.matrix @ marks).round(6)
        marks = np.sin(marks + row_marks @ model.matrix).round(6)
    return marks, row_marks


def _as_bytes(own: LinearModel, order: Ints, coupling: sp.csr_array) -> bytes:
    by_column = np.array([own.cost, own.lower, own.upper, own.integer])[:, order]
    parts = [np.array(own.matrix.shape), by_column, own.row_lower, own.row_upper]
    for matrix in own.matrix[:, order].sorted_indices(), coupling.sorted_indices():
        parts += [matrix.indptr, matrix.indices, matrix.data]
    return (np.concatenate([part.ravel() for part in parts]) + 0.0).tobytes()

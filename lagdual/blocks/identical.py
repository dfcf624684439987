"""Identical blocks, which get the same costs at any multipliers, and so are solved once."""

import numpy as np
import scipy.sparse as sp

from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Flags, Floats, Ints, segment_positions, sums_by
from lagdual.model.block_models import BlockModels
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition


class IdenticalBlocks:
    """Copies to each duplicate block the answer of its original, which is solved earlier."""

    def __init__(self, partition: Partition) -> None:
        self.original = np.arange(partition.count)
        """By block: the first one that is identical to it."""
        self.source = np.arange(len(partition.of_column))
        """By column: its counterpart in that block."""
        self.blocks = self.columns = np.zeros(0, np.int64)  # the copies

    def solve(self, pricing: PricingRound) -> None:
        originals = self.original[self.blocks]
        pricing.x[self.columns] = pricing.x[self.source[self.columns]]
        pricing.solved[self.blocks] = pricing.solved[originals]
        pricing.loss[self.blocks] = pricing.loss[originals]


def find_identical(
    model: LinearModel, coupling: sp.csr_array, partition: Partition, candidates: Flags
) -> IdenticalBlocks:
    """Find duplicates by fingerprints, then compare exactly. `model` has the blocks' rows."""
    identical = IdenticalBlocks(partition)
    hashes = np.sin(model.cost + _hash_weights(coupling.shape[0]) @ coupling)
    by_block = sums_by(partition.of_column, hashes, partition.count).round(9)
    blocks = np.flatnonzero(candidates)
    _, same, count = np.unique(by_block[blocks], return_inverse=True, return_counts=True)
    if not len(blocks := blocks[count[same] > 1]):
        return identical
    models = BlockModels(model, partition, refined_hashes(model, hashes))
    by_column, seen = sp.csr_array(coupling.T).sorted_indices(), dict[bytes, tuple[int, Ints]]()
    for block in blocks.tolist():
        columns = models.columns(block)
        entries, start = segment_positions(by_column.indptr, columns)
        linking = model.cost[columns], start, by_column.indices[entries], by_column.data[entries]
        key = models.key(block) + (np.concatenate(linking) + 0.0).tobytes()
        original = seen.setdefault(key, (block, columns))
        identical.original[block], identical.source[columns] = original
    identical.blocks = np.flatnonzero(identical.original != np.arange(partition.count))
    identical.columns = np.flatnonzero(identical.source != np.arange(len(hashes)))
    return identical


def _hash_weights(count: int) -> Floats:
    return np.sin(np.arange(1.0, count + 1) ** 2)


def refined_hashes(model: LinearModel, hashes: Floats) -> tuple[Floats, Floats]:
    """Hash columns and rows by their neighbours (colour refinement), whatever their order."""
    limits = np.arctan(model.row_lower) + 2 * np.arctan(model.row_upper)
    hashes = hashes + np.arctan(model.lower) + 2 * np.arctan(model.upper) + model.integer
    for _ in range(2):
        row_hashes = np.sin(limits + model.matrix @ hashes).round(6)
        hashes = np.sin(hashes + row_hashes @ model.matrix).round(6)
    return hashes, row_hashes

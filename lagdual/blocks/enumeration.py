"""Integer blocks with so few points that all can be listed."""

import numpy as np
import scipy.sparse as sp

from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Floats, Ints, segment_positions, starts_from_counts
from lagdual.core.budget import charge
from lagdual.model.linear import LinearModel

# Every point is priced in every round, so larger blocks are quicker to search.
MOST_POINTS = 4096
_ENTRY_WORK = 4e-9


def feasible_points(block: LinearModel) -> Floats:
    """Every feasible point of a bounded integer block, one in each row."""
    counts = (block.upper - block.lower + 1).astype(np.int64)
    place = np.cumprod(counts) // counts
    points = np.arange(counts.prod())[:, None] // place % counts + block.lower
    return points[~block.broken_rows(points.T).any(axis=0)]


class EnumeratedBlocks:
    """Prices all points of all its blocks by one sparse product."""

    def __init__(self, blocks: Ints, columns: list[Ints], points: list[Floats]) -> None:
        self.blocks = blocks
        self.columns = np.concatenate(columns)
        self.points = sp.csr_array(sp.block_diag([sp.coo_array(each) for each in points]))
        self.counts = np.array([len(each) for each in points])
        self.first = starts_from_counts(self.counts)[:-1]

    def solve(self, pricing: PricingRound) -> None:
        values = self.points @ pricing.cost[self.columns]
        charge(_ENTRY_WORK * self.points.nnz)
        least = np.minimum.reduceat(values, self.first)
        optimal = np.flatnonzero(values == np.repeat(least, self.counts))
        entries, _ = segment_positions(
            self.points.indptr, optimal[np.searchsorted(optimal, self.first)]
        )
        pricing.x[self.columns] = 0.0
        pricing.x[self.columns[self.points.indices[entries]]] = self.points.data[entries]
        pricing.solved[self.blocks] = True

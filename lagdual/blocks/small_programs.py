"""Many small LP or MIP blocks of one shape, priced in one compiled call."""

from collections.abc import Callable, Iterator

import numpy as np
import scipy.sparse as sp

from lagdual.blocks.pricing_round import BlockSolver, PricingRound
from lagdual.core.arrays import Ints, distinct_rows, group_by, sums_by
from lagdual.model.block_models import BlockModels
from lagdual.model.linear import SOLVER_TOL, LinearModel
from lagdual.model.partition import Partition
from lagdual.solvers.simplex import SOLVED, Simplex

# A small block has at most so many rows times columns, and so many integers.
_MOST_ENTRIES, _MOST_INTEGERS = 600, 8
# A shape needs so many LPs. It needs more MIPs, since those have dynamic programs to lose.
_FEWEST_LPS, _FEWEST_MIPS = 24, 500
_BATCH = 2000  # blocks in one call, so that threads can share them
_NODES = 2000


class SmallPrograms:
    """A `BlockSolver`. A block that the simplex kernel does not settle goes to `general(block)`."""

    def __init__(
        self, blocks: Ints, models: BlockModels, general: Callable[[int], BlockSolver]
    ) -> None:
        self.blocks, self._general, self._fallbacks = blocks, general, dict[int, BlockSolver]()
        (height, width), count = models.shape(int(blocks[0])), len(blocks)
        model, columns = models.joined(blocks)
        # With its integers first, each block has them in the same places.
        order = np.argsort(~model.integer.reshape(count, width), axis=1, kind="stable")
        order += width * np.arange(count)[:, None]
        self.columns, self.integer = columns[order], model.integer[order[0]]
        place = np.argsort(order.ravel())[model.matrix.indices] % width
        matrices = np.zeros((count * height, width))
        matrices[model.entry_row, place] = model.matrix.data
        size = model.coefficient_range[1]  # The blocks share one scaling, so their own must go.
        self.matrices = (matrices / size[:, None]).reshape(count, height, width)
        self.lower, self.upper = (
            np.hstack([by_column[order], (by_row / size).reshape(count, height)])
            for by_column, by_row in (
                (model.lower, model.row_lower),
                (model.upper, model.row_upper),
            )
        )
        typical = np.abs(self.matrices).max(axis=0)
        self.entries = self.matrices[:, typical > 0]
        self.simplex = Simplex(sp.csr_array(typical), self.integer)
        self._bases: list[Ints | None] | Ints = [None] * count

    def solve(self, pricing: PricingRound) -> None:
        cost, has_integers = pricing.cost[self.columns], bool(self.integer.any())
        options = {"nodes": _NODES * has_integers, "gap": pricing.accuracy * has_integers}
        parts, done = [], 0
        while done < len(cost):  # A call ends early at an infeasible block, or after much work.
            given = cost, self.lower, self.upper, self._bases, self.entries
            parts.append(self.simplex.solve(*(each[done:] for each in given), **options))  # type: ignore[arg-type]
            done += len(parts[-1].status)
        status, bound, value, x, _, self._bases, _ = map(np.concatenate, zip(*parts, strict=True))
        is_solved = (status == SOLVED) & np.isfinite(bound) & np.isfinite(value)
        x = np.where(is_solved[:, None], x, 0.0)
        if has_integers:  # Rounding can break a row that has a big-M.
            x = np.where(self.integer, x.round(), x)
            sums, width = np.einsum("kij,kj->ki", self.matrices, x), len(self.integer)
            excess = np.maximum(self.lower[:, width:] - sums, sums - self.upper[:, width:])
            least = np.abs(self.matrices).min(axis=2, where=self.matrices != 0, initial=1.0)
            is_solved &= (excess <= 0.1 * SOLVER_TOL * least).all(axis=1)
        blocks, x = self.blocks[is_solved], x[is_solved]
        pricing.x[self.columns[is_solved]], pricing.solved[blocks] = x, True
        pricing.loss[blocks] = np.maximum((cost[is_solved] * x).sum(axis=1) - bound[is_solved], 0.0)
        for block in self.blocks[~is_solved].tolist():
            if block not in self._fallbacks:
                self._fallbacks[block] = self._general(block)
            self._fallbacks[block].solve(pricing)


def batches_of_small(model: LinearModel, partition: Partition, blocks: Ints) -> Iterator[Ints]:
    """Of these blocks, the small ones whose shape is common, in batches of one shape."""
    if len(blocks) < _FEWEST_LPS:
        return
    height, width = np.diff(partition.row_groups[1]), np.diff(partition.column_groups[1])
    integers = sums_by(partition.of_column, model.integer, partition.count)
    blocks = blocks[((height * width <= _MOST_ENTRIES) & (integers <= _MOST_INTEGERS))[blocks]]
    shapes, shape_of = distinct_rows(np.c_[height, width, integers][blocks])
    order, start = group_by(shape_of, len(shapes))
    for own in np.split(blocks[order], start[1:-1]) if len(blocks) else ():
        if len(own) >= (_FEWEST_MIPS if integers[own[0]] else _FEWEST_LPS):
            yield from np.array_split(own, -(-len(own) // _BATCH))

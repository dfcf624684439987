"""Knapsacks, choice rows and their switched forms, all solved in one compiled call."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lagdual.blocks import knapsack
from lagdual.blocks.pricing_round import BlockSolver, PricingRound
from lagdual.blocks.shapes import Shapes
from lagdual.core.budget import charge

# The states and the tree nodes that a search has room for.
_USUAL_ROOM, _MOST_ROOM = (4096, 65_536), (100_000, 4_000_000)
_ITEM_WORK = 4e-8


class OneRowBlocks:
    """`general` gives the oracle for a block whose knapsack has too many states."""

    def __init__(self, shapes: Shapes, general: Callable[[int], BlockSolver]) -> None:
        self.blocks, self.cases = shapes.blocks, shapes.cases
        self.general = cache(general)
        cases = self.cases
        pieces = np.ceil(np.log2(cases.upper - cases.lower + 2)).astype(np.int64)
        self.sizes = (
            np.diff(cases.first_item).max(),
            np.add.reduceat(pieces, cases.first_item[:-1]).max(),
        )
        self.work = knapsack.workspace(*self.sizes, *_USUAL_ROOM)
        self.loss = np.zeros(len(self.blocks))

    def solve(self, pricing: PricingRound) -> None:
        warm = bool(pricing.solved[self.blocks[0]])
        knapsack.solve_blocks(
            self.cases, pricing.cost, pricing.accuracy, self.work, warm, pricing.x, self.loss
        )
        charge(_ITEM_WORK * len(self.cases.column))
        pricing.solved[self.blocks] = True
        pricing.loss[self.blocks] = self.loss
        if self.loss.max() < np.inf:
            return
        if len(self.work.parent) < _MOST_ROOM[1]:
            self.work = knapsack.workspace(*self.sizes, *_MOST_ROOM)
            self.solve(pricing)
            return
        for block in self.blocks[self.loss == np.inf].tolist():
            self.general(block).solve(pricing)

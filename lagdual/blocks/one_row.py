"""Knapsacks, choice rows and their switched forms, all solved in one compiled call."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lagdual.blocks import knapsack
from lagdual.blocks.pricing_round import BlockSolver, PricingRound
from lagdual.blocks.shapes import Shapes
from lagdual.core.budget import charge

# Room for (states, tree nodes). The larger is allocated only after a search has run out.
_USUAL_ROOM, _MOST_ROOM = (4096, 65_536), (100_000, 4_000_000)
_INTEGER_ITEM_WORK, _ITEM_WORK = 8e-8, 5e-9


class OneRowBlocks:
    """Solves all one-row blocks. One with too many states goes to the solver `general(block)`."""

    def __init__(self, shapes: Shapes, general: Callable[[int], BlockSolver]) -> None:
        self.blocks, self.cases = shapes.blocks, shapes.cases
        self.general = cache(general)
        cases = self.cases
        pieces = np.ceil(np.log2(cases.upper - cases.lower + 2)).astype(np.int64)
        most_pieces = np.add.reduceat(pieces, cases.first_item[:-1]).max()
        self.sizes = np.diff(cases.first_item).max(), most_pieces
        self.work = knapsack.workspace(*self.sizes, *_USUAL_ROOM)
        self.loss = np.zeros(len(self.blocks))
        rates = np.where(cases.method == knapsack.INTEGER, _INTEGER_ITEM_WORK, _ITEM_WORK)
        self._work_per_call = float(rates @ np.diff(cases.first_item))

    def solve(self, pricing: PricingRound) -> None:
        warm = bool(pricing.solved[self.blocks[0]])
        knapsack.solve_blocks(
            self.cases, pricing.cost, pricing.accuracy, self.work, warm, pricing.x, self.loss
        )
        charge(self._work_per_call)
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

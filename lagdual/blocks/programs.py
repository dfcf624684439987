"""Blocks that have a dynamic program. A call that it cannot answer goes to the MIP solver."""

import hashlib
import math
from collections import Counter
from collections.abc import Callable
from functools import cached_property
from typing import Protocol

from lagdual.blocks.conflicts import CONFLICT_NAMES, recognize_conflicts
from lagdual.blocks.lot_sizing import LotSizing, recognize_lot_sizing
from lagdual.blocks.mixed_diagram import MixedDiagram, MixedDiagramCompiler
from lagdual.blocks.pricing_round import BlockSolver, PricingRound
from lagdual.core.arrays import Floats, Ints
from lagdual.model.block_models import BlockModels

PROGRAM_NAMES = LotSizing.name, MixedDiagram.name, *CONFLICT_NAMES
# After so many failures with no success, blocks of the same shape are left to the MIP solver.
_MOST_FAILURES = 3
# The programs are forgotten, to free their memory, once they have this many variables together.
_MOST_REMEMBERED = 400_000


class DynamicProgram(Protocol):
    name: str

    def solve(self, cost: Floats, x: Floats, is_warm: bool, accuracy: float) -> float:
        """Write into x a solution within `accuracy` of the returned bound. NaN if that fails.

        If `is_warm`, x comes with a solution.
        """


class ProgramCompiler:
    """Recognizes each feasible set once, since most blocks recur from node to node."""

    def __init__(self) -> None:
        self._known: dict[bytes, DynamicProgram | None] = {}
        self._diagrams, self._variables = MixedDiagramCompiler(), 0
        self._failures = Counter[tuple[int, int]]()

    def of_block(self, models: BlockModels, block: int) -> DynamicProgram | None:
        if self._failures[shape := models.shape(block)] >= _MOST_FAILURES:
            return None
        if (key := hashlib.sha256(models.key(block)).digest()) not in self._known:
            if self._variables > _MOST_REMEMBERED:
                self._known, self._diagrams, self._variables = {}, MixedDiagramCompiler(), 0
            model = models[block]
            program = self._known[key] = recognize_lot_sizing(model) or (
                recognize_conflicts(model)
                if model.integer.all()
                else self._diagrams.of_block(model)
            )
            self._variables += len(model.cost) + 50
            self._failures[shape] += 1 if program is None else -_MOST_REMEMBERED
        return self._known[key]


class ProgramBlock:
    """A `BlockSolver` for one block, with the solver `general()` to fall back on."""

    def __init__(
        self, block: int, columns: Ints, program: DynamicProgram, general: Callable[[], BlockSolver]
    ) -> None:
        self.block, self.columns, self.program, self._make = block, columns, program, general

    @cached_property
    def _general(self) -> BlockSolver:
        return self._make()

    def solve(self, pricing: PricingRound) -> None:
        cost, x = pricing.cost[self.columns], pricing.x[self.columns]
        accuracy = min(float(pricing.accuracy), 1e300)
        bound = self.program.solve(cost, x, bool(pricing.solved[self.block]), accuracy)
        if math.isnan(bound):
            self._general.solve(pricing)
        else:
            pricing.x[self.columns], pricing.solved[self.block] = x, True
            pricing.loss[self.block] = max(float(cost @ x) - bound, 0.0)

"""One solve of all blocks at one cost vector: what the block oracles read and write."""

import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.run import until


@dataclass(slots=True)
class PricingRound:
    """Each oracle minimizes `cost` over its blocks, and fills in their part of the answer."""

    cost: Floats
    noise: Floats | None
    """How much of each cost may be rounding. None if no variable is unbounded."""
    accuracy: float
    """The error that each block may leave."""
    deadline: float
    x: Floats
    """The solutions. A block that finds none leaves its last one, which is still feasible."""
    solved: Flags
    """By block: whether `x` holds a solution."""
    loss: Floats
    """By block: its cost at `x` less its proven bound. Zero if exact, infinite with no bound."""
    rays: list[tuple[Ints, Floats]] = field(default_factory=list)
    """The columns and values of directions along which the cost falls without end."""
    extras: list[tuple[int, Floats]] = field(default_factory=list)
    """Other solutions met on the way, with their blocks. They are free cuts."""
    unfinished: list[Callable[["PricingRound"], None]] | None = None
    """Calls that would improve on a block's first answer. None has them made at once."""

    @property
    def time_left(self) -> float:
        return self.deadline - time.perf_counter()

    def solve(self, solvers: Iterable["BlockSolver"]) -> None:
        """Ask each solver in turn. With many blocks, the time limit may end the run meanwhile."""
        for solver in until(self.deadline, solvers):
            solver.solve(self)


class BlockSolver(Protocol):
    def solve(self, pricing: PricingRound) -> None: ...

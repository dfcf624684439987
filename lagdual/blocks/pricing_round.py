"""One solve of all blocks at one cost vector: what the block oracles read and write."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.status import OUT_OF_TIME, Terminated

_GRACE = 0.25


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
        """Ask each solver in turn. A long round raises `Terminated` once the deadline has passed.

        The first solver may have to load a kernel, so the round's length counts from its answer.
        """
        latest = math.inf
        for solver in solvers:
            if time.perf_counter() > latest:
                raise Terminated(*OUT_OF_TIME)
            solver.solve(self)
            if latest == math.inf:
                latest = max(self.deadline, time.perf_counter()) + _GRACE


class BlockSolver(Protocol):
    def solve(self, pricing: PricingRound) -> None: ...

"""A pricing round: one solve of all blocks at one vector of Lagrangian costs."""

import math
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Protocol

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.status import OUT_OF_TIME, Terminated

# A round may overrun the deadline by these seconds, since an unfinished one proves nothing.
_GRACE = 0.25


@dataclass(slots=True)
class PricingRound:
    """The costs and answers of a round. Each solver minimizes `cost` over its own blocks."""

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
    """Unbounded rays, as columns and values. Each gives a feasibility cut."""
    extras: list[tuple[int, Floats]] = field(default_factory=list)
    """Other solutions met on the way, with their blocks. Each gives a further cut."""
    unfinished: list[Callable[[PricingRound], None]] | None = None
    """Deferred calls that finish a block's search. If this is None, nothing is deferred."""

    @property
    def time_left(self) -> float:
        return self.deadline - time.perf_counter()

    def solve(self, solvers: Iterable[BlockSolver]) -> None:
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

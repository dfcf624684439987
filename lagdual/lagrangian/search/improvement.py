"""Adaptive large neighbourhood search: the moves that gain get more of the work.

G. Hendel, "Adaptive large neighborhood search for mixed integer programming".
"""

from collections.abc import Callable
from dataclasses import dataclass

from lagdual.core.budget import Budget
from lagdual.tree.incumbent import Incumbent

# The search gives up once its moves have failed so many times in a row, on average.
_PATIENCE = 4
# A move's work counts this much if it has gained. After each failure it counts a little more.
_GAIN_FACTOR, _FAILURE_FACTOR, _MOST_FACTOR = 0.2, 1.25, 10.0


@dataclass
class Move:
    """One way to look for a better solution, in a neighbourhood whose size adapts."""

    search: Callable[[float], bool]
    """Gets the size, and returns whether it got through that neighbourhood with ease."""
    work: float
    """The most for one turn."""
    size: float = 1.0
    largest: float = 1.0
    weight: float = 1.0
    """Its share of the work, while no move gains."""
    debt: float = 0.0
    failures: int = 0

    def take_turn(self, incumbent: Incumbent, work_left: float, least_gain: float) -> bool:
        before, is_through = incumbent.objective, False
        with Budget(min(self.work, work_left)) as turn:
            is_through = self.search(self.size)
        has_gained = incumbent.objective < before - least_gain
        self.failures = 0 if has_gained else self.failures + 1
        factor = _GAIN_FACTOR if has_gained else min(_FAILURE_FACTOR**self.failures, _MOST_FACTOR)
        self.debt += factor * (turn.spent + 1e-3) / self.weight
        if is_through or not has_gained:
            self.size = min(self.size * (1.3 if is_through else 0.8), self.largest)
        return has_gained


def improve(
    moves: list[Move], incumbent: Incumbent, work_left: Callable[[], float], least_gain: float
) -> None:
    """Give the move with the least debt a turn, until none gains any more or the work is done."""
    fruitless = 0
    while fruitless < _PATIENCE * len(moves) and (left := work_left()) > 0:
        move = min(moves, key=lambda each: each.debt)
        fruitless = 0 if move.take_turn(incumbent, left, least_gain) else fruitless + 1

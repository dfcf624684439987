"""Counted work, which steers the algorithms in place of the clock.

A solver charges for what it has done: its pivots, its nodes, the nonzeros that it has passed over.
Each rate is fixed, and is chosen so that a unit of work takes about a second on one ordinary core.
The count does not depend on the machine or on its load, so the same input gives the same run.

Each thread has its own count. A worker's count is added to that of the thread that called it.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

# The count is an integer, so that neither its start nor the order of the charges rounds it.
_TICKS = 10**9


class _Count(threading.local):
    ticks = 0
    limit: float = math.inf
    on_charge: Callable[[], None] | None = None


_COUNT = _Count()


class BudgetSpent(Exception):
    """Ends the phase whose budget is spent. The run goes on."""


class Budget:
    """The work that a phase may do, counted from now.

    As a context manager it is also enforced: within it, the driver and the MIP solver stop when it
    or an enclosing budget is spent, and `BudgetSpent` ends the block.
    """

    def __init__(self, work: float = math.inf) -> None:
        self.work, self._start = work, _COUNT.ticks

    @property
    def spent(self) -> float:
        return (_COUNT.ticks - self._start) / _TICKS

    @property
    def left(self) -> float:
        return self.work - self.spent

    def __enter__(self) -> Self:
        self._outer = _COUNT.limit
        if self.work < math.inf:
            _COUNT.limit = min(self._outer, self._start + int(max(self.work, 0.0) * _TICKS))
        return self

    def __exit__(self, kind: type | None, *_: object) -> bool:
        _COUNT.limit = self._outer
        return kind is BudgetSpent


def charge(work: float) -> None:
    """Count work that this thread has done."""
    _COUNT.ticks += int(work * _TICKS)
    if _COUNT.on_charge is not None:
        _COUNT.on_charge()


@contextmanager
def on_each_charge(check: Callable[[], None]) -> Iterator[None]:
    """Call `check` whenever work is counted. It may raise, to end whatever is doing the work."""
    outer, _COUNT.on_charge = _COUNT.on_charge, check
    try:
        yield
    finally:
        _COUNT.on_charge = outer


def work_left() -> float:
    """What remains of the budgets that are being enforced."""
    return (_COUNT.limit - _COUNT.ticks) / _TICKS


def counted(function: Callable[..., Any], *arguments: Any) -> tuple[Any, float]:
    """Call a function on a worker. Returns its answer and its work, which the caller charges."""
    start = _COUNT.ticks
    try:
        return function(*arguments), (_COUNT.ticks - start) / _TICKS
    finally:
        _COUNT.ticks = start  # A user's executor may run it in the asking thread.

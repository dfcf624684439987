"""A test problem."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass, field
from typing import Any

from lagdual.core.arrays import Floats

Function = Callable[[Floats], tuple[float, Floats]]


@dataclass(frozen=True, eq=False)
class Case:
    """A function to minimize, with its start. `fun(x)` returns the value and a subgradient."""

    name: str
    fun: Function = field(repr=False)
    x0: Floats = field(repr=False)
    minimum: float | None = None
    """The least value, or the best known one if the function is not convex."""
    _: KW_ONLY
    convex: bool = True
    bounds: Any = field(default=None, repr=False)
    constraints: Any = field(default=(), repr=False)
    floor: float = 1.0
    """Errors in the value are relative to max(|minimum|, floor)."""

"""What the first stage needs from a set of subproblems."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from lagdual.core.arrays import Floats, Ints
from lagdual.core.oracle import Request


class RowDuals(NamedTuple):
    """The nonzero duals of a subproblem's rows, from which a cut has been made."""

    rows: Ints
    values: Floats


class Slopes(NamedTuple):
    """The nonzeros of several cuts' slopes, in the order of their groups and then their columns."""

    values: Floats
    group: Ints
    column: Ints

    @classmethod
    def of(cls, table: Floats) -> Slopes:
        group, column = table.nonzero()
        return cls(table[group, column], group, column)


class FeasibilityCut(NamedTuple):
    """`offset + slope @ x` is at most zero wherever the member is feasible."""

    member: int
    offset: float
    slope: Floats
    columns: Ints | slice = slice(None)
    """The linked variables that `slope` is for."""
    duals: RowDuals | None = None


class UnboundedRecourse(Exception):
    """A subproblem's cost falls without limit wherever it is feasible."""


class Recourse(Protocol):
    """Subproblems that see the same first-stage variables x. Each holds one cut at a time."""

    name: Callable[[int], str]
    value: Floats
    """The value of each member's cut at x, or -inf while it has none."""
    bound: Floats
    """An upper bound for each member that was solved at x: the cost of its solution."""
    is_cheap: bool
    """Whether solving all members takes little longer than `estimate`."""
    is_integer: bool
    """Whether the values are only those of the LP relaxations."""

    def move(self, x: Floats, interior: Floats | None = None) -> None:
        """Go to x. `interior` is likely to be feasible, and may serve to choose deep cuts."""

    def estimate(self) -> None:
        """Give each member the best cut that is known without solving it."""

    def solve(self, members: range, request: Request) -> list[FeasibilityCut]:
        """Solve members, each to `request.accuracy`. It may stop after a few feasibility cuts."""

    def cuts(self, weight: Floats, starts: Ints) -> tuple[Floats, Slopes]:
        """The offsets and slopes of the weighted cuts, summed between consecutive starts."""


class SolvableAlone(Recourse, Protocol):
    def solution(self, member: int, x: Floats) -> tuple[float, Floats | None]:
        """A member's least cost and its own variables; inf and None if it is infeasible."""

"""What the first stage needs from a set of subproblems."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

from lagdual.core.arrays import Floats, Ints
from lagdual.core.oracle import Request


class FeasibilityCut(NamedTuple):
    """`offset + slope @ x` is at most zero wherever the member is feasible."""

    member: int
    offset: float
    slope: Floats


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

    def move(self, x: Floats) -> None: ...

    def estimate(self) -> None:
        """Give each member the best cut that is known without solving it."""

    def solve(self, members: range, request: Request) -> list[FeasibilityCut]:
        """Solve members, each to `request.accuracy`. It may stop after a few feasibility cuts."""

    def cuts(self, weight: Floats, starts: Ints) -> tuple[Floats, Floats]:
        """The offsets and slopes of the weighted cuts, summed between consecutive starts."""

    def solution(self, member: int, x: Floats) -> tuple[float, Floats | None]:
        """A member's least cost and its own variables; inf and None if it is infeasible."""

"""Subproblems that are each a function of their own: the user's, or a convex program's."""

import math
import time
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from lagdual.benders.recourse.protocol import FeasibilityCut, Slopes, UnboundedRecourse
from lagdual.core.arrays import Floats, Ints
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.oracle import Evaluation, Request
from lagdual.core.status import OUT_OF_TIME, Status, Terminated
from lagdual.engine.audit import UNSEEN_ROUNDING
from lagdual.engine.function_oracle import FunctionOracle
from lagdual.engine.master.bundle import CLAIM_SLACK

# A solve stops at this many, since the point is infeasible whatever the other members say.
_MOST_FEASIBILITY_CUTS = 8
# Each answer of a function is checked against this many of its earlier ones.
_REMEMBERED = 30


class FunctionRecourse:
    """A `Recourse` of oracles as `minimize` takes them, or as `maximize` does if `sign` is -1."""

    is_cheap = is_integer = False

    def __init__(
        self,
        functions: Sequence[Callable[..., Any]],
        linked: int,
        name: Callable[[int], str],
        sign: float,
        is_costless: bool,
    ) -> None:
        self.name, self.x = name, np.zeros(linked)
        self._is_costless = is_costless
        self._oracles = [FunctionOracle([function], linked, sign) for function in functions]
        self.value, self.bound = np.full((2, len(functions)), -np.inf)
        self._cuts = np.zeros((len(functions), 1 + linked))
        self._cuts[:, 0] = -np.inf
        self.primals: list[Floats | None] = [None] * len(functions)
        """Each member's own variables at its latest point, if it has given them."""
        self._earlier: list[list[tuple[Floats, Floats, float]]] = [[] for _ in functions]

    def move(self, x: Floats, interior: Floats | None = None) -> None:
        self.x = x

    def estimate(self) -> None:
        self.value[:] = self._cuts[:, 0] + self._cuts[:, 1:] @ self.x

    def cuts(self, weight: Floats, starts: Ints) -> tuple[Floats, Slopes]:
        sums = np.add.reduceat(weight[:, None] * self._cuts, starts[:-1])
        return sums[:, 0], Slopes.of(sums[:, 1:])

    def solve(self, members: range, request: Request) -> list[FeasibilityCut]:
        found, deadline = [], time.perf_counter() + request.time_left
        for member in members:
            if (time_left := deadline - time.perf_counter()) < 0:
                raise Terminated(*OUT_OF_TIME)
            answer = self._ask(member, self.x, Request(request.accuracy, time_left=time_left))
            if answer.value < math.inf:
                assert answer.slope is not None
                self._cuts[member] = answer.cuts.offset[0], *answer.slope
                self.value[member], self.bound[member] = answer.value, answer.bound
                self.primals[member] = answer.cuts.primal[0]
                self._check_convexity(member)
                continue
            for cut in np.flatnonzero(answer.cuts.term == FEASIBILITY):
                slope = answer.cuts.take(np.array([cut])).combined_slope(np.ones(1), len(self.x))
                found.append(FeasibilityCut(member, float(answer.cuts.offset[cut]), slope))
            if len(found) >= _MOST_FEASIBILITY_CUTS:
                break
        return found

    def solution(self, member: int, x: Floats) -> tuple[float, Floats | None]:
        try:
            answer = self._ask(member, x, Request())
        except UnboundedRecourse:
            return -math.inf, None
        return answer.bound, answer.cuts.primal[0] if answer.value < math.inf else None

    def _ask(self, member: int, x: Floats, request: Request) -> Evaluation:
        try:
            answer = self._oracles[member].evaluate(x, request)
            if not (self._is_costless and answer.value < math.inf):
                return answer
        except OracleError as error:
            cause = error.__cause__
            if not isinstance(cause, Terminated | ContradictionError):
                raise type(error)(f"{self.name(member)}: {error}") from cause
            # It comes from a function of ours.
            if not (isinstance(cause, Terminated) and cause.termination.status is Status.UNBOUNDED):
                raise cause from None
            if not self._is_costless:
                raise UnboundedRecourse(self.name(member)) from None
        return Evaluation(0.0, 0.0, Cuts.from_rows([0], [0.0], 0 * x[None]), 0 * x)

    def _check_convexity(self, member: int) -> None:
        """Raise an error if a cut exceeds the member's value at another point."""
        earlier = self._earlier[member]
        del earlier[:-_REMEMBERED]
        earlier.append((np.r_[1.0, self.x], self._cuts[member].copy(), self.bound[member]))
        points, cuts, bounds = map(np.array, zip(*earlier, strict=True))
        sizes = np.abs(points) @ np.abs(cuts).T
        excess = points @ cuts.T - bounds[:, None]
        slack = 10 * CLAIM_SLACK * (sizes + sizes.diagonal()[:, None]) + 1e-9 * sizes.max()
        # A solver's point is feasible only within its tolerance, which shows where a cost is steep.
        slack += 2 * CLAIM_SLACK * np.abs(cuts[:, 1:]).sum(axis=1)
        if (excess > slack + UNSEEN_ROUNDING).any():
            raise ContradictionError(
                f"{self.name(member)} contradicts itself: a cut passes its value at another point "
                f"by {excess.max():.3g}. Look for a wrong sign, or a function that is not convex "
                "(concave, if maximized)"
            )

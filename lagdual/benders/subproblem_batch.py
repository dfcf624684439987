"""Some of the subproblems at one first-stage point, with their cuts summed by group."""

import math
import time
from collections import deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from lagdual.benders.problem import Subproblems
from lagdual.benders.recourse.diagonal import DiagonalRecourse
from lagdual.benders.recourse.functions import FunctionRecourse
from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.benders.recourse.protocol import (
    FeasibilityCut,
    Recourse,
    RowDuals,
    Slopes,
    UnboundedRecourse,
)
from lagdual.core.arrays import Floats, Ints, segment_of, starts_from_counts
from lagdual.core.oracle import Request

# A batch is solved in about this many pieces, and may stop after any of them.
_PIECES = 20
_MOST_FEASIBILITY_CUTS = 50


class Visit(NamedTuple):
    """A point at which the subproblems are solved, perhaps in several calls."""

    number: int
    x: Floats
    interior: Floats

    @property
    def key(self) -> tuple[int, bytes]:
        return self.number, self.x.tobytes()


class CutSums(NamedTuple):
    """The sum of the weighted cuts, for each group that has members in a batch."""

    group: Ints
    offset: Floats
    """-inf for a group that has no cut yet."""
    entries: Slopes
    duals: dict[int, RowDuals]
    """By group: the duals of the `DiagonalSubproblems`, if they are kept."""

    def at(self, x: Floats) -> float:
        slope, _, column = self.entries
        return float(self.offset.sum() + slope @ x[column])


class Report(NamedTuple):
    """A batch's answer at one point."""

    value: float
    bound: float
    """The cost of a solution, or inf if some member was not solved."""
    sums: CutSums | None
    feasibility_cuts: list[tuple[int, FeasibilityCut]]
    """Each with the number of its part. If there are any, the value and the bound are inf."""
    is_complete: bool = True


class IntegralityGap(NamedTuple):
    """What integrality adds to the subproblems' LP values at one point."""

    group: Ints
    amount: Floats
    """For each subproblem that was solved, a proven lower bound on its weighted gap."""
    attained: float
    """The total gap of the solutions found, or inf if some subproblem was not solved."""
    infeasible: tuple[int, int] | None = None
    """The part and the member of a subproblem that has no solution."""


Solutions = dict[tuple[int, int], Floats]
"""Subproblems' own variables, by part and member."""


class _Part(NamedTuple):
    recourse: Recourse
    linked: Ints
    weight: Floats
    starts: Ints
    """Where each of their groups begins among them, and where the last ends."""
    first_group: int


class SubproblemBatch:
    """The subproblems of one worker. Every call gives its point, since a worker may miss calls."""

    def __init__(
        self, parts: Sequence[Subproblems], groups: Sequence[Ints], keeps_duals: bool
    ) -> None:
        """`groups` has the group of each member of each part, in ascending order."""
        self.parts, self._keeps_duals = [], keeps_duals
        for part, group in zip(parts, groups, strict=True):
            starts = starts_from_counts(np.bincount(group - group[0]))
            self.parts.append(_Part(part.recourse(), part.linked, part.weight, starts, group[0]))
        self.count = sum(map(len, groups))
        self._total_weight = sum(float(part.weight.sum()) for part in parts) or 1.0
        self._at: tuple[int, bytes] | None = None
        self._pending = deque[tuple[int, range]]()
        self._turn = 0
        self._mip_solutions: Solutions = {}  # of the integer subproblems, at this visit

    def estimate(self, visit: Visit) -> float:
        """The value at x of the best cuts known. -inf if cheap members are still to be solved."""
        if self._at != visit.key:
            self._at, self._mip_solutions = visit.key, {}
            for part in self.parts:
                part.recourse.move(visit.x[part.linked], visit.interior[part.linked])
                if not part.recourse.is_cheap:
                    part.recourse.estimate()
            self._pending = deque(self._pieces(False))
            self._pending.rotate(-self._turn)
            self._pending.extendleft(self._pieces(True))
        is_known = not (self._pending and self.parts[self._pending[0][0]].recourse.is_cheap)
        return self._total("value") if is_known else -math.inf

    def evaluate(self, visit: Visit, request: Request) -> Report:
        """Solve members until the value passes the target. A call with the same `visit` goes on."""
        self.estimate(visit)
        deadline, pending = time.perf_counter() + request.time_left, self._pending
        feasibility_cuts: list[tuple[int, FeasibilityCut]] = []
        unchecked = math.inf
        while pending:
            number, members = pending[0]
            recourse = self.parts[number].recourse
            if not (recourse.is_cheap or feasibility_cuts) and unchecked >= self.count / _PIECES:
                if request.target < math.inf and self._total("value") > request.target:
                    break
                unchecked = 0
            each = self._member_request(request, deadline)
            feasibility_cuts += [(number, cut) for cut in recourse.solve(members, each)]
            pending.popleft()
            self._turn, unchecked = self._turn + 1, unchecked + len(members)
            if len(feasibility_cuts) >= (_MOST_FEASIBILITY_CUTS if len(members) == 1 else 1):
                break
        if feasibility_cuts:
            self._at = None
            # Only these go on to optimality cuts at a point that is infeasible.
            has_cuts = all(isinstance(part.recourse, DiagonalRecourse) for part in self.parts)
            return Report(math.inf, math.inf, self._sums() if has_cuts else None, feasibility_cuts)
        bound = math.inf if pending else self._total("bound")
        return Report(self._total("value"), bound, self._sums(), [], not pending)

    def integrality_gap(self, visit: Visit, request: Request) -> IntegralityGap:
        """Solve the integer subproblems, until their proven gaps add up to more than the target."""
        deadline = time.perf_counter() + request.time_left
        unsolved = IntegralityGap(np.zeros(0, np.int64), np.zeros(0), math.inf)
        # On a worker that has not had this visit, the LPs are solved again.
        if self.evaluate(visit, request._replace(target=math.inf)).feasibility_cuts:
            return unsolved
        groups: list[int] = []
        amounts: list[float] = []
        proven = attained = 0.0
        for number, (recourse, linked, weight, starts, first) in enumerate(self.parts):
            if not (isinstance(recourse, LinearRecourse) and recourse.is_integer):
                continue
            each = self._member_request(request, deadline)
            solutions = recourse.solutions(np.arange(len(weight)), visit.x[linked], each)
            for member, group in enumerate((first + segment_of(starts)).tolist()):
                if proven > request.target:
                    attained = math.inf
                    break
                bound, value, y = next(solutions)
                self._mip_solutions |= {} if y is None else {(number, member): y}
                if bound == math.inf:
                    return unsolved._replace(infeasible=(number, member))
                if value == -math.inf:
                    raise UnboundedRecourse(recourse.name(member))
                groups.append(group)
                amounts.append(weight[member] * max(bound - recourse.value[member], 0.0))
                proven += amounts[-1]
                attained += weight[member] * (value - recourse.bound[member])
        return IntegralityGap(np.array(groups, np.int64), np.array(amounts), attained)

    def solutions(self, visit: Visit, request: Request) -> Solutions:
        """This visit's solutions, apart from those of a family's LPs, which are not kept."""
        # An executor may have had this process only estimate the visit, and another solve it.
        if self._at != visit.key or self._pending:
            return {}
        found = dict(self._mip_solutions)
        for number, (recourse, *_) in enumerate(self.parts):
            if isinstance(recourse, FunctionRecourse | DiagonalRecourse):
                found |= {(number, k): y for k, y in enumerate(recourse.primals) if y is not None}
        return found

    def _member_request(self, request: Request, deadline: float) -> Request:
        accuracy = request.accuracy / self._total_weight
        return Request(accuracy, time_left=deadline - time.perf_counter())

    def _pieces(self, are_cheap: bool) -> Iterator[tuple[int, range]]:
        for number, part in enumerate(self.parts):
            count = len(part.weight) * (part.recourse.is_cheap == are_cheap)
            size = count + 1 if are_cheap else max(self.count // _PIECES, 8)
            for first in range(0, count, size):
                yield number, range(first, min(first + size, count))

    def _total(self, field: str) -> float:
        with np.errstate(invalid="ignore"):  # A weight of zero, times a value not yet known
            total = sum(float(p.weight @ getattr(p.recourse, field)) for p in self.parts)
        return total if not math.isnan(total) else math.inf if field == "bound" else -math.inf

    def _sums(self) -> CutSums:
        found, duals = [], dict[int, RowDuals]()
        for recourse, linked, weight, starts, first in self.parts:
            offsets, (slope, row, column) = recourse.cuts(weight, starts)
            places = (first + row).astype(np.int32), linked[column].astype(np.int32)
            found.append((first + np.arange(len(offsets)), offsets, slope, *places))
            if self._keeps_duals and isinstance(recourse, DiagonalRecourse):
                duals |= enumerate(recourse.row_duals(starts), first)
        group, offset, *entries = map(np.concatenate, zip(*found, strict=True))
        return CutSums(group, offset, Slopes(*entries), duals)

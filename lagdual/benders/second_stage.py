"""All subproblems at one first-stage point, with their cuts summed by group."""

import math
import time
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.benders.problem import TwoStage
from lagdual.core.arrays import Floats, Ints, starts_from_counts
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.oracle import Request
from lagdual.oracles.recourse.protocol import Recourse

# A sweep may stop early after each of so many pieces.
_PIECES = 20
_MOST_WALLS = 50


class Member(NamedTuple):
    """Some subproblems of one kind, and where they stand in the whole."""

    recourse: Recourse
    linked: Ints
    weight: Floats
    starts: Ints
    """Where each of their groups begins among them, and where the last ends."""
    first_group: int


class SecondStage:
    """Consecutive subproblems form a group."""

    def __init__(self, problem: TwoStage, groups: int) -> None:
        self.width, self.count = len(problem.first.cost), problem.count
        self.groups = groups = min(groups, self.count)
        self.parts: list[Member] = []
        self.culprits: dict[tuple[int, int], None] = {}
        """The part and the member behind each feasibility cut."""
        before = 0
        for part in problem.parts:
            group = (before + np.arange(len(part.weight))) * groups // self.count
            starts = starts_from_counts(np.bincount(group - group[0]))
            self.parts.append(Member(part.recourse(), part.linked, part.weight, starts, group[0]))
            before += len(part.weight)
        self._total_weight = sum(float(part.weight.sum()) for part in self.parts)
        self._turn = 0

    def evaluate(self, x: Floats, request: Request) -> tuple[float, float, Cuts]:
        """The value of the cuts, the cost of a solution or inf, and the cuts.

        Each subproblem starts with the best cut known, and they are solved only until the value
        passes the target.
        """
        deadline, is_whole = time.perf_counter() + request.time_left, True
        for part in self.parts:
            part.recourse.move(x[part.linked])
            if not part.recourse.is_cheap:
                part.recourse.estimate()
        pieces = sorted(
            self._pieces(), key=lambda piece: not self.parts[piece[0]].recourse.is_cheap
        )
        cheap = sum(part.recourse.is_cheap for part in self.parts)
        self._turn %= max(len(pieces) - cheap, 1)
        pieces[cheap:] = pieces[cheap + self._turn :] + pieces[cheap : cheap + self._turn]
        walls: list[Cuts] = []
        unchecked = math.inf
        for done, (number, members) in enumerate(pieces):
            if done >= cheap and unchecked >= self.count / _PIECES and not walls:
                if request.target < math.inf and self._total("value") > request.target:
                    is_whole = False
                    break
                unchecked = 0
            accuracy = request.accuracy / (self._total_weight or 1.0)
            each = Request(accuracy, time_left=deadline - time.perf_counter())
            walls += self._solve(number, members, each, x)
            self._turn, unchecked = self._turn + 1, unchecked + len(members)
            if len(walls) >= (_MOST_WALLS if len(members) == 1 else 1):
                break
        if walls:
            return math.inf, math.inf, Cuts.join(walls)
        return self._total("value"), self._total("bound") if is_whole else math.inf, self._cuts()

    def _pieces(self) -> Iterator[tuple[int, range]]:
        for number, part in enumerate(self.parts):
            count = len(part.weight)
            size = count if part.recourse.is_cheap else max(self.count // _PIECES, 8)
            for first in range(0, count, size):
                yield number, range(first, min(first + size, count))

    def _total(self, field: str) -> float:
        with np.errstate(invalid="ignore"):  # A weight of zero, times a value not yet known
            total = sum(float(p.weight @ getattr(p.recourse, field)) for p in self.parts)
        return total if not math.isnan(total) else math.inf if field == "bound" else -math.inf

    def _solve(self, number: int, members: range, request: Request, x: Floats) -> list[Cuts]:
        part, cuts = self.parts[number], []
        for member, offset, slope in part.recourse.solve(members, request):
            self.culprits[number, member] = None
            # A shallow wall is scaled up, or an LP's tolerance would let the point stay.
            size, row = np.abs(slope).max(initial=0.0) or abs(offset), np.zeros((1, self.width))
            size = np.clip(1e3 * (offset + slope @ x[part.linked]), 1e-6 * size, size)
            row[0, part.linked] = slope / size
            cuts.append(Cuts.from_rows([FEASIBILITY], [offset / size], row))
        return cuts

    def _cuts(self) -> Cuts:
        """Those of group g belong to term g + 1."""
        offset, entries = np.zeros(self.groups), []
        for recourse, linked, weight, starts, first in self.parts:
            offsets, slopes = recourse.cuts(weight, starts)
            offset[first : first + len(offsets)] += offsets
            group, column = slopes.nonzero()
            entries.append((slopes[group, column], first + group, linked[column]))
        if not entries:
            return Cuts.none()
        slope, *places = map(np.concatenate, zip(*entries, strict=True))
        rows = sp.csr_array((slope, tuple(places)), (self.groups, self.width))
        return Cuts.from_rows(1 + np.arange(self.groups), offset, rows)

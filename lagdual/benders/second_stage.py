"""All subproblems at one first-stage point, here or on workers."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.benders.problem import TwoStage
from lagdual.benders.subproblem_batch import Report, Rise, Share, Solutions, Sums
from lagdual.core.arrays import Floats, Ints, starts_from_counts, sums_by
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.oracle import Request
from lagdual.parallel.group import Member
from lagdual.parallel.workers import WorkerPool

# So many coefficients make an LP outweigh its share of the Python around it.
_SMALLEST_FOR_THREADS = 200


class SecondStage:
    """Consecutive subproblems form a group, and the cuts of group g belong to term g + 1."""

    def __init__(self, problem: TwoStage, groups: int, worker_pool: WorkerPool) -> None:
        self.problem, self.width, self.count = problem, len(problem.first.cost), problem.count
        self.groups = min(groups, self.count)
        self.culprits: dict[tuple[int, int], None] = {}
        """The part and the member behind each feasibility cut."""
        self.blamed: list[int] = []
        """The term behind each of the last call's."""
        self._starts = starts_from_counts(
            np.array([len(p.weight) for p in problem.parts], np.int64)
        )
        self._origins: list[list[tuple[int, int]]] = []  # by share: each part, and where it begins
        self._visit = 0
        self._latest: dict[int, Sums] = {}
        self._team = worker_pool.worker_group(self.count, self._work(), self._deal)
        self._own = self._deal(1)[0].build() if self._team is None and self.count else None

    def group_of(self, part: int, member: Any) -> Any:
        return (self._starts[part] + member) * self.groups // self.count

    def evaluate(self, x: Floats, request: Request) -> tuple[float, float, Cuts]:
        """The value of the cuts, the cost of a solution or inf, and the cuts.

        Each subproblem starts with the best cut known, and they are solved only until the value
        passes the target.
        """
        if not self.count:
            return 0.0, 0.0, Cuts.none()
        self._visit += 1
        self.blamed = []
        is_asynchronous = self._team is not None and self._team.asynchronous
        reports = (self._without_stragglers if is_asynchronous else self._in_rounds)(x, request)
        feasibility_cuts = [
            self._feasibility_cut(k, *each, x)
            for k, report in reports.items()
            for each in report.feasibility_cuts
        ]
        if feasibility_cuts:
            return math.inf, math.inf, Cuts.join(feasibility_cuts)
        value = sum(report.value for report in reports.values())
        bound = sum(report.bound for report in reports.values())
        sums = [report.sums for report in reports.values() if report.sums is not None]
        group = np.concatenate([each.group for each in sums])
        offset = np.concatenate([each.offset for each in sums])
        slope, *places = map(np.concatenate, zip(*(each.entries for each in sums), strict=True))
        rows = sp.csr_array((slope, tuple(places)), (self.groups, self.width))
        terms = 1 + np.arange(self.groups)
        return value, bound, Cuts.from_rows(terms, sums_by(group, offset, self.groups), rows)

    def integer_rise(self, x: Floats, request: Request) -> tuple[Floats, float, Ints | None]:
        """After a whole `evaluate`: as `Rise`, with the variables that link an infeasible one."""
        each = request._replace(accuracy=request.accuracy / len(self._origins))
        rises: dict[int, Rise] = self._ask(
            "integer_rise", x, dict.fromkeys(range(len(self._origins)), each)
        )
        by_group = sum(sums_by(rise.group, rise.amount, self.groups) for rise in rises.values())
        for share, rise in rises.items():
            if rise.infeasible is not None:
                part = self._blame(share, *rise.infeasible)[0]
                return np.zeros(self.groups), math.inf, self.problem.parts[part].linked
        return np.asarray(by_group), sum(rise.attained for rise in rises.values()), None

    def solutions(self, x: Floats, time_left: float) -> Solutions:
        """What the last `evaluate` and `integer_rise` have found, apart from the LPs."""
        requests = dict.fromkeys(range(len(self._origins)), Request(time_left=time_left))
        return {
            (self._origins[share][place][0], self._origins[share][place][1] + member): y
            for share, found in self._ask("solutions", x, requests).items()
            for (place, member), y in found.items()
        }

    def _in_rounds(self, x: Floats, request: Request) -> dict[int, Report]:
        """Each share may stop at its part of the rise that the target asks for."""
        shares, deadline = range(len(self._origins)), time.perf_counter() + request.time_left

        def solved(targets: Mapping[int, float]) -> dict[int, Report]:
            accuracy, left = request.accuracy / len(shares), deadline - time.perf_counter()
            return self._ask(
                "evaluate", x, {k: Request(accuracy, each, left) for k, each in targets.items()}
            )

        targets = dict.fromkeys(shares, request.target if len(shares) == 1 else math.inf)
        if self._team is not None and request.target < math.inf:
            known = self._team.gather(
                "estimate", dict.fromkeys(shares, (self._visit, x)), request.time_left
            )
            if math.isfinite(rise := request.target - sum(known.values())):
                targets = {k: value + rise / len(shares) for k, value in known.items()}
        reports = solved(targets)
        if sum(report.value for report in reports.values()) <= request.target:
            reports |= solved({k: math.inf for k, report in reports.items() if not report.is_whole})
        return reports

    def _without_stragglers(self, x: Floats, request: Request) -> dict[int, Report]:
        """A share that has not answered counts with its last cuts, if that shows a null step."""
        assert self._team is not None
        shares, reports = range(len(self._team)), dict[int, Report]()
        each = Request(request.accuracy / len(shares), time_left=request.time_left)
        for reply in self._team.ask(
            "evaluate", dict.fromkeys(shares, (self._visit, x, each)), each.time_left
        ):
            if reply is not None:
                self._latest |= {reply.member: reply.answer.sums} if reply.answer.sums else {}
                reports |= {reply.member: reply.answer} if reply.is_current else {}
                continue
            old = {
                k: Report(sums.at(x), math.inf, sums, [], False) for k, sums in self._latest.items()
            }
            total = sum(report.value for report in (old | reports).values())
            if total == math.inf or (len(old) == len(shares) and total > request.target):
                return old | reports
        return reports

    def _ask(self, method: str, x: Floats, requests: Mapping[int, Request]) -> dict[int, Any]:
        arguments = {k: (self._visit, x, request) for k, request in requests.items()}
        if self._team is None:
            return {k: getattr(self._own, method)(*each) for k, each in arguments.items()}
        return self._team.gather(
            method, arguments, max((r.time_left for r in requests.values()), default=0.0)
        )

    def _feasibility_cut(self, share: int, place: int, feasibility_cut: Any, x: Floats) -> Cuts:
        member, offset, slope = feasibility_cut
        part, member = self._blame(share, place, member)
        linked, row = self.problem.parts[part].linked, np.zeros((1, self.width))
        # A shallow wall is scaled up, or an LP's tolerance would let the point stay.
        size = np.abs(slope).max(initial=0.0) or abs(offset)
        size = np.clip(1e3 * (offset + slope @ x[linked]), 1e-6 * size, size)
        row[0, linked] = slope / size
        return Cuts.from_rows([FEASIBILITY], [offset / size], row)

    def _blame(self, share: int, place: int, member: int) -> tuple[int, int]:
        part, first = self._origins[share][place]
        self.culprits[part, first + member] = None
        self.blamed.append(1 + int(self.group_of(part, first + member)))
        return part, first + member

    def _work(self) -> float | None:
        """None if some subproblem runs Python code."""
        work = 0
        for part in self.problem.parts:
            if part.family is None:
                return None
            size = part.family.pattern.nnz * (10 if part.is_integer else 1)
            work += len(part.weight) * size * (size >= _SMALLEST_FOR_THREADS)
        return work

    def _deal(self, count: int) -> list[Member]:
        """Each share is a run of consecutive subproblems."""
        ends, members = np.arange(count + 1) * self.count // count, []
        self._origins = [[] for _ in range(count)]
        for origins, low, high in zip(self._origins, ends, ends[1:], strict=False):
            parts, groups = [], []
            for number in np.flatnonzero(
                (self._starts[:-1] < high) & (self._starts[1:] > low)
            ).tolist():
                part, start = self.problem.parts[number], self._starts[number]
                chosen = np.arange(max(low - start, 0), min(high - start, len(part.weight)))
                parts.append(part if count == 1 else part.take(chosen))
                groups.append(self.group_of(number, chosen))
                origins.append((number, int(chosen[0])))
            more = f" and {high - low - 1:,} more" * bool(high - low > 1)
            name = partial(lambda part, more: part.name(0) + more, parts[0], more)
            members.append(Member(partial(Share, parts, groups), name))
        return members

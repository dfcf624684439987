"""All subproblems at one first-stage point, here or on workers."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.benders.problem import TwoStage
from lagdual.benders.subproblem_batch import (
    CutSums,
    IntegralityGap,
    Report,
    Solutions,
    SubproblemBatch,
)
from lagdual.core.arrays import Floats, Ints, starts_from_counts, sums_by
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.oracle import Request
from lagdual.parallel.group import Member
from lagdual.parallel.workers import WorkerPool

# A smaller LP spends most of its time in Python, where threads do not help.
_SMALLEST_FOR_THREADS = 200


class SecondStage:
    """Consecutive subproblems form a group, and the cuts of group g belong to term g + 1."""

    def __init__(self, problem: TwoStage, groups: int, worker_pool: WorkerPool) -> None:
        self.problem, self.width, self.count = problem, len(problem.first.cost), problem.count
        self.groups = min(groups, self.count)
        self.infeasible: dict[tuple[int, int], None] = {}
        """The part and the member of each subproblem that has been infeasible, in order."""
        self.cut_owners: list[int] = []
        """For each feasibility cut of the last call, its subproblem's term."""
        sizes = np.array([len(part.weight) for part in problem.parts], np.int64)
        self._starts = starts_from_counts(sizes)
        self._origins: list[list[tuple[int, int]]] = []  # by batch: each part and its first member
        self._visit = 0
        self._latest: dict[int, CutSums] = {}
        self._workers = worker_pool.worker_group(self.count, self._work(), self._deal)
        self._own = self._deal(1)[0].build() if self._workers is None and self.count else None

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
        self.cut_owners = []
        is_asynchronous = self._workers is not None and self._workers.asynchronous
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

    def integrality_gap(self, x: Floats, request: Request) -> tuple[Floats, float, Ints | None]:
        """The proven gaps by group, the attained gap, and an infeasible subproblem's links.

        It must follow an `evaluate` that has solved every LP. See `IntegralityGap`.
        """
        each = request._replace(accuracy=request.accuracy / len(self._origins))
        requests = dict.fromkeys(range(len(self._origins)), each)
        gaps: dict[int, IntegralityGap] = self._ask("integrality_gap", x, requests)
        by_group = sum(sums_by(gap.group, gap.amount, self.groups) for gap in gaps.values())
        for batch, gap in gaps.items():
            if gap.infeasible is not None:
                part = self._note_infeasible(batch, *gap.infeasible)[0]
                return np.zeros(self.groups), math.inf, self.problem.parts[part].linked
        return np.asarray(by_group), sum(gap.attained for gap in gaps.values()), None

    def solutions(self, x: Floats, time_left: float) -> Solutions:
        """The solutions that were found at x for the subproblems that are not LPs."""
        requests = dict.fromkeys(range(len(self._origins)), Request(time_left=time_left))
        return {
            (self._origins[batch][place][0], self._origins[batch][place][1] + member): y
            for batch, found in self._ask("solutions", x, requests).items()
            for (place, member), y in found.items()
        }

    def _in_rounds(self, x: Floats, request: Request) -> dict[int, Report]:
        """Stop each batch at its portion of the target. If the sum falls short, finish all."""
        batches, deadline = range(len(self._origins)), time.perf_counter() + request.time_left

        def solved(targets: Mapping[int, float]) -> dict[int, Report]:
            accuracy, left = request.accuracy / len(batches), deadline - time.perf_counter()
            return self._ask(
                "evaluate", x, {k: Request(accuracy, each, left) for k, each in targets.items()}
            )

        targets = dict.fromkeys(batches, request.target if len(batches) == 1 else math.inf)
        if self._workers is not None and request.target < math.inf:
            known = self._workers.gather(
                "estimate", dict.fromkeys(batches, (self._visit, x)), request.time_left
            )
            if math.isfinite(missing := request.target - sum(known.values())):
                targets = {k: value + missing / len(batches) for k, value in known.items()}
        reports = solved(targets)
        if sum(report.value for report in reports.values()) <= request.target:
            reports |= solved({k: math.inf for k in reports if not reports[k].is_complete})
        return reports

    def _without_stragglers(self, x: Floats, request: Request) -> dict[int, Report]:
        """Ask asynchronously. A late batch counts with its old cuts, if that shows a null step."""
        assert self._workers is not None
        batches, reports = range(len(self._workers)), dict[int, Report]()
        each = Request(request.accuracy / len(batches), time_left=request.time_left)
        for reply in self._workers.ask(
            "evaluate", dict.fromkeys(batches, (self._visit, x, each)), each.time_left
        ):
            if reply is not None:
                self._latest |= {reply.member: reply.answer.sums} if reply.answer.sums else {}
                reports |= {reply.member: reply.answer} if reply.is_current else {}
                continue
            old = {k: Report(s.at(x), math.inf, s, [], False) for k, s in self._latest.items()}
            total = sum(report.value for report in (old | reports).values())
            if total == math.inf or (len(old) == len(batches) and total > request.target):
                return old | reports
        return reports

    def _ask(self, method: str, x: Floats, requests: Mapping[int, Request]) -> dict[int, Any]:
        arguments = {k: (self._visit, x, request) for k, request in requests.items()}
        if self._workers is None:
            return {k: getattr(self._own, method)(*each) for k, each in arguments.items()}
        time_left = max((request.time_left for request in requests.values()), default=0.0)
        return self._workers.gather(method, arguments, time_left)

    def _feasibility_cut(self, batch: int, place: int, feasibility_cut: Any, x: Floats) -> Cuts:
        member, offset, slope = feasibility_cut
        part, member = self._note_infeasible(batch, place, member)
        linked, row = self.problem.parts[part].linked, np.zeros((1, self.width))
        # A barely violated cut is scaled up, or an LP's tolerance would let the point stay.
        size = np.abs(slope).max(initial=0.0) or abs(offset)
        size = np.clip(1e3 * (offset + slope @ x[linked]), 1e-6 * size, size)
        row[0, linked] = slope / size
        return Cuts.from_rows([FEASIBILITY], [offset / size], row)

    def _note_infeasible(self, batch: int, place: int, member: int) -> tuple[int, int]:
        """Returns the subproblem's part and member as the full problem numbers them."""
        part, first = self._origins[batch][place]
        self.infeasible[part, first + member] = None
        self.cut_owners.append(1 + int(self.group_of(part, first + member)))
        return part, first + member

    def _work(self) -> float | None:
        """The work that threads could do in parallel. None if some subproblem runs Python code."""
        work = 0
        for part in self.problem.parts:
            if part.family is None:
                return None
            size = part.family.pattern.nnz * (10 if part.is_integer else 1)
            work += len(part.weight) * size * (size >= _SMALLEST_FOR_THREADS)
        return work

    def _deal(self, count: int) -> list[Member]:
        """Divide the subproblems into `count` batches of consecutive ones."""
        ends, members = np.arange(count + 1) * self.count // count, []
        self._origins = [[] for _ in range(count)]
        for origins, low, high in zip(self._origins, ends, ends[1:], strict=False):
            parts, groups = [], []
            overlaps = (self._starts[:-1] < high) & (self._starts[1:] > low)
            for number in np.flatnonzero(overlaps).tolist():
                part, start = self.problem.parts[number], self._starts[number]
                chosen = np.arange(max(low - start, 0), min(high - start, len(part.weight)))
                parts.append(part if count == 1 else part.take(chosen))
                groups.append(self.group_of(number, chosen))
                origins.append((number, int(chosen[0])))
            more = f" and {high - low - 1:,} more" * bool(high - low > 1)
            name = partial(lambda part, more: part.name(0) + more, parts[0], more)
            members.append(Member(partial(SubproblemBatch, parts, groups), name))
        return members

"""All subproblems at one first-stage point, here or on workers."""

import math
import time
from collections.abc import Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from lagdual.benders.problem import DiagonalSubproblems, TwoStage
from lagdual.benders.recourse.protocol import RowDuals
from lagdual.benders.subproblem_batch import (
    CutSums,
    IntegralityGap,
    Report,
    Solutions,
    SubproblemBatch,
    Visit,
)
from lagdual.core.arrays import (
    Floats,
    Ints,
    objects,
    starts_from_counts,
    sums_by,
    sums_without_residue,
)
from lagdual.core.cuts import Cuts
from lagdual.core.oracle import Request
from lagdual.parallel.group import Member
from lagdual.parallel.workers import WorkerPool

# A smaller LP spends most of its time in Python, where threads do not help.
_SMALLEST_FOR_THREADS = 200


class Answer(NamedTuple):
    value: float
    """That of the cuts, or inf if a subproblem is infeasible."""
    bound: float
    """The cost of a solution, or inf."""
    cuts: Cuts
    """The `primal` of each is a list of the `RowDuals` behind it, if those are kept."""
    owner: Ints
    """By cut: the term of the subproblems that it comes from."""


class SecondStage:
    """Consecutive subproblems form a group, and the cuts of group g belong to term g + 1."""

    def __init__(
        self, problem: TwoStage, groups: int, worker_pool: WorkerPool, keeps_duals: bool
    ) -> None:
        self.problem, self.width, self.count = problem, len(problem.first.cost), problem.count
        self.groups = min(groups, self.count)
        self.infeasible: dict[tuple[int, int], None] = {}
        """The part and the member of each subproblem that has been infeasible, in order."""
        sizes = np.array([len(part.weight) for part in problem.parts], np.int64)
        self._starts = starts_from_counts(sizes)
        self._origins: list[list[tuple[int, int]]] = []  # by batch: each part and its first member
        self._visit, self._keeps_duals = Visit(0, np.zeros(0), np.zeros(0)), keeps_duals
        self._latest: dict[int, CutSums] = {}
        self._workers = worker_pool.worker_group(self.count, self._work(), self._deal)
        self._own = self._deal(1)[0].build() if self._workers is None and self.count else None

    def group_of(self, part: int, member: Any) -> Any:
        return (self._starts[part] + member) * self.groups // self.count

    def evaluate(self, x: Floats, interior: Floats, request: Request) -> Answer:
        """Solve the subproblems, each from its best cut, until the value passes the target."""
        if not self.count:
            return Answer(0.0, 0.0, Cuts.none(), np.zeros(0, np.int64))
        self._visit = Visit(self._visit.number + 1, x, interior)
        is_asynchronous = self._workers is not None and self._workers.asynchronous
        reports = (self._without_stragglers if is_asynchronous else self._in_rounds)(request)
        cuts = self._optimality_cuts(reports)
        if not any(report.feasibility_cuts for report in reports.values()):
            value = sum(report.value for report in reports.values())
            return Answer(value, sum(report.bound for report in reports.values()), cuts, cuts.term)
        feasibility_cuts, owner = self._feasibility_cuts(reports)
        return Answer(
            math.inf, math.inf, Cuts.join([feasibility_cuts, cuts]), np.r_[owner, cuts.term]
        )

    def least_costs(self) -> Cuts:
        """Constant cuts from the bounds of the subproblems' variables, where those give any."""
        least = np.zeros(self.groups)
        for number, part in enumerate(self.problem.parts):
            own = part.lp.least_costs() if isinstance(part, DiagonalSubproblems) else -math.inf
            np.add.at(least, self.group_of(number, np.arange(len(part.weight))), own)
        groups = np.flatnonzero(least > -math.inf)
        return Cuts.from_rows(1 + groups, least[groups], np.zeros((len(groups), 0)))

    def integrality_gap(self, request: Request) -> tuple[Floats, float, Ints | None]:
        """The proven gaps by group, the attained gap, and an infeasible subproblem's links.

        It must follow an `evaluate` that has solved every LP. See `IntegralityGap`.
        """
        each = request._replace(accuracy=request.accuracy / len(self._origins))
        requests = dict.fromkeys(range(len(self._origins)), each)
        gaps: dict[int, IntegralityGap] = self._ask("integrality_gap", requests)
        by_group = sum(sums_by(gap.group, gap.amount, self.groups) for gap in gaps.values())
        for batch, gap in gaps.items():
            if gap.infeasible is not None:
                part = self._note_infeasible(batch, *gap.infeasible)[0]
                return np.zeros(self.groups), math.inf, self.problem.parts[part].linked
        return np.asarray(by_group), sum(gap.attained for gap in gaps.values()), None

    def solutions(self, time_left: float) -> Solutions:
        """The solutions at the last point, apart from those of a family's LPs."""
        requests = dict.fromkeys(range(len(self._origins)), Request(time_left=time_left))
        return {
            (self._origins[batch][place][0], self._origins[batch][place][1] + member): y
            for batch, found in self._ask("solutions", requests).items()
            for (place, member), y in found.items()
        }

    def _in_rounds(self, request: Request) -> dict[int, Report]:
        """Stop each batch at its portion of the target. If the sum falls short, finish all."""
        batches, deadline = range(len(self._origins)), time.perf_counter() + request.time_left

        def solved(targets: Mapping[int, float]) -> dict[int, Report]:
            accuracy, left = request.accuracy / len(batches), deadline - time.perf_counter()
            return self._ask(
                "evaluate", {k: Request(accuracy, each, left) for k, each in targets.items()}
            )

        targets = dict.fromkeys(batches, request.target if len(batches) == 1 else math.inf)
        if self._workers is not None and request.target < math.inf:
            known = self._workers.gather(
                "estimate", dict.fromkeys(batches, (self._visit,)), request.time_left
            )
            if math.isfinite(missing := request.target - sum(known.values())):
                targets = {k: value + missing / len(batches) for k, value in known.items()}
        reports = solved(targets)
        if sum(report.value for report in reports.values()) <= request.target:
            reports |= solved({k: math.inf for k in reports if not reports[k].is_complete})
        return reports

    def _without_stragglers(self, request: Request) -> dict[int, Report]:
        """Ask asynchronously. A late batch counts with its old cuts, if that shows a null step."""
        assert self._workers is not None
        batches, reports = range(len(self._workers)), dict[int, Report]()
        each = Request(request.accuracy / len(batches), time_left=request.time_left)
        for reply in self._workers.ask(
            "evaluate", dict.fromkeys(batches, (self._visit, each)), each.time_left
        ):
            if reply is not None:
                self._latest |= {reply.member: reply.answer.sums} if reply.answer.sums else {}
                reports |= {reply.member: reply.answer} if reply.is_current else {}
                continue
            old = {
                k: Report(s.at(self._visit.x), math.inf, s, [], False)
                for k, s in self._latest.items()
            }
            total = sum(report.value for report in (old | reports).values())
            if total == math.inf or (len(old) == len(batches) and total > request.target):
                return old | reports
        return reports

    def _ask(self, method: str, requests: Mapping[int, Request]) -> dict[int, Any]:
        arguments = {k: (self._visit, request) for k, request in requests.items()}
        if self._workers is None:
            return {k: getattr(self._own, method)(*each) for k, each in arguments.items()}
        time_left = max((request.time_left for request in requests.values()), default=0.0)
        return self._workers.gather(method, arguments, time_left)

    def _optimality_cuts(self, reports: dict[int, Report]) -> Cuts:
        """The cuts of the groups whose members all have one."""
        sums = {k: report.sums for k, report in reports.items() if report.sums is not None}
        if len(sums) < len(self._origins):
            return Cuts.none()
        group, offset = (np.concatenate([each[k] for each in sums.values()]) for k in (0, 1))
        slope, row, column = map(
            np.concatenate, zip(*(s.entries for s in sums.values()), strict=True)
        )
        if len(group) > self.groups or len(sums) > 1:  # Parts or batches share some groups.
            keys, slot = np.unique(row.astype(np.int64) * self.width + column, return_inverse=True)
            slope = sums_without_residue(slot, slope, len(keys))
            slope, (row, column) = slope[slope != 0], np.divmod(keys[slope != 0], self.width)
        duals: list[list[RowDuals]] = [[] for _ in range(self.groups)]
        for batch, each in sums.items():
            for number, own in each.duals.items():
                duals[number].append(self._in_full_problem(batch, own))
        offset, start = sums_by(group, offset, self.groups), np.arange(self.groups + 1)
        entries = np.searchsorted(row, start), column.astype(np.uint32), slope
        cuts = Cuts(start[1:], offset, *entries, objects(duals))
        return cuts if np.isfinite(offset).all() else cuts.take(np.flatnonzero(np.isfinite(offset)))

    def _feasibility_cuts(self, reports: dict[int, Report]) -> tuple[Cuts, Ints]:
        """The deepest cut of each direction, and the term of its subproblem."""
        deepest: dict[bytes, tuple[float, float, Ints, Floats, list[RowDuals], int]] = {}
        for batch, report in reports.items():
            for place, (member, offset, slope, columns, duals) in report.feasibility_cuts:
                part, member = self._note_infeasible(batch, place, member)
                used = np.flatnonzero(slope)
                columns, slope = self.problem.parts[part].linked[columns][used], slope[used]
                largest = np.abs(slope).max(initial=0.0) or abs(offset)
                depth = float((offset + slope @ self._visit.x[columns]) / largest)
                key = columns.tobytes() + (slope / largest).round(10).tobytes()
                # A barely violated cut is scaled up, or an LP's tolerance would let the point stay.
                size = largest * min(max(1e3 * depth, 1e-6), 1.0)
                own = []
                if duals is not None and self._keeps_duals:
                    own = [self._in_full_problem(batch, RowDuals(duals.rows, duals.values / size))]
                if key not in deepest or depth > deepest[key][0]:
                    owner = 1 + int(self.group_of(part, member))
                    deepest[key] = depth, offset / size, columns, slope / size, own, owner
        _, offsets, indices, slopes, primals, owners = zip(*deepest.values(), strict=True)
        cuts = Cuts.of_feasibility(np.array(offsets), indices, slopes, list(primals))
        return cuts, np.array(owners)

    def _in_full_problem(self, batch: int, duals: RowDuals) -> RowDuals:
        """Duals are kept only for a problem with one part, of which a batch has a stretch."""
        part = self.problem.parts[0]
        assert isinstance(part, DiagonalSubproblems)
        return RowDuals(duals.rows + int(part.row_start[self._origins[batch][0][1]]), duals.values)

    def _note_infeasible(self, batch: int, place: int, member: int) -> tuple[int, int]:
        """Returns the subproblem's part and member as the full problem numbers them."""
        part, first = self._origins[batch][place]
        self.infeasible[part, first + member] = None
        return part, first + member

    def _work(self) -> float | None:
        """The work that threads could do in parallel. None if some subproblem runs Python code."""
        work = 0
        for part in self.problem.parts:
            if part.nonzeros is None:
                return None
            size = part.nonzeros * (10 if part.is_integer else 1)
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
            members.append(Member(partial(SubproblemBatch, parts, groups, self._keeps_duals), name))
        return members

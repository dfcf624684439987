"""Solving the members of a family: in compiled code where that suits them, and else by HiGHS."""

import math
import time
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, segment_of
from lagdual.core.budget import charge
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.model.family import Family, Kind
from lagdual.solvers.highs_family import FamilyProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.simplex import INFEASIBLE, SOLVED, UNSOLVED, Answers, Simplex, next_effort

# A batch spreads the cost of a call over many members, while its tables stay small.
_BATCH_ENTRIES, _MOST_IN_BATCH = 50_000, 1000
# A member with a coefficient this many times from its typical size is left to be solved alone.
_USUAL_RANGE = 1e4
_BATCH_WORK, _MEMBER_WORK = 1.5e-4, 5e-6


class LpAnswers(NamedTuple):
    """The answers by member, up to the first that is not solved. See `Answers` for the fields."""

    status: Ints
    value: Floats
    duals: Floats
    bases: list[Any]
    has_moved: Flags

    @classmethod
    def unsolved(cls, count: int, height: int) -> LpAnswers:
        blank = np.zeros(count), np.zeros((count, height)), [None] * count, np.ones(count, bool)
        return cls(np.full(count, UNSOLVED), *blank)


class FamilySolver:
    """Solves members in batches. `lower` and `upper` hold the columns' limits, then the rows'."""

    def __init__(self, family: Family) -> None:
        self.family = family
        size = sum(family.core.matrix.shape)
        self.batch_size = int(np.clip(_BATCH_ENTRIES // size, 1, _MOST_IN_BATCH))
        self._credit = 20 if Simplex.suits(family.core) else 0
        """Rises with the compiled method's successes and falls with failures. At 0 it is off."""
        self._effort = 1.0
        self.searches = 1
        """How many members to give `search` next. It doubles while the searches finish."""
        self._costs = np.flatnonzero(family.places.of(Kind.COST))
        self._entries = np.flatnonzero(family.places.of(Kind.ENTRY))

    def __reduce__(self) -> tuple[type, tuple[Family]]:
        return FamilySolver, (self.family,)

    def solve(
        self, members: Ints, lower: Floats, upper: Floats, starts: list[Any], deadline: float
    ) -> LpAnswers:
        """Solve the members' LP relaxations. `starts` has an earlier basis for each, or None."""
        count, height = self._count_usual(members), len(self.family.core.row_lower)
        if not count:
            return LpAnswers.unsolved(1, height)
        members, lower, upper = members[:count], lower[:count], upper[:count]
        if self._credit > 0:
            found = self._compiled(members, lower, upper, starts[:count])
            status, bases = found.status, [basis.copy() for basis in found.bases]
            answers = LpAnswers(status, found.value, found.duals, bases, found.has_moved)
            failures = int((status == UNSOLVED).sum())
            self._credit = min(self._credit + len(status) - 5 * failures, 200)
        else:
            answers = LpAnswers.unsolved(count, height)
        for k in np.flatnonzero(answers.status == UNSOLVED).tolist():
            start = None if isinstance(starts[k], np.ndarray) else starts[k]
            program, time_left = self._program, deadline - time.perf_counter()
            outcome = program.solve(int(members[k]), lower[k], upper[k], start, time_left)
            answers.has_moved[k], answers.bases[k] = True, None
            if outcome is SolverStatus.STOPPED or time_left < 0:
                raise Terminated(*OUT_OF_TIME)
            if outcome is not SolverStatus.OPTIMAL:
                if outcome is SolverStatus.INFEASIBLE:
                    ray = program.infeasibility_ray()
                    answers.status[k], answers.duals[k] = INFEASIBLE, 0.0 if ray is None else ray
                return LpAnswers._make(field[: k + 1] for field in answers)
            answers.status[k], answers.value[k] = SOLVED, program.value()
            answers.duals[k], answers.bases[k] = program.row_duals(), program.basis()
        return answers

    def search(
        self, members: Ints, lower: Floats, upper: Floats, starts: list[Any], gap: float
    ) -> list[tuple[float, float, Floats | None, bool]]:
        """Run a short branch-and-bound on each of the first few members.

        Each gives a bound, the incumbent's value, the incumbent, and whether the search finished.
        """
        family, count = self.family, self._count_usual(members)
        if self._credit <= 0 or not count or family.places.of(Kind.INTEGER).any():
            return [(-np.inf, np.inf, None, False)]
        members, lower, upper = members[:count], lower[:count], upper[:count]
        nodes = math.ceil(self._effort * self._simplex.node_budget) if family.integer.any() else 0
        found = self._compiled(members, lower, upper, starts[:count], nodes=nodes, gap=gap)
        status, bound, value, x = found[:4]
        is_solved, has_solution = status != UNSOLVED, value < np.inf
        x = np.where(has_solution[:, None], x, 0.0)
        rounded = np.where(family.integer, x.round(), x)
        # Times a big-M, the rounding may break a row.
        is_feasible = np.abs(rounded - x) @ self._largest_entries <= 1e-7
        if len(self._integer_rows):
            is_feasible &= ~has_solution | self._meets_integer_rows(members, rounded, lower, upper)
        self._effort = next_effort(self._effort, bool(is_solved.all()))
        self.searches = min(2 * self.searches, self.batch_size) if is_solved.all() else 1
        is_kept = has_solution & is_feasible
        solutions = [y if kept else None for y, kept in zip(rounded, is_kept, strict=True)]
        values, is_final = np.where(is_feasible, value, np.inf), is_solved & is_feasible
        return list(zip(bound.tolist(), values.tolist(), solutions, is_final.tolist(), strict=True))

    def _count_usual(self, members: Ints) -> int:
        """How many leading members have coefficients near enough to typical for one scaling."""
        sizes, typical = np.abs(self.family.values[members[:, None], self._entries]), self._sizes
        is_far = (sizes > _USUAL_RANGE * typical) | ((sizes > 0) & (_USUAL_RANGE * sizes < typical))
        return int(np.append(is_far.any(axis=1), True).argmax())

    def _meets_integer_rows(self, members: Ints, x: Floats, lower: Floats, upper: Floats) -> Flags:
        """Whether each x meets the all-integer rows, for which the LP's tolerance is too wide."""
        family, rows = self.family, self._integer_rows
        _, row, column = family.places.take(self._entries)
        activity = family.fixed_matrix @ x.T
        entries = family.values[members[: len(x), None], self._entries]
        np.add.at(activity, row, (entries * x[:, column]).T)
        activity, places = activity[rows].T, x.shape[1] + rows
        miss = np.maximum(lower[: len(x), places] - activity, activity - upper[: len(x), places])
        return (miss <= family.typical.integer_row_tolerance[rows]).all(axis=1)

    @cached_property
    def _integer_rows(self) -> Ints:
        pattern, integer = self.family.pattern, self.family.integer
        return np.flatnonzero((pattern @ integer > 0) & ~(pattern @ ~integer > 0))

    @cached_property
    def _sizes(self) -> Floats:
        """The typical size of each varying coefficient, or 1 if it is always zero."""
        return self.family.typical_sizes + (self.family.typical_sizes == 0)

    @cached_property
    def _largest_entries(self) -> Floats:
        largest = abs(self._pattern[0]).max(axis=0).toarray().ravel()
        sizes = np.abs(self.family.values[:, self._entries]).max(axis=0)
        np.maximum.at(largest, self.family.places.column[self._entries], sizes)
        return largest

    @cached_property
    def _program(self) -> FamilyProgram:
        return FamilyProgram(self.family)

    @cached_property
    def _pattern(self) -> tuple[sp.csr_array, Ints]:
        """The matrix with each varying coefficient at its typical size, and where those are."""
        family, (_, row, column) = self.family, self.family.places.take(self._entries)
        varying = sp.csr_array((self._sizes, (row, column)), family.core.matrix.shape)
        matrix, width = (family.fixed_matrix + varying).sorted_indices(), np.int64(varying.shape[1])
        keys = segment_of(matrix.indptr) * width + matrix.indices
        return matrix, np.searchsorted(keys, row * width + column)

    @cached_property
    def _simplex(self) -> Simplex:
        return Simplex(self._pattern[0], self.family.integer)

    def _compiled(
        self, members: Ints, lower: Floats, upper: Floats, starts: list[Any], **search: Any
    ) -> Answers:
        family, entries = self.family, None
        charge(_BATCH_WORK + _MEMBER_WORK * len(members))
        cost = family.core.cost[None]
        if len(self._costs):
            cost = cost.repeat(len(members), axis=0)
            varying = family.places.column[self._costs]
            cost[:, varying] = family.values[members[:, None], self._costs]
        if len(self._entries):
            entries = np.tile(self._pattern[0].data, (len(members), 1))
            entries[:, self._pattern[1]] = family.values[members[:, None], self._entries]
        bases = [start if isinstance(start, np.ndarray) else None for start in starts]
        return self._simplex.solve(cost, lower, upper, bases, entries, **search)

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
from lagdual.solvers.simplex import INFEASIBLE, SOLVED, UNSOLVED, Simplex

_BATCH_ENTRIES, _MOST_IN_BATCH = 50_000, 1000
# A member with a coefficient this many times from its typical size is left to be solved alone.
_USUAL_RANGE = 1e4
_BATCH_WORK, _MEMBER_WORK = 2e-4, 1e-5


class LpAnswers(NamedTuple):
    """By member, up to the first that is not solved. The fields are those of `Answers`."""

    status: Ints
    value: Floats
    duals: Floats
    bases: list[Any]
    has_moved: Flags


class FamilySolver:
    """It is given each member's limits: those of the columns, and then of the rows."""

    def __init__(self, family: Family) -> None:
        self.family = family
        self.batch_size = int(
            np.clip(_BATCH_ENTRIES // sum(family.core.matrix.shape), 1, _MOST_IN_BATCH)
        )
        self._credit = 20 if Simplex.suits(family.core) else 0
        """The compiled method is given up once it has failed too often."""
        self._effort = 1.0
        self.searches = 1
        """So many can be searched at once without keeping the caller long."""
        self._costs, self._entries = (
            np.flatnonzero(family.places.of(k)) for k in (Kind.COST, Kind.ENTRY)
        )

    def __reduce__(self) -> tuple[type, tuple[Family]]:
        return FamilySolver, (self.family,)

    def solve(
        self, members: Ints, lower: Floats, upper: Floats, starts: list[Any], deadline: float
    ) -> LpAnswers:
        """Their LPs. `starts` has for each an earlier answer's basis, or None."""
        count, height = self._count_usual(members), len(self.family.core.row_lower)
        if not count:
            blank = np.zeros(1), np.zeros((1, height)), [None], np.ones(1, bool)
            return LpAnswers(np.full(1, UNSOLVED), *blank)
        members, lower, upper, starts = (
            members[:count],
            lower[:count],
            upper[:count],
            starts[:count],
        )
        if self._credit > 0:
            status, _, value, _, duals, bases, has_moved = self._compiled(
                members, lower, upper, starts
            )
            answers = LpAnswers(status, value, duals, [basis.copy() for basis in bases], has_moved)
            self._credit = min(
                self._credit + len(status) - 5 * int((status == UNSOLVED).sum()), 200
            )
        else:
            blank = np.zeros(count), np.zeros((count, height)), [None] * count, np.ones(count, bool)
            answers = LpAnswers(np.full(count, UNSOLVED), *blank)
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
        """A short search of the first few: a bound, a value, its solution, and if that is all."""
        family, count = self.family, self._count_usual(members)
        if self._credit <= 0 or not count or family.places.of(Kind.INTEGER).any():
            return [(-np.inf, np.inf, None, False)]
        members, lower, upper, starts = (
            members[:count],
            lower[:count],
            upper[:count],
            starts[:count],
        )
        nodes = math.ceil(self._effort * self._simplex.node_budget) if family.integer.any() else 0
        status, bound, value, x, *_ = self._compiled(
            members, lower, upper, starts, nodes=nodes, gap=gap
        )
        is_solved, has_solution = status != UNSOLVED, value < np.inf
        x = np.where(has_solution[:, None], x, 0.0)
        whole = np.where(family.integer, x.round(), x)
        # Times a big-M, the rounding may break a row.
        is_sound = np.abs(whole - x) @ self._largest_entries <= 1e-7
        if len(self._integer_rows):
            is_sound &= ~has_solution | self._meets_integer_rows(members, whole, lower, upper)
        self._effort = (
            min(2 * self._effort, 1.0) if is_solved.all() else max(self._effort / 2, 1 / 32)
        )
        self.searches = min(2 * self.searches, self.batch_size) if is_solved.all() else 1
        solutions = [
            y if kept else None for y, kept in zip(whole, has_solution & is_sound, strict=True)
        ]
        values, is_final = np.where(is_sound, value, np.inf), is_solved & is_sound
        return list(zip(bound.tolist(), values.tolist(), solutions, is_final.tolist(), strict=True))

    def _count_usual(self, members: Ints) -> int:
        """How many of the first have coefficients that the family's one scaling suits."""
        sizes, typical = np.abs(self.family.values[members[:, None], self._entries]), self._sizes
        is_far = (sizes > _USUAL_RANGE * typical) | ((sizes > 0) & (_USUAL_RANGE * sizes < typical))
        return int(np.append(is_far.any(axis=1), True).argmax())

    def _meets_integer_rows(self, members: Ints, x: Floats, lower: Floats, upper: Floats) -> Flags:
        """By member, for as many as x has. The simplex method's tolerance grows with a row."""
        family, rows = self.family, self._integer_rows
        _, row, column = family.places.take(self._entries)
        activity = family.fixed_matrix @ x.T
        np.add.at(
            activity, row, (family.values[members[: len(x), None], self._entries] * x[:, column]).T
        )
        activity, places = activity[rows].T, x.shape[1] + rows
        miss = np.maximum(lower[: len(x), places] - activity, activity - upper[: len(x), places])
        return (miss <= family.typical.integer_row_tolerance[rows]).all(axis=1)

    @cached_property
    def _integer_rows(self) -> Ints:
        family = self.family
        has_integers, has_others = (
            family.pattern @ each > 0 for each in (family.integer, ~family.integer)
        )
        return np.flatnonzero(has_integers & ~has_others)

    @cached_property
    def _sizes(self) -> Floats:
        """Of the varying coefficients."""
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
    ) -> Any:
        family, entries = self.family, None
        charge(_BATCH_WORK + _MEMBER_WORK * len(members))
        cost = family.core.cost[None]
        if len(self._costs):
            cost = cost.repeat(len(members), axis=0)
            cost[:, family.places.column[self._costs]] = family.values[
                members[:, None], self._costs
            ]
        if len(self._entries):
            entries = np.tile(self._pattern[0].data, (len(members), 1))
            entries[:, self._pattern[1]] = family.values[members[:, None], self._entries]
        bases = [start if isinstance(start, np.ndarray) else None for start in starts]
        return self._simplex.solve(cost, lower, upper, bases, entries, **search)

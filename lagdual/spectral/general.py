"""Reads a general semidefinite program, eliminates its slack variables, and finds its trace."""

import numbers
import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints, starts_from_counts, sums_by
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.files.sdpa import read_sdpa
from lagdual.files.text import Text
from lagdual.model.affine_matrix import CONSTANT, AffineMatrix, Entries
from lagdual.model.factored import principal_columns
from lagdual.spectral.matrices import check_range, entries_of
from lagdual.spectral.program import Program, entry_unit, typical
from lagdual.spectral.trace import Trace, constant_trace, limited_trace

_RELATIONS = {"==": 0, "=": 0, "<=": 1, ">=": -1}
# A constraint's scale is at least this fraction of its largest coefficient.
_WIDEST = 1e-4


class Given(NamedTuple):
    """The user's program: maximize ⟨C, X⟩, where X has blocks of the given `sizes`.

    A negative size marks a diagonal block, as in SDPA files. `relation` is 0 for an equation, 1 for
    ≤ and −1 for ≥. `where` is the file's name, as a prefix for error messages.
    """

    sizes: Ints
    entries: Entries
    rhs: Floats
    relation: Ints
    where: str = ""

    @property
    def order(self) -> int:
        return int(np.abs(self.sizes).sum())


class Reduced(NamedTuple):
    """A program without slack variables, and what maps its solutions back to the given one."""

    given: Given
    program: Program
    kept: Ints
    slacks: Entries
    """The eliminated diagonal entries, whose equations have become inequalities."""

    def primal(self, factor: Floats) -> Floats | list[Floats]:
        """The given program's solution: a factor of each block, or a diagonal block's entries."""
        full, slacks = np.zeros((self.given.order, factor.shape[1])), self.slacks
        full[self.kept] = factor[: len(self.kept)]
        extra, unused = np.zeros(len(full)), self.program.measure(factor)[1]
        extra[slacks.row] = np.maximum(unused[slacks.owner] / slacks.value, 0.0)
        blocks, start = [], starts_from_counts(np.abs(self.given.sizes))
        for size, span in zip(self.given.sizes, map(slice, start, start[1:]), strict=True):
            if size < 0:
                blocks.append(np.square(full[span]).sum(axis=1) + extra[span])
            else:
                # A slack shares no entry with another row, so it can share a column.
                blocks.append(principal_columns(np.c_[full[span], np.sqrt(extra[span])]))
        return blocks if len(blocks) > 1 else blocks[0]


def read_given(problem: Any, constraints: Iterable[Any] | None, sign: float) -> Given:
    """Read an SDPA file or matrices. C is multiplied by `sign`, so that it is maximized."""
    if isinstance(problem, str | os.PathLike):
        if constraints is not None:
            raise InputError("an SDPA file holds its own constraints")
        sizes, rhs, entries = read_sdpa(Text(Path(problem)))
        check_range(f"{problem}: the entries", entries.value)
        given = Given(sizes, entries, rhs, np.zeros(len(rhs), np.int64), f"{problem}: ")
    else:
        rows = _checked_rows(constraints)
        names = "the cost", "the matrix of constraint {}"
        order, entries = entries_of(problem, [row[0] for row in rows], names)
        sides = [row[2] for row in rows]
        rhs = checked_vector("the right-hand sides", sides, len(rows), InputError)
        relation = np.array([_RELATIONS[row[1]] for row in rows], np.int64)
        given = Given(np.array([order]), entries, rhs, relation)
    entries.value[entries.owner == CONSTANT] *= sign
    check_range(f"{given.where}the right-hand sides", given.rhs)
    return given._replace(entries=entries.take(np.flatnonzero(entries.value)))


def _checked_rows(constraints: Any) -> list[Any]:
    form = 'a matrix, one of "==", "<=" and ">=", and a number'
    if not (constraints is None or isinstance(constraints, Iterable)):
        raise InputError(f"constraints must be a list, each of them {form}")
    rows = [] if constraints is None else list(constraints)
    for number, row in enumerate(rows):
        triple = isinstance(row, tuple | list) and len(row) == 3
        if not (triple and isinstance(row[1], str) and row[1] in _RELATIONS):
            raise InputError(f"constraint {number} must be {form}, not {row!r:.60}")
    return rows


def reduce(given: Given, trace_bound: float | None) -> Reduced:
    """Bring a program to the constant-trace form that the eigenvalue dual needs.

    Without the slack variables, the constraints may fix the trace or limit it. Failing that, they
    may fix it with the slacks. Otherwise, or if it is the lower limit, `trace_bound` is used.
    """
    usable = isinstance(trace_bound, numbers.Real) and 1e-60 < float(trace_bound) < 1e60
    if not (trace_bound is None or usable):
        raise InputError(f"the trace bound must be a positive number, not {trace_bound!r}")
    form, count = _without(given, _slacks(given)), len(given.rhs)
    matrix = AffineMatrix(len(form.kept), count, form.entries)
    if (trace := constant_trace(matrix, given.rhs, form.relation == 0)) is not None:
        return _reduced(given, form, matrix, trace)
    trace = limited_trace(matrix, given.rhs, form.relation)
    if trace is None and len(form.slacks.row):
        full = _without(given, form.slacks.take(np.arange(0)))
        matrix = AffineMatrix(given.order, count, full.entries)
        if (fixed := constant_trace(matrix, given.rhs, full.relation == 0)) is not None:
            return _reduced(given, full, matrix, fixed)
    if trace_bound is not None and (trace is None or trace_bound < trace.value - trace.error):
        trace = Trace(float(trace_bound), 0.0, None)
    if trace is None:
        raise InputError(
            f"{given.where}the constraints do not fix the trace of X. Give a limit that the trace "
            "of a solution keeps to, as --trace-bound or trace_bound. The bound then depends on it"
        )
    return _reduced(given, form, AffineMatrix(len(form.kept) + 1, count, form.entries), trace)


def _slacks(given: Given) -> Entries:
    """The slacks: diagonal entries that occur in one equation, which has no other such entry."""
    owner, row, column, _ = entries = given.entries
    in_rows, count = owner != CONSTANT, len(given.rhs)
    counted = in_rows | (row != column)
    uses = np.bincount(np.append(row[counted], column[counted]), minlength=given.order)
    lone = np.flatnonzero((row == column) & (uses[row] == 2) & in_rows)
    alone = np.bincount(owner[lone], minlength=count) == 1
    fitting = alone & (np.bincount(owner[in_rows], minlength=count) > 1) & (given.relation == 0)
    return entries.take(lone[fitting[owner[lone]]])


class _Form(NamedTuple):
    """A program without some slack variables. The entries are those of C and of the −Aᵢ."""

    kept: Ints
    slacks: Entries
    entries: Entries
    relation: Ints
    slack_costs: Floats


def _without(given: Given, slacks: Entries) -> _Form:
    owner, row, column, value = entries = given.entries
    kept = np.setdiff1d(np.arange(given.order), slacks.row)
    costs = sums_by(row, value * (owner == CONSTANT), given.order)
    slack_costs, relation = np.zeros(len(given.rhs)), given.relation.copy()
    slack_costs[slacks.owner] = costs[slacks.row] / slacks.value
    relation[slacks.owner] = np.sign(slacks.value)
    # The multiplier is limited by this quotient, so it is rounded toward the safe side.
    slack_costs += relation * EPSILON * np.abs(slack_costs)

    owner, row, column, value = entries.take(np.flatnonzero(np.isin(row, kept)))
    places = np.searchsorted(kept, row), np.searchsorted(kept, column)
    signed = Entries(owner, *places, np.where(owner == CONSTANT, value, -value))
    return _Form(kept, slacks, signed, relation, slack_costs)


def _reduced(given: Given, form: _Form, matrix: AffineMatrix, trace: Trace) -> Reduced:
    """Build the `Program`. If the trace is only a limit, `matrix` has a slack row for it."""
    is_limit, mean = matrix.order > len(form.kept), trace.value / matrix.order
    if trace.value <= 1e3 * trace.error:
        message = f"the constraints {'limit' if is_limit else 'fix'} the trace of X to"
        raise InputError(f"{given.where}{message} {trace.value + 0:.6g}, but it must be positive")
    unit = entry_unit(trace.value, matrix.order)
    unit = unit if is_limit else max(unit, mean)  # A limit may be far above the solution's trace.
    program = Program(
        matrix=matrix,
        rhs=given.rhs,
        relation=form.relation,
        trace=trace.value,
        floor=typical(form.entries.value[form.entries.owner == CONSTANT]) * min(unit, mean),
        row_sizes=_row_sizes(form.entries, matrix.order, given.rhs, unit),
        start=np.zeros(len(given.rhs)),
        slack_costs=form.slack_costs,
        identity=trace.identity,
        trace_error=trace.error / trace.value,
        trace_is_limit=is_limit,
    )
    return Reduced(given, program, form.kept, form.slacks)


def _row_sizes(entries: Entries, order: int, rhs: Floats, unit: float) -> Floats:
    """The scale against which each constraint's violation is measured.

    Take the largest coefficient in each row of the constraint's matrix, and then the least of
    those. Against the largest of all, a row with small coefficients could be entirely wrong.
    """
    owner, row, column, value = entries.take(np.flatnonzero(entries.owner != CONSTANT))
    keys, line = np.unique(np.r_[owner * order + row, owner * order + column], return_inverse=True)
    by_line, largest, least = np.zeros(len(keys)), np.zeros(len(rhs)), np.full(len(rhs), np.inf)
    np.maximum.at(by_line, line, np.tile(np.abs(value), 2))
    np.maximum.at(largest, keys // order, by_line)
    np.minimum.at(least, keys // order, by_line)
    sizes = np.where(largest > 0, np.maximum(least, _WIDEST * largest), typical(rhs) / unit)
    # Large entries elsewhere in X must not excuse an error in a small right-hand side.
    clipped = np.clip(np.abs(rhs), min(unit, 1) * sizes, unit * sizes)
    return np.where(rhs == 0, unit * sizes, clipped)

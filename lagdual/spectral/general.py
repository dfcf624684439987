"""A general semidefinite program: its input, its slack variables and its trace."""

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
_WIDEST = 1e-4


class Given(NamedTuple):
    """Maximize ⟨C, X⟩. Row i is an equation for relation 0, a ≤ for 1, and a ≥ for −1."""

    sizes: Ints
    entries: Entries
    rhs: Floats
    relation: Ints
    where: str = ""

    @property
    def order(self) -> int:
        return int(np.abs(self.sizes).sum())


class Reduced(NamedTuple):
    """A program, and the way from its solutions back to those of the given one."""

    given: Given
    program: Program
    kept: Ints
    slacks: Entries
    """The diagonal entries that have turned their rows into inequalities."""

    def primal(self, factor: Floats) -> Floats | list[Floats]:
        """A factor of each block, or a diagonal block's entries."""
        whole, slacks = np.zeros((self.given.order, factor.shape[1])), self.slacks
        whole[self.kept] = factor[: len(self.kept)]
        extra, unused = np.zeros(len(whole)), self.program.measure(factor)[1]
        extra[slacks.row] = np.maximum(unused[slacks.owner] / slacks.value, 0.0)
        blocks, start = [], starts_from_counts(np.abs(self.given.sizes))
        for size, span in zip(self.given.sizes, map(slice, start, start[1:]), strict=True):
            if size < 0:
                blocks.append(np.square(whole[span]).sum(axis=1) + extra[span])
            else:
                # A slack shares no entry with another row, so it can share a column.
                blocks.append(principal_columns(np.c_[whole[span], np.sqrt(extra[span])]))
        return blocks if len(blocks) > 1 else blocks[0]


def read_given(problem: Any, constraints: Iterable[Any] | None, sign: float) -> Given:
    """From an SDPA file, or from matrices whose objective is to be maximized after `sign`."""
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
        rhs = checked_vector(
            "the right-hand sides", [row[2] for row in rows], len(rows), InputError
        )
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
    """Without the slack variables the trace may be constant or limited, or else with them."""
    usable = isinstance(trace_bound, numbers.Real) and 1e-60 < float(trace_bound) < 1e60
    if not (trace_bound is None or usable):
        raise InputError(f"the trace bound must be a positive number, not {trace_bound!r}")
    form, count = _without(given, _slacks(given)), len(given.rhs)
    matrix = AffineMatrix(len(form.kept), count, form.entries)
    if (trace := constant_trace(matrix, given.rhs, form.relation == 0)) is not None:
        return _reduced(given, form, matrix, trace)
    trace = limited_trace(matrix, given.rhs, form.relation)
    if trace is None and len(form.slacks.row):
        whole = _without(given, form.slacks.take(np.arange(0)))
        matrix = AffineMatrix(given.order, count, whole.entries)
        if (fixed := constant_trace(matrix, given.rhs, whole.relation == 0)) is not None:
            return _reduced(given, whole, matrix, fixed)
    if trace_bound is not None and (trace is None or trace_bound < trace.value - trace.error):
        trace = Trace(float(trace_bound), 0.0, None)
    if trace is None:
        raise InputError(
            f"{given.where}the constraints do not fix the trace of X. Give a limit that the trace "
            "of a solution keeps to, as --trace-bound or trace_bound. The bound then depends on it"
        )
    return _reduced(given, form, AffineMatrix(len(form.kept) + 1, count, form.entries), trace)


def _slacks(given: Given) -> Entries:
    """The diagonal entries that occur in only one equation, which has no other such entry."""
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
    """If the matrix has a row more than the form, the trace is only a limit."""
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
    """A constraint's largest coefficient, in the row of its matrix where that is least.

    Against the largest of all, a part with small coefficients could be wrong altogether.
    """
    owner, row, column, value = entries.take(np.flatnonzero(entries.owner != CONSTANT))
    keys, line = np.unique(np.r_[owner * order + row, owner * order + column], return_inverse=True)
    by_line, largest, least = np.zeros(len(keys)), np.zeros(len(rhs)), np.full(len(rhs), np.inf)
    np.maximum.at(by_line, line, np.tile(np.abs(value), 2))
    np.maximum.at(largest, keys // order, by_line)
    np.minimum.at(least, keys // order, by_line)
    sizes = np.where(largest > 0, np.maximum(least, _WIDEST * largest), typical(rhs) / unit)
    # Large entries elsewhere in X must not excuse an error in a small right-hand side.
    return np.where(
        rhs == 0, unit * sizes, np.clip(np.abs(rhs), min(unit, 1) * sizes, unit * sizes)
    )

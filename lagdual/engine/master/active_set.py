"""The compiled solver of the proximal master problem.

With d the step from the centre, and level_j the value of cut j there, the problem is

    minimize    linear @ d + Σ_k max(level_j + g_j @ d for j in term k) + |d|² / 2t
    subject to  level_j + g_j @ d <= 0 for each feasibility cut j,   lower <= d <= upper.

This is a dual active-set method in the manner of Goldfarb and Idnani. The weights stay feasible (a
simplex for each term, non-negative for feasibility cuts), so every iterate gives a valid aggregate,
and the last solution is a warm start whatever has changed since.

Each term has a *reference* cut, whose weight is what the term's other cuts leave. Those others and
the active feasibility cuts are the *members*. Member p has the column h_p = g_p - g_reference, and
the triangular `factor` R has RᵀR = HᵀH over the coordinates that are not fixed at a bound. So R
grows neither with the number of terms nor with the active bounds, and it does not depend on t.

All of it is in one file because Numba renews a cached kernel only when its own file changes.
"""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.budget import charge
from lagdual.core.jit import inlined, kernel, subroutine, vector_subroutine
from lagdual.core.status import OUT_OF_TIME, Terminated

# A column is dependent if its squared distance from the others' span is this fraction of |h|².
_DEPENDENT = 1e-19
# Below this fraction, the factor gives that distance too roughly, so it is measured directly.
_INACCURATE = 1e-6
_ROUNDING = 4e-16
# The allowance for rounding doubles whenever a round gains nothing. Beyond this, the solve fails.
_MOST_SLACK_FACTOR = 1e9
# After this many pivots the kernel returns to Python, which can then see the clock and Ctrl-C.
_PIVOTS_AT_ONCE = 400
_OPERATION_WORK = 6e-10
_FULL = -2
_NONE = cast(int, np.int64(-1))  # A plain literal would compile each callee once more.


class Problem(NamedTuple):
    """The data. The cut arrays have one spare slot, where a bound stands while it enters."""

    cuts: int
    term: Ints
    start: Ints
    column: Ints
    slope: Floats
    norm: Floats
    level: Floats
    linear: Floats
    lower: Floats
    upper: Floats
    t: float


class WorkingSet(NamedTuple):
    """The state that one solve leaves to the next, and scratch space."""

    size: Ints  # the number of members, in an array so that kernels can change it
    member: Ints
    reference: Ints  # by term
    factor: Floats
    weight: Floats  # by cut
    working: Flags  # by cut: a member or a reference
    side: Floats  # by coordinate: -1 fixed at the lower bound, +1 at the upper, 0 free
    total: Floats  # by coordinate: linear + Σ weight_j g_j
    step: Floats  # by coordinate: d
    change: Floats  # by coordinate: how `total` moves along `direction`
    probe: Floats  # by coordinate: zero between uses
    direction: Floats  # by member: how the weights move
    scratch: Floats  # by member
    by_term: Floats  # by term, with a last entry that feasibility cuts index as -1
    candidate: Ints  # by term
    progress: Floats  # size, slack factor and best dual of an unfinished solve; operations


class Effort(NamedTuple):
    """When a solve may stop short. The weights are then feasible, and the constraints hold."""

    relative_error: float = 0.0
    """The model at the step may exceed the prediction by this fraction of the predicted descent."""
    value: float = 0.0
    """The value at the centre, less `linear @ centre`, from which that descent is measured."""
    deadline: float = math.inf


# Vectors


@subroutine
def _dot_cut(start: Ints, column: Ints, slope: Floats, cut: int, vector: Floats) -> float:
    total = 0.0
    for entry in range(np.uint64(start[cut]), np.uint64(start[cut + 1])):
        total += slope[entry] * vector[column[entry]]
    return total


@subroutine
def _add_cut(start: Ints, column: Ints, slope: Floats, cut: int, by: float, into: Floats) -> None:
    for entry in range(np.uint64(start[cut]), np.uint64(start[cut + 1])):
        into[column[entry]] += by * slope[entry]


@vector_subroutine
def _dot(first: Floats, second: Floats) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@vector_subroutine
def _free_square(vector: Floats, side: Floats) -> float:
    total = 0.0
    for i in range(len(vector)):
        total += vector[i] * vector[i] * (1.0 - side[i] * side[i])
    return total


# The triangular factor


@vector_subroutine
def _solve_transposed(factor: Floats, size: int, vector: Floats) -> None:
    for row in range(size):
        solved = vector[row] / factor[row, row]
        vector[row] = solved
        if solved != 0.0:
            for j in range(np.uint64(row + 1), np.uint64(size)):
                vector[j] -= solved * factor[row, j]


@vector_subroutine
def _solve(factor: Floats, size: int, vector: Floats) -> None:
    for row in range(size - 1, -1, -1):
        known = 0.0
        for j in range(np.uint64(row + 1), np.uint64(size)):
            known += factor[row, j] * vector[j]
        vector[row] = (vector[row] - known) / factor[row, row]


@vector_subroutine
def _rotate(a: float, b: float, first: Floats, second: Floats, begin: int, end: int) -> float:
    """Rotate two rows as (a, b) turns onto the first axis, and return that vector's length."""
    length = math.sqrt(a * a + b * b)
    if length > 0.0:
        cosine, sine = a / length, b / length
        for j in range(np.uint64(begin), np.uint64(end)):
            upper, lower = first[j], second[j]
            first[j] = cosine * upper + sine * lower
            second[j] = cosine * lower - sine * upper
    return length


@vector_subroutine
def _delete_column(factor: Floats, size: int, position: int) -> None:
    """Shift the later columns left, and rotate away what that leaves below the diagonal."""
    one = np.uint64(1)
    for row in range(position + 1):
        entries = factor[row]
        for j in range(np.uint64(position), np.uint64(size - 1)):
            entries[j] = entries[j + one]
    for row in range(position, size - 1):
        upper, lower = factor[row], factor[row + 1]
        a, b = upper[row], lower[row + 1]
        length = upper[row] = math.sqrt(a * a + b * b)
        cosine, sine = (a / length, b / length) if length > 0.0 else (1.0, 0.0)
        for j in range(np.uint64(row + 1), np.uint64(size - 1)):
            above, below = upper[j], lower[j + one]
            upper[j] = cosine * above + sine * below
            lower[j] = cosine * below - sine * above


@subroutine
def _add_row(factor: Floats, size: int, entries: Floats) -> None:
    """RᵀR gains the outer product of `entries`, which are overwritten."""
    for row in range(size):
        upper = factor[row]
        upper[row] = _rotate(upper[row], entries[row], upper, entries, row + 1, size)


@subroutine
def _project_out_last(factor: Floats, size: int, spill: Floats) -> None:
    """Leave the factor of the first `size` columns once they are projected off the next one."""
    length = factor[size, size]
    for row in range(size - 1, -1, -1):
        spill[row] = 0.0
        length = _rotate(length, factor[row, size], spill, factor[row], row, size)


# The working set


@subroutine
def _products(problem: Problem, state: WorkingSet, vector: Floats, into: Floats) -> None:
    """into[p] = h_p @ vector for each member."""
    start, column, slope, term = problem.start, problem.column, problem.slope, problem.term
    by_term, member, reference = state.by_term, state.member, state.reference
    by_term[:] = np.nan
    by_term[-1] = 0.0
    for p in range(state.size[0]):
        k = term[member[p]]
        if np.isnan(by_term[k]):
            by_term[k] = _dot_cut(start, column, slope, reference[k], vector)
        into[p] = _dot_cut(start, column, slope, member[p], vector) - by_term[k]


@subroutine
def _trace_direction(problem: Problem, state: WorkingSet) -> None:
    """From `direction`, find how the references' weights (`by_term`) and `total` move."""
    start, column, slope, term = problem.start, problem.column, problem.slope, problem.term
    by_term, change, member, direction = state.by_term, state.change, state.member, state.direction
    reference = state.reference
    by_term[:] = 0.0
    change[:] = 0.0
    for p in range(state.size[0]):
        by_term[term[member[p]]] -= direction[p]
        _add_cut(start, column, slope, member[p], direction[p], change)
    for k in range(len(reference)):
        if by_term[k] != 0.0:
            _add_cut(start, column, slope, reference[k], by_term[k], change)


@subroutine
def _append(problem: Problem, state: WorkingSet, cut: int) -> float:
    """Make a cut the last member, and return its column's squared length over all coordinates."""
    start, column, slope = problem.start, problem.column, problem.slope
    probe, side, factor, entries = state.probe, state.side, state.factor, state.scratch
    size, k = state.size[0], problem.term[cut]
    _add_cut(start, column, slope, cut, 1.0, probe)
    if k >= 0:
        _add_cut(start, column, slope, state.reference[k], -1.0, probe)
    square, distance = _dot(probe, probe), _free_square(probe, side)
    for i in range(len(probe)):
        probe[i] *= 1.0 - side[i] * side[i]
    _products(problem, state, probe, entries)
    probe[:] = 0.0
    _solve_transposed(factor, size, entries)
    for p in range(size):
        factor[p, size] = entries[p]
        distance -= entries[p] * entries[p]
    factor[size, size] = math.sqrt(max(distance, 0.0))
    state.member[size] = cut
    state.working[cut] = True
    state.size[0] = size + 1
    return square


@subroutine
def _aim_at_last(problem: Problem, state: WorkingSet, square: float) -> float:
    """Find the direction that raises the last member's weight and keeps the others active.

    Returns the squared distance of its column from their span, or zero if it is dependent.
    """
    factor, direction, scratch = state.factor, state.direction, state.scratch
    last = state.size[0] - 1
    spanned = 0.0
    for p in range(last):
        direction[p] = -factor[p, last]
        spanned += direction[p] ** 2
    square = max(square, spanned)  # A new reference may have changed the column.
    _solve(factor, last, direction)
    direction[last] = 1.0
    _trace_direction(problem, state)
    distance = factor[last, last] ** 2
    if last == len(state.side):
        factor[last, last] = 0.0
        return 0.0
    if distance > _INACCURATE * square:
        return distance
    distance = _free_square(state.change, state.side)
    if distance > _DEPENDENT * square:
        # One round of refinement tells a small distance from an error in the solves.
        for i in range(len(state.probe)):
            state.probe[i] = state.change[i] * (1.0 - state.side[i] ** 2)
        _products(problem, state, state.probe, scratch)
        state.probe[:] = 0.0
        _solve_transposed(factor, last, scratch)
        for p in range(last):
            factor[p, last] += scratch[p]
        _solve(factor, last, scratch)
        for p in range(last):
            direction[p] -= scratch[p]
        _trace_direction(problem, state)
        distance = _free_square(state.change, state.side)
    noise = 0.0
    for p in range(last + 1):
        noise += abs(direction[p]) * problem.norm[state.member[p]]
    if distance <= max(_DEPENDENT * square, (100 * _ROUNDING * noise) ** 2):
        distance = 0.0
    factor[last, last] = math.sqrt(distance)
    return distance


@subroutine
def _drop(term: Ints, state: WorkingSet, cut: int) -> None:
    """Take a cut out of the working set. A reference hands its role to its earliest member."""
    factor, member, size, k = state.factor, state.member, state.size[0], term[cut]
    state.weight[cut] = 0.0
    state.working[cut] = False
    position = 0
    if k >= 0 and state.reference[k] == cut:
        while term[member[position]] != k:
            position += 1
        state.reference[k] = member[position]
        # Subtracting an earlier column from later ones keeps the factor triangular.
        for later in range(position + 1, size):
            if term[member[later]] == k:
                for row in range(position + 1):
                    factor[row, later] -= factor[row, position]
    else:
        while member[position] != cut:
            position += 1
    _delete_column(factor, size, position)
    for p in range(position, size - 1):
        member[p] = member[p + 1]
    state.size[0] = size - 1


@subroutine
def _release(problem: Problem, state: WorkingSet, coordinate: int) -> None:
    """Free a coordinate from its bound, and add its row to the factor."""
    state.side[coordinate] = 0.0
    state.probe[coordinate] = 1.0
    _products(problem, state, state.probe, state.scratch)
    state.probe[coordinate] = 0.0
    _add_row(state.factor, state.size[0], state.scratch)


@subroutine
def _update_step(problem: Problem, state: WorkingSet) -> None:
    side, step, total = state.side, state.step, state.total
    lower, upper, t = problem.lower, problem.upper, problem.t
    for i in range(len(step)):
        step[i] = -t * total[i] if side[i] == 0.0 else (lower[i] if side[i] < 0.0 else upper[i])


@subroutine
def _advance(
    problem: Problem, state: WorkingSet, length: float, with_bounds: bool
) -> tuple[float, bool]:
    """Go up to `length` along the direction, and drop the cut or bound that blocks the way.

    Returns the length gone, infinite if nothing ends the ray, and whether something blocked.
    """
    weight, member, direction = state.weight, state.member, state.direction
    reference, by_term, norm = state.reference, state.by_term, problem.norm
    side, step, total, change = state.side, state.step, state.total, state.change
    size = state.size[0]
    # On a ray, entries that are only rounding must not block.
    noise = 1e-11 * norm[member[size - 1]] if length == np.inf else 0.0
    cut, coordinate = _NONE, _NONE
    for p in range(size):
        j, rate = member[p], -direction[p]
        scale = norm[j] + (norm[reference[problem.term[j]]] if problem.term[j] >= 0 else 0.0)
        if rate > 0.0 and rate * scale >= noise and weight[j] < length * rate:
            length, cut = weight[j] / rate, j
    entering = problem.term[member[size - 1]]
    for k in range(len(reference)):
        j, rate = reference[k], -by_term[k]
        real = rate > 0.0 and (noise == 0.0 or k == entering or rate > 1e-11)
        if real and weight[j] < length * rate:
            length, cut = weight[j] / rate, j
    if with_bounds:
        for i in range(len(side)):
            rate = side[i] * change[i]
            if rate > noise:
                multiplier = max(-side[i] * (step[i] / problem.t + total[i]), 0.0)
                if multiplier < length * rate:
                    length, coordinate = multiplier / rate, i
    if length == np.inf:
        return length, False

    for p in range(size):
        weight[member[p]] = max(weight[member[p]] + length * direction[p], 0.0)
    for k in range(len(reference)):
        if by_term[k] != 0.0:
            weight[reference[k]] = max(weight[reference[k]] + length * by_term[k], 0.0)
    for i in range(len(total)):
        total[i] += length * change[i]
    if coordinate != _NONE:
        _release(problem, state, coordinate)
    elif cut != _NONE:
        _drop(problem.term, state, cut)
    _update_step(problem, state)
    return length, cut != _NONE or coordinate != _NONE


@inlined
def _enter(
    problem: Problem, state: WorkingSet, cut: int, violation: float, with_bounds: bool
) -> bool:
    """Raise a violated cut's weight until it holds. False if no weight can make it hold."""
    square = _append(problem, state, cut)
    while state.size[0] > 0 and state.member[state.size[0] - 1] == cut:
        curvature = problem.t * _aim_at_last(problem, state, square)
        full = max(violation, 0.0) / curvature if curvature > 0.0 else np.inf
        length, blocked = _advance(problem, state, full, with_bounds)
        if length == np.inf:
            return False
        if not blocked:
            break
        violation -= length * curvature
    return True


@inlined
def _solve_working_set(problem: Problem, state: WorkingSet, with_bounds: bool) -> None:
    """Take Newton steps until every member has the same value as its reference."""
    level, member, direction = problem.level, state.member, state.direction
    blocked = True
    while blocked and state.size[0] > 0:
        size = state.size[0]
        _products(problem, state, state.step, direction)
        for p in range(size):
            k = problem.term[member[p]]
            excess = level[member[p]] - (level[state.reference[k]] if k >= 0 else 0.0)
            direction[p] = (direction[p] + excess) / problem.t
        _solve_transposed(state.factor, size, direction)
        _solve(state.factor, size, direction)
        _trace_direction(problem, state)
        _, blocked = _advance(problem, state, 1.0, with_bounds)


@subroutine
def _violation(problem: Problem, state: WorkingSet, cut: int, reach: float) -> float:
    """How far a cut is above its reference at the step, or zero if that may be rounding."""
    start, column, slope, k = problem.start, problem.column, problem.slope, problem.term[cut]
    level, norm = problem.level, problem.norm
    excess = level[cut] + _dot_cut(start, column, slope, cut, state.step)
    noise = abs(level[cut]) + norm[cut] * reach
    if k >= 0:
        j = state.reference[k]
        excess -= level[j] + _dot_cut(start, column, slope, j, state.step)
        noise += abs(level[j]) + norm[j] * reach
    return excess if excess > 20 * _ROUNDING * noise else 0.0


@subroutine
def _price(problem: Problem, state: WorkingSet, reach: float) -> tuple[float, float, float]:
    """Find each term's highest cut at the step.

    Returns the sum of their violations, the largest, and the objective that the weights predict.
    """
    start, column, slope, term = problem.start, problem.column, problem.slope, problem.term
    level, step, highest, candidate = problem.level, state.step, state.by_term, state.candidate
    highest[:] = -np.inf
    candidate[:] = _NONE
    for j in range(problem.cuts):
        k = term[j]
        if k >= 0 and not state.working[j]:
            value = level[j] + _dot_cut(start, column, slope, j, step)
            if value > highest[k]:
                highest[k], candidate[k] = value, j
    total = largest = predicted = 0.0
    for k in range(len(candidate)):
        j = state.reference[k]
        if j != _NONE:
            predicted += level[j] + _dot_cut(start, column, slope, j, step)
        if candidate[k] != _NONE:
            violation = _violation(problem, state, candidate[k], reach)
            total, largest = total + violation, max(largest, violation)
    return total, largest, predicted + _dot(problem.linear, step)


@subroutine
def _refresh(problem: Problem, state: WorkingSet) -> float:
    """Make the weights feasible and recompute `total`. Returns the size of what it sums."""
    term, weight, sums, total = problem.term, state.weight, state.by_term, state.total
    sums[:] = 0.0
    for j in range(problem.cuts):
        sums[term[j]] += weight[j]
    size = 0.0
    for i in range(len(total)):
        total[i] = problem.linear[i]
        size = max(size, abs(total[i]))
    for j in range(problem.cuts):
        k = term[j]
        if k >= 0 and sums[k] == 0.0:
            weight[j] = sums[k] = 1.0
            if state.reference[k] == _NONE:
                state.reference[k], state.working[j] = j, True
        if weight[j] > 0.0:
            if k >= 0:
                weight[j] /= sums[k]
            _add_cut(problem.start, problem.column, problem.slope, j, weight[j], total)
            size = max(size, weight[j] * problem.norm[j])
    return size


@inlined
def _rebuild(problem: Problem, state: WorkingSet) -> None:
    """Build the working set anew from the weights. Dependent cuts lose theirs."""
    term, weight, reference = problem.term, state.weight, state.reference
    state.size[0] = 0
    state.working[:] = False
    reference[:] = _NONE
    for j in range(problem.cuts):
        k = term[j]
        if k >= 0 and weight[j] > 0.0 and (reference[k] < 0 or weight[j] > weight[reference[k]]):
            reference[k] = j
    for j in reference:
        if j != _NONE:
            state.working[j] = True
    for j in range(problem.cuts):
        if weight[j] > 0.0 and not state.working[j]:
            square = _append(problem, state, j)
            last = state.size[0] - 1
            if state.factor[last, last] ** 2 <= 1e-10 * square or last == len(state.side):
                state.size[0], state.working[j], weight[j] = last, False, 0.0


@inlined
def _pivot_round(
    problem: Problem,
    state: WorkingSet,
    size: float,
    with_bounds: bool,
    effort: Effort,
    slack_factor: float,
) -> tuple[int, float]:
    """Enter the violated bounds, feasibility cuts and highest cuts.

    Returns how many, and the dual value before they entered. In place of the count there is -1
    if one cannot be satisfied, and `_FULL` if the factor has no room for it.
    `slack_factor` multiplies the violation that is put down to rounding.
    """
    side, step, total, spare = state.side, state.step, state.total, problem.cuts
    cuts, terms, bounds = problem.cuts, len(state.reference), len(side) if with_bounds else 0
    _solve_working_set(problem, state, with_bounds)
    # The uncertainty of `step`, in units of rounding.
    length = slack_factor * math.sqrt(_free_square(step, side))
    reach = length + slack_factor * 1e-3 * problem.t * size
    missed, largest, predicted = _price(problem, state, reach)
    if missed <= effort.relative_error * (effort.value - predicted):
        terms = 0
    dual = predicted + _dot(step, step) / (2 * problem.t)
    entered = 0
    for item in range(bounds + cuts + terms):
        i, sign = item, 0.0
        if item < bounds:
            sign = 1.0 if step[i] > problem.upper[i] else -1.0
            violation = max(step[i] - problem.upper[i], problem.lower[i] - step[i])
            if not violation > 20 * _ROUNDING * reach:
                continue
            cut, entry = spare, problem.start[spare]
            problem.start[spare + 1] = entry + 1
            problem.column[entry], problem.slope[entry] = i, sign
            problem.term[spare], problem.norm[spare] = _NONE, 1.0
        else:
            # An oracle refuses a point outside its domain, so feasibility cuts get less slack.
            cut, least, uncertainty = item - bounds, 0.0, length + 1e-6 * reach
            if cut >= cuts:
                # A cut that is barely violated would mostly be pushed out again by the others.
                cut, least, uncertainty = state.candidate[cut - cuts], 0.1 * largest, reach
            elif problem.term[cut] >= 0 or state.working[cut]:
                continue
            violation = _violation(problem, state, cut, uncertainty) if cut != _NONE else 0.0
            if violation <= least:
                continue
        if state.size[0] + 2 > len(state.factor):
            return _FULL, dual
        entered += 1
        if not _enter(problem, state, cut, violation, with_bounds):
            return -1, dual
        if cut == spare:
            # The bound leaves the members, and its coordinate leaves the factor.
            state.size[0] -= 1
            _project_out_last(state.factor, state.size[0], state.scratch)
            total[i] -= sign * state.weight[spare]
            state.weight[spare], state.working[spare], side[i] = 0.0, False, sign
            _update_step(problem, state)
    return entered, dual


@inlined
def _prepare(problem: Problem, state: WorkingSet, rebuild: bool, with_bounds: bool) -> float:
    """Make the last solution a feasible start for the dual of this problem."""
    if rebuild:
        _rebuild(problem, state)
    size = _refresh(problem, state)
    _update_step(problem, state)
    side, step, total = state.side, state.step, state.total
    for i in range(len(side) if with_bounds else 0):
        if side[i] * (step[i] / problem.t + total[i]) > 0.0:
            _release(problem, state, i)
    _update_step(problem, state)
    return size


@subroutine
def _duality_gap(problem: Problem, state: WorkingSet, with_bounds: bool) -> float:
    """The gap beyond rounding, found without the factor, once no cut is violated.

    The step must be the one that the weights imply, and each member must equal its reference.
    """
    side, step, total = state.side, state.step, state.total
    reach = math.sqrt(_free_square(step, side)) + problem.t * _refresh(problem, state)
    gap = 0.0
    for i in range(len(step)):
        excess = step[i] + problem.t * total[i]
        if side[i] == 0.0 or (with_bounds and side[i] * excess > 0.0):
            gap += max(abs(excess) - 1e3 * _ROUNDING * reach, 0.0) ** 2 / problem.t
    _products(problem, state, step, state.scratch)
    for p in range(state.size[0]):
        j = state.member[p]
        k = problem.term[j]
        level, norm = problem.level[j], problem.norm[j]
        if k >= 0:
            level -= problem.level[state.reference[k]]
            norm += problem.norm[state.reference[k]]
        slack = abs(level + state.scratch[p]) - 1e3 * _ROUNDING * (abs(level) + norm * reach)
        gap += max(slack, 0.0) * (1.0 if k >= 0 else state.weight[j])
    return gap


@kernel
def _iterate(
    problem: Problem,
    state: WorkingSet,
    rebuild: bool,
    with_bounds: bool,
    effort: Effort,
    first: bool,
) -> float:
    """Pivot for a while. Returns the duality gap, infinite on failure, or NaN if not done."""
    size, slack_factor, best_dual = state.progress[0], state.progress[1], state.progress[2]
    if first:
        size = _prepare(problem, state, rebuild, with_bounds)
        slack_factor, best_dual = 1.0, -np.inf
    pivots = 0
    while pivots < _PIVOTS_AT_ONCE:
        entered, dual = _pivot_round(problem, state, size, with_bounds, effort, slack_factor)
        per_pivot = state.size[0] ** 2 + 4 * len(state.side)
        state.progress[3] += problem.start[problem.cuts] + (1 + max(entered, 0)) * per_pivot
        if entered == _FULL:
            break
        if entered == 0:
            gap = _duality_gap(problem, state, with_bounds)
            return np.inf if np.isnan(gap) else gap
        # On an ill-conditioned working set, rounding can look like a violation for ever.
        if not dual > best_dual + 1e-13 * abs(dual):
            slack_factor *= 2
        if entered < 0 or slack_factor > _MOST_SLACK_FACTOR:
            return np.inf
        best_dual, pivots = max(best_dual, dual), pivots + entered
    state.progress[0], state.progress[1], state.progress[2] = size, slack_factor, best_dual
    return np.nan


def solve(
    problem: Problem,
    with_room: Callable[[], WorkingSet],
    rebuild: bool,
    with_bounds: bool,
    effort: Effort,
) -> float:
    """Solve from the current weights, and return the duality gap, which is infinite on failure.

    `with_room` gives the working set, with a factor that can take further members. Without
    `with_bounds`, the fixed coordinates stay as they are and the others have no bounds.
    """
    for turn in range(10 + problem.cuts + len(problem.linear)):
        state = with_room()
        gap = _iterate(problem, state, rebuild, with_bounds, effort, turn == 0)
        charge(_OPERATION_WORK * state.progress[3])
        state.progress[3] = 0.0
        if not math.isnan(gap):
            return gap
        if time.perf_counter() > effort.deadline:
            raise Terminated(*OUT_OF_TIME)
    return math.inf


@kernel
def measure_cuts(problem: Problem, offset: Floats, point: Floats) -> None:
    """Set each cut's level to its value at `point`."""
    for j in range(problem.cuts):
        product = _dot_cut(problem.start, problem.column, problem.slope, j, point)
        problem.level[j] = offset[j] + product

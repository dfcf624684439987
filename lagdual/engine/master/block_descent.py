"""Block coordinate descent on the dual of the master problem: one term's weights at a time.

It suits many terms with few variables in common, such as scenarios. A sweep over the terms costs
one pass over the cuts, while each pivot of the active-set method costs the square of their number.
"""

import time

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.core.budget import charge
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.jit import kernel, subroutine
from lagdual.engine.master.active_set import Effort, Problem

_ENTRY_WORK = 8e-9
_SWEEPS_AT_ONCE = 100  # Then the kernel returns to Python, which can see the clock and Ctrl-C.
# More terms get more sweeps, since falling back on the active-set method then costs more.
_SWEEPS_PER_TERM = 4
_STEPS_IN_A_TERM = 4


@subroutine
def _value(problem: Problem, cut: int, total: Floats) -> float:
    """A cut's value at the step −t · total."""
    product = 0.0
    for entry in range(problem.start[cut], problem.start[cut + 1]):
        product += problem.slope[entry] * total[problem.column[entry]]
    return problem.level[cut] - problem.t * product


@subroutine
def _extremes(
    problem: Problem, cuts: Ints, weight: Floats, total: Floats
) -> tuple[int, int, float, float]:
    """At the step: the highest cut, the lowest with weight, their distance, and the term's gap."""
    top, bottom, highest, lowest, mean = cuts[0], cuts[0], -np.inf, np.inf, 0.0
    for cut in cuts:
        value = _value(problem, cut, total)
        mean += weight[cut] * value
        if value > highest:
            top, highest = cut, value
        if value < lowest and weight[cut] > 0.0:
            bottom, lowest = cut, value
    return top, bottom, highest - lowest, highest - mean


@subroutine
def _add(problem: Problem, cut: int, amount: float, vector: Floats) -> float:
    """Add a multiple of a cut's slope. Returns by how much the vector's square has grown."""
    grown = 0.0
    for entry in range(problem.start[cut], problem.start[cut + 1]):
        change, i = amount * problem.slope[entry], problem.column[entry]
        grown += change * (2.0 * vector[i] + change)
        vector[i] += change
    return grown


@kernel
def _run_sweeps(
    problem: Problem,
    by_term: tuple[Ints, Ints, Ints],
    weight: Floats,
    total: Floats,
    scratch: Floats,
    relative_error: float,
    value: float,
) -> bool:
    """Move weight from each term's lowest cut to its highest. True once the gap is small."""
    order, first, feasibility_cuts = by_term
    for sweep in range(_SWEEPS_AT_ONCE):
        for term in range(len(first) - 1):
            cuts = order[first[term] : first[term + 1]]
            for _ in range(_STEPS_IN_A_TERM):
                top, bottom, distance, _gap = _extremes(problem, cuts, weight, total)
                if not distance > 0.0:
                    break
                square = _add(problem, top, 1.0, scratch) + _add(problem, bottom, -1.0, scratch)
                for cut in (top, bottom):
                    for entry in range(problem.start[cut], problem.start[cut + 1]):
                        scratch[problem.column[entry]] = 0.0
                amount = min(weight[bottom], distance / (problem.t * max(square, 1e-300)))
                weight[top], weight[bottom] = weight[top] + amount, weight[bottom] - amount
                _add(problem, top, amount, total)
                _add(problem, bottom, -amount, total)
        for cut in feasibility_cuts:
            amount = _value(problem, cut, total) / (problem.t * problem.norm[cut] ** 2)
            amount = max(amount, -weight[cut])
            weight[cut] += amount
            _add(problem, cut, amount, total)
        if sweep % 4 == 3:
            gap, predicted = 0.0, value
            for cut in feasibility_cuts:
                gap += abs(weight[cut] * _value(problem, cut, total))
                predicted -= weight[cut] * problem.level[cut]
            for term in range(len(first) - 1):
                gap += _extremes(problem, order[first[term] : first[term + 1]], weight, total)[3]
            for cut in order:
                predicted -= weight[cut] * problem.level[cut]
            for entry in total:
                predicted += problem.t * entry * entry
            if gap <= relative_error * predicted:
                return True
    return False


def descend(problem: Problem, terms: int, weight: Floats, total: Floats, effort: Effort) -> bool:
    """Improve the weights and set `total`, for a problem without bounds. True if it is solved.

    The feasibility cuts come last in a sweep, so they hold unless they have common variables.
    """
    count, term = problem.cuts, problem.term[: problem.cuts]
    (order, first), feasibility_cuts = group_by(term, terms), np.flatnonzero(term == FEASIBILITY)
    if not (np.diff(first).all() and problem.norm[feasibility_cuts].all()):
        return False
    sums = np.bincount(term[order], weight[order], terms)
    weight[order[first[:-1][sums == 0]]] = 1.0
    weight[order] /= np.where(sums == 0, 1.0, sums)[term[order]]
    entries = problem.slope, problem.column, problem.start[: count + 1]
    slopes = sp.csr_array(entries, (count, len(total)))
    total[:] = problem.linear + weight[:count] @ slopes
    arrays = (order, first, feasibility_cuts), weight, total, np.zeros(len(total))
    for _ in range(1 + _SWEEPS_PER_TERM * terms // _SWEEPS_AT_ONCE):
        is_solved = _run_sweeps(problem, *arrays, effort.relative_error, effort.value)
        charge(_ENTRY_WORK * _SWEEPS_AT_ONCE * slopes.nnz)
        if is_solved or time.perf_counter() > effort.deadline:
            step, level = -problem.t * total, problem.level[feasibility_cuts]
            rounding = 1e-13 * (abs(slopes[feasibility_cuts]) @ np.abs(step) + np.abs(level))
            return bool((level + slopes[feasibility_cuts] @ step <= rounding).all())
    return False

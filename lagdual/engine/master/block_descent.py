"""The proximal master by descent on one term's weights at a time, for many terms that barely meet.

Scenarios share only a few sums of their multipliers. A sweep over them then costs one pass over the
cuts, where each of the active-set method's many pivots costs the square of their number.
"""

import time

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints, group_by
from lagdual.core.budget import charge
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.jit import kernel, subroutine
from lagdual.engine.master.active_set import Effort, Problem

_ENTRY_WORK = 3e-9
_SWEEPS_AT_ONCE = 100
# The more terms there are, the dearer it is to give up for the active-set method.
_SWEEPS_PER_TERM = 4
_STEPS_IN_A_TERM = 4


@subroutine
def _value(problem: Problem, cut: int, total: Floats) -> float:
    """At the step, which is -t times the weighted slopes."""
    product = 0.0
    for entry in range(problem.start[cut], problem.start[cut + 1]):
        product += problem.slope[entry] * total[problem.column[entry]]
    return problem.level[cut] - problem.t * product


@subroutine
def _extremes(
    problem: Problem, cuts: Ints, weight: Floats, total: Floats
) -> tuple[int, int, float, float]:
    """At the step: the highest cut, the lowest with weight, their distance, and the term's gap."""
    best, worst, highest, lowest, mean = cuts[0], cuts[0], -np.inf, np.inf, 0.0
    for cut in cuts:
        value = _value(problem, cut, total)
        mean += weight[cut] * value
        if value > highest:
            best, highest = cut, value
        if value < lowest and weight[cut] > 0.0:
            worst, lowest = cut, value
    return best, worst, highest - lowest, highest - mean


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
def _sweep(
    problem: Problem,
    by_term: tuple[Ints, Ints, Ints],
    weight: Floats,
    total: Floats,
    scratch: Floats,
    share: float,
    value: float,
) -> bool:
    """Until the duality gap is this share of the predicted descent, or for a while."""
    order, first, feasibility_cuts = by_term
    for sweep in range(_SWEEPS_AT_ONCE):
        for term in range(len(first) - 1):
            cuts = order[first[term] : first[term + 1]]
            for _ in range(_STEPS_IN_A_TERM):
                best, worst, distance, _gap = _extremes(problem, cuts, weight, total)
                if not distance > 0.0:
                    break
                square = _add(problem, best, 1.0, scratch) + _add(problem, worst, -1.0, scratch)
                for cut in (best, worst):
                    for entry in range(problem.start[cut], problem.start[cut + 1]):
                        scratch[problem.column[entry]] = 0.0
                amount = min(weight[worst], distance / (problem.t * max(square, 1e-300)))
                weight[best], weight[worst] = weight[best] + amount, weight[worst] - amount
                _add(problem, best, amount, total)
                _add(problem, worst, -amount, total)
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
            if gap <= share * predicted:
                return True
    return False


def descend(problem: Problem, terms: int, weight: Floats, total: Floats, effort: Effort) -> bool:
    """Improve the weights, and set `total`. It takes no bounds. False if it has not succeeded.

    The feasibility cuts come last in a sweep, so they hold as long as they share no variables.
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
        is_solved = _sweep(problem, *arrays, effort.share, effort.value)
        charge(_ENTRY_WORK * _SWEEPS_AT_ONCE * slopes.nnz)
        if is_solved or time.perf_counter() > effort.deadline:
            step, level = -problem.t * total, problem.level[feasibility_cuts]
            rounding = 1e-13 * (abs(slopes[feasibility_cuts]) @ np.abs(step) + np.abs(level))
            return bool((level + slopes[feasibility_cuts] @ step <= rounding).all())
    return False

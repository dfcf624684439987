"""The dual simplex method, and a depth-first search on it, for many small programs in one call.

A program is: minimize `cost @ z` with `[A I] z = 0` and z between its limits. The inverse of the
basis is a product of eta matrices, which a nearly triangular basis gives with almost no fill.
Nothing here is trusted: a bound or a finding of infeasibility is recomputed by weak duality, and a
program that gives any trouble is handed back as unsolved.
"""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Index, Ints
from lagdual.core.jit import inlined, kernel, subroutine

SOLVED, INFEASIBLE, UNSOLVED, _CUT_OFF, _REFACTOR = range(5)
BASIC, AT_LOWER, AT_UPPER, AT_ZERO, NO_BASIS = 0, -1, 1, 2, 3
# The entries of `Work.counters`.
_ETAS, _UPDATES, _PIVOTS, _PIVOT_LIMIT, _TRAIL, OPERATIONS = range(6)
# Compiled code cannot read the clock, so a call returns after about this many operations.
MOST_OPERATIONS = 200_000_000

PRIMAL_TOL, _DUAL_TOL, _INTEGER_TOL, _LEAST_PIVOT = 1e-9, 1e-10, 1e-9, 1e-7
# The artificial bound of a nonbasic variable whose reduced cost favours an infinite limit.
_FAR = 1e8
_LEAST_WEIGHT = 0.1


class Matrix(NamedTuple):
    """[A I] by column and by row, after scaling."""

    start: Ints
    row: Ints
    entry: Floats
    row_start: Ints
    column: Ints
    row_entry: Floats
    row_source: Ints
    """For each of `row_entry`, its place in `entry`."""
    scale: Floats
    """The caller's z is this times ours."""
    integers: Ints
    """The integer columns."""
    is_integer: Flags


class Work(NamedTuple):
    """The state of the simplex method: the scaled program, its basis, and the eta file."""

    cost: Floats
    lower: Floats
    upper: Floats
    z: Floats
    reduced: Floats
    weight: Floats
    """By basic variable: the squared length of its row of the inverse, or an estimate."""
    alpha: Floats
    side: Ints
    listed: Ints
    marked: Flags
    basic: Ints
    """The basic variable of each row."""
    price: Floats
    vector: Floats
    left: Ints
    """While factoring: the entries left in each variable's column, or for a slack in its row."""
    order: Ints
    eta_start: Ints
    eta_row: Ints
    eta_pivot: Floats
    eta_index: Ints
    eta_entry: Floats
    counters: Ints


class Tree(NamedTuple):
    trail: Floats
    """The undo stack of bound changes. A row is (column, old lower, old upper)."""
    waiting: Floats
    """The open nodes. A row is (trail length, parent's bound, column, direction, LP value)."""
    pseudocosts: Floats
    """By direction and column: the sum of the bound's rises for each unit, and their count."""


class Batch(NamedTuple):
    """One row for each program. `cost` and `entry` may instead have one row for all."""

    cost: Floats
    entry: Floats
    lower: Floats
    upper: Floats
    side: Ints
    """The basis to start from, and then the root's optimal one."""
    value: Floats
    """The incumbent's value: a known one on entry, and the best on return."""
    status: Ints
    bound: Floats
    z: Floats
    price: Floats
    """The root LP's duals, or its Farkas ray."""
    pivots: Ints


@subroutine
def _ftran(work: Work, vector: Floats, first: Index) -> None:
    """FTRAN: multiply by the basis inverse in place, leaving out the etas before `first`."""
    start, index, entry = work.eta_start, work.eta_index, work.eta_entry
    for eta in range(first, work.counters[_ETAS]):
        value = vector[work.eta_row[eta]]
        if value != 0.0:
            value = value * work.eta_pivot[eta] if abs(value) > 1e-14 else 0.0
            vector[work.eta_row[eta]] = value
            for k in range(start[eta], start[eta + 1]):
                vector[index[k]] -= value * entry[k]


@subroutine
def _btran(work: Work, vector: Floats) -> None:
    """BTRAN: multiply by the transpose of the basis inverse, in place."""
    start, index, entry = work.eta_start, work.eta_index, work.eta_entry
    for eta in range(work.counters[_ETAS] - 1, -1, -1):
        value = vector[work.eta_row[eta]]
        for k in range(start[eta], start[eta + 1]):
            value -= vector[index[k]] * entry[k]
        vector[work.eta_row[eta]] = value * work.eta_pivot[eta]


@subroutine
def _push_eta(work: Work, pivot_row: int) -> bool:
    """Append the eta matrix of `work.vector`, and clear that. False if there is no room."""
    eta, vector = work.counters[_ETAS], work.vector
    filled = np.int64(work.eta_start[eta])
    if filled + len(vector) > len(work.eta_entry):
        return False
    work.eta_row[eta], work.eta_pivot[eta] = pivot_row, 1.0 / vector[pivot_row]
    vector[pivot_row] = 0.0
    for i in range(len(vector)):
        if vector[i] != 0.0:
            if abs(vector[i]) > 1e-14:
                work.eta_index[filled], work.eta_entry[filled] = i, vector[i]
                filled += 1
            vector[i] = 0.0
    work.eta_start[eta + 1], work.counters[_ETAS] = filled, eta + 1
    return True


@inlined
def _push_column(matrix: Matrix, work: Work, j: int, pivot_row: int) -> bool:
    """Append the eta of column j, which earlier etas do not change. False if that fails."""
    eta, pivot = work.counters[_ETAS], 0.0
    filled = np.int64(work.eta_start[eta])
    if filled + len(work.basic) > len(work.eta_entry):
        return False
    for k in range(matrix.start[j], matrix.start[j + 1]):
        if matrix.row[k] == pivot_row:
            pivot = matrix.entry[k]
        else:
            work.eta_index[filled], work.eta_entry[filled] = matrix.row[k], matrix.entry[k]
            filled += 1
    work.eta_row[eta], work.eta_pivot[eta] = pivot_row, 1.0 / pivot
    work.eta_start[eta + 1], work.counters[_ETAS] = filled, eta + 1
    return abs(pivot) > 1e-10


@inlined
def _assign_pivot(matrix: Matrix, work: Work, j: int, i: int, singles: Index) -> int:
    """Make column j basic in row i. Adds new singletons to `listed`, and returns its length."""
    left, n = work.left, len(work.z) - len(work.basic)
    work.basic[i], left[j], left[n + i] = j, -1, -1
    for k in range(matrix.start[j], matrix.start[j + 1]):
        other = n + matrix.row[k]
        if left[other] > 0 and matrix.entry[k] != 0.0:
            left[other] -= 1
            if left[other] == 1:
                work.listed[singles] = other
                singles += 1
    for k in range(matrix.row_start[i], matrix.row_start[i + 1]):
        other = matrix.column[k]
        if left[other] > 0 and matrix.row_entry[k] != 0.0:
            left[other] -= 1
            if left[other] == 1:
                work.listed[singles] = other
                singles += 1
    return singles


@inlined
def _triangularize(matrix: Matrix, work: Work) -> int:
    """Pivot on the singletons. Returns how many column singletons are deferred, or -1.

    Row singletons get their etas at once. Column singletons wait in `order`, and get theirs last.
    """
    m, left, singles, waiting = len(work.basic), work.left, 0, 0
    n = len(work.z) - m
    for i in range(m):
        work.basic[i], left[n + i] = (n + i, -1) if work.side[n + i] == BASIC else (-1, 0)
    for j in range(n):
        left[j] = 0 if work.side[j] == BASIC else -1
        for k in range(matrix.start[j], matrix.start[j + 1] if left[j] == 0 else 0):
            if work.basic[matrix.row[k]] < 0 and matrix.entry[k] != 0.0:
                left[j] += 1
                left[n + matrix.row[k]] += 1
    for j in range(n + m):
        if left[j] == 1:
            work.listed[singles] = j
            singles += 1
    while singles:
        singles -= 1
        single = work.listed[singles]
        partner: Index = -1
        if left[single] != 1:
            continue
        if single < n:
            for k in range(matrix.start[single], matrix.start[single + 1]):
                if work.basic[matrix.row[k]] < 0 and matrix.entry[k] != 0.0:
                    partner = np.int64(matrix.row[k])
            work.order[waiting] = partner
            waiting += 1
            singles = _assign_pivot(matrix, work, single, partner, singles)
        else:
            for k in range(matrix.row_start[single - n], matrix.row_start[single - n + 1] - 1):
                if left[matrix.column[k]] > 0 and matrix.row_entry[k] != 0.0:
                    partner = np.int64(matrix.column[k])
            if not _push_column(matrix, work, partner, single - n):
                return -1
            singles = _assign_pivot(matrix, work, partner, single - n, singles)
    return waiting


@subroutine
def _factor(matrix: Matrix, work: Work) -> bool:
    """Factor the basis that `side` gives. A dependent column is replaced by a slack."""
    m, left, vector = len(work.basic), work.left, work.vector
    n = len(work.z) - m
    work.counters[_ETAS] = work.counters[_UPDATES] = 0
    waiting = _triangularize(matrix, work)
    if waiting < 0:
        return False
    first, size = work.counters[_ETAS], 0
    for j in range(n):
        if left[j] >= 0:
            work.order[waiting + size] = j
            size += 1
    vector[:] = 0.0
    for done in range(size):
        # The sparsest column first, on the sparsest row that is stable.
        place = waiting + done
        for other in range(place + 1, waiting + size):
            place = other if left[work.order[other]] < left[work.order[place]] else place
        j, work.order[place] = work.order[place], work.order[waiting + done]
        for k in range(matrix.start[j], matrix.start[j + 1]):
            vector[matrix.row[k]] = matrix.entry[k]
        _ftran(work, vector, first)
        largest, chosen = 0.0, -1
        for i in range(m):
            if vector[i] != 0.0 and work.basic[i] < 0:
                largest = max(largest, abs(vector[i]))
        for i in range(m if largest > _LEAST_PIVOT else 0):
            if abs(vector[i]) >= 0.1 * largest and work.basic[i] < 0:
                chosen = i if chosen < 0 or left[n + i] < left[n + chosen] else chosen
        if chosen < 0:
            work.side[j], left[j], vector[:] = AT_LOWER, -1, 0.0
        elif _push_eta(work, chosen):
            _assign_pivot(matrix, work, j, chosen, np.int64(0))
        else:
            return False
    for place in range(waiting - 1, -1, -1):
        if not _push_column(matrix, work, work.basic[work.order[place]], work.order[place]):
            return False
    for i in range(m):
        if work.basic[i] < 0:
            work.basic[i], work.side[n + i] = n + i, BASIC
    return True


@subroutine
def _lagrangian_bound(matrix: Matrix, work: Work, cost_weight: float, reduced: Floats) -> float:
    """Minimize `(cost_weight * cost - price @ [A I]) @ z` over the limits, less rounding.

    With weight 1 this is a lower bound. With weight 0, a positive value proves infeasibility.
    """
    total = summed = largest = 0.0
    for price in work.price:
        largest = max(largest, abs(price))
    for i in range(len(work.price)):  # Any prices prove a bound, so their noise may go.
        work.price[i] *= abs(work.price[i]) > 1e-13 * largest
    for j in range(len(reduced)):
        value = cost_weight * work.cost[j]
        size = abs(value)
        for k in range(matrix.start[j], matrix.start[j + 1]):
            product = work.price[matrix.row[k]] * matrix.entry[k]
            value, size = value - product, size + abs(product)
        limit = work.lower[j] if value > 0.0 else work.upper[j]
        if abs(value) <= (1e-10 if abs(limit) == np.inf else 1e-13) * size:
            reduced[j] = 0.0
        else:
            total, summed, reduced[j] = total + value * limit, summed + size * abs(limit), value
    return total - (1e-15 if cost_weight else 1e-11) * summed


@subroutine
def _price(matrix: Matrix, work: Work) -> float:
    """Compute the basis's duals and reduced costs afresh, and return the bound that they prove."""
    for i in range(len(work.basic)):
        work.price[i] = work.cost[work.basic[i]]
    _btran(work, work.price)
    return _lagrangian_bound(matrix, work, 1.0, work.reduced)


@subroutine
def _place(matrix: Matrix, work: Work) -> float:
    """Put nonbasic variables at dual feasible bounds, solve for the basic, and return the cost."""
    z, side, vector, total = work.z, work.side, work.vector, 0.0
    vector[:] = 0.0
    for j in range(len(z)):
        if side[j] == BASIC:
            continue
        lower, upper = work.lower[j], work.upper[j]
        if abs(work.reduced[j]) > _DUAL_TOL:
            side[j] = AT_LOWER if work.reduced[j] > 0.0 else AT_UPPER
        elif side[j] != AT_UPPER or upper == np.inf:
            side[j] = AT_LOWER if lower > -np.inf else AT_UPPER if upper < np.inf else AT_ZERO
        z[j] = lower if side[j] == AT_LOWER else upper if side[j] == AT_UPPER else 0.0
        if z[j] != 0.0:
            if abs(z[j]) == np.inf:
                z[j] = min(upper, 0.0) - _FAR if z[j] < 0.0 else max(lower, 0.0) + _FAR
            total += work.cost[j] * z[j]
            for k in range(matrix.start[j], matrix.start[j + 1]):
                vector[matrix.row[k]] -= matrix.entry[k] * z[j]
    _ftran(work, vector, np.int64(0))
    for i in range(len(vector)):
        z[work.basic[i]] = vector[i]
        total += work.cost[work.basic[i]] * vector[i]
    return total


@inlined
def _leaving(work: Work) -> int:
    """Steepest-edge pricing: the row with the largest weighted infeasibility, or else -1."""
    best, chosen = 0.0, -1
    for i in range(len(work.basic)):
        j = work.basic[i]
        excess = max(work.lower[j] - work.z[j], work.z[j] - work.upper[j])
        if excess > PRIMAL_TOL and excess * excess > best * work.weight[j]:
            best, chosen = excess * excess / work.weight[j], i
    return chosen


@inlined
def _entering(work: Work, listed: int, excess: float) -> tuple[int, int]:
    """The ratio test, with Harris's tolerance and bound flipping. -1 if no variable blocks.

    Variables that cannot remove the row's `excess` are passed over, to go to their other bound.
    They end up at the front of `order`, and their number is returned too.
    """
    count = passed = 0
    for j in work.listed[:listed]:
        side, alpha = work.side[j], work.alpha[j]
        pivot = abs(alpha) if side == AT_ZERO else -side * alpha
        if pivot > _LEAST_PIVOT and work.lower[j] < work.upper[j]:
            work.order[count] = j
            count += 1
    while passed < count:
        step, chosen, largest, end = np.inf, -1, 0.0, passed
        for j in work.order[passed:count]:
            step = min(step, (_room(work, j) + _DUAL_TOL) / abs(work.alpha[j]))
        for place in range(passed, count):
            j = work.order[place]
            pivot = abs(work.alpha[j])
            if _room(work, j) <= step * pivot:
                work.order[place], work.order[end] = work.order[end], j
                end, excess = end + 1, excess - pivot * (work.upper[j] - work.lower[j])
                chosen, largest = (j, pivot) if pivot > largest else (chosen, largest)
        if excess <= PRIMAL_TOL or end == passed:
            return chosen, passed
        passed = end
    return -1, 0


@subroutine
def _room(work: Work, j: Index) -> float:
    """How far a nonbasic variable's reduced cost is from the wrong sign."""
    return 0.0 if work.side[j] == AT_ZERO else max(float(-work.side[j] * work.reduced[j]), 0.0)


@inlined
def _flip(matrix: Matrix, work: Work, count: int) -> float:
    """Move the first variables of `order` to their other bound. Returns the rise in cost."""
    rise, vector = 0.0, work.vector
    vector[:] = 0.0
    for j in work.order[:count]:
        work.side[j] = -work.side[j]
        change = (work.upper[j] if work.side[j] == AT_UPPER else work.lower[j]) - work.z[j]
        work.z[j], rise = work.z[j] + change, rise + work.reduced[j] * change
        for k in range(matrix.start[j], matrix.start[j + 1]):
            vector[matrix.row[k]] -= matrix.entry[k] * change
    _ftran(work, vector, np.int64(0))
    for i in range(len(vector)):
        work.z[work.basic[i]] += vector[i]
    return rise


@inlined
def _iterate(matrix: Matrix, work: Work, total: float, cutoff: float) -> int:
    """Pivot until the basis is feasible, or its cost `total` passes the cutoff."""
    z, alpha, vector, price = work.z, work.alpha, work.vector, work.price
    while work.counters[_UPDATES] < min(20 + len(price) // 4, 64):
        row = _leaving(work)
        if row < 0:
            return SOLVED
        work.counters[_PIVOTS] += 1
        work.counters[OPERATIONS] += len(z) + 2 * np.int64(work.eta_start[work.counters[_ETAS]])
        is_spent = work.counters[OPERATIONS] > 2 * MOST_OPERATIONS
        if total > cutoff or is_spent or work.counters[_PIVOTS] > work.counters[_PIVOT_LIMIT]:
            return _CUT_OFF if total > cutoff else UNSOLVED
        leaving = work.basic[row]
        sign = 1.0 if z[leaving] > work.upper[leaving] else -1.0
        limit = work.upper[leaving] if sign > 0.0 else work.lower[leaving]
        price[:] = 0.0
        price[row], listed, weight = sign, 0, 0.0
        _btran(work, price)
        for i in range(len(price)):
            weight += price[i] * price[i]
            end = matrix.row_start[i + 1] if abs(price[i]) > 1e-13 else 0
            for k in range(matrix.row_start[i], end):
                j = matrix.column[k]
                if not work.marked[j]:
                    work.marked[j], work.listed[listed], alpha[j] = True, j, 0.0
                    listed += 1
                alpha[j] += price[i] * matrix.row_entry[k]
        for j in work.listed[:listed]:
            work.marked[j] = False
        entering, flips = _entering(work, listed, abs(z[leaving] - limit))
        if entering < 0:
            return INFEASIBLE
        if flips:
            total += _flip(matrix, work, flips)
        vector[:] = 0.0
        for k in range(matrix.start[entering], matrix.start[entering + 1]):
            vector[matrix.row[k]] = matrix.entry[k]
        _ftran(work, vector, np.int64(0))
        pivot = vector[row]
        if abs(sign * pivot - alpha[entering]) > 1e-8 * abs(pivot):
            return _REFACTOR if work.counters[_UPDATES] else UNSOLVED
        dual_step = max(work.reduced[entering] / alpha[entering], 0.0)
        for j in work.listed[:listed]:
            work.reduced[j] -= dual_step * alpha[j]
        work.reduced[entering], work.reduced[leaving] = 0.0, -sign * dual_step
        total += dual_step * abs(z[leaving] - limit)
        step, weight, cross = (z[leaving] - limit) / pivot, weight / pivot**2, 2 * sign / pivot
        _ftran(work, price, np.int64(0))
        for i in range(len(vector)):
            if vector[i] != 0.0:
                other = work.basic[i]
                z[other] -= step * vector[i]
                change = vector[i] * (weight * vector[i] - cross * price[i])
                work.weight[other] = max(work.weight[other] + change, _LEAST_WEIGHT)
        z[entering] += step
        z[leaving], work.weight[entering] = limit, max(weight, _LEAST_WEIGHT)
        work.side[leaving], work.side[entering], work.basic[row] = sign, BASIC, entering
        work.counters[_UPDATES] += 1
        if not _push_eta(work, row):
            break
    return _REFACTOR


@inlined
def _is_exact(matrix: Matrix, work: Work, bound: float) -> bool:
    """Whether z satisfies the rows and its limits, and meets the bound."""
    total = summed = 0.0
    for i in range(len(work.basic)):
        residual = size = 0.0
        for k in range(matrix.row_start[i], matrix.row_start[i + 1]):
            product = matrix.row_entry[k] * work.z[matrix.column[k]]
            residual, size = residual + product, size + abs(product)
        if not abs(residual) <= PRIMAL_TOL + 1e-13 * size:
            return False
        summed += abs(work.price[i]) * size
    for j in range(len(work.z)):
        total += work.cost[j] * work.z[j]
        if not work.lower[j] - 2 * PRIMAL_TOL <= work.z[j] <= work.upper[j] + 2 * PRIMAL_TOL:
            return False
    return total - bound <= 1e-9 + 1e-11 * summed + 1e-12 * abs(total)


@subroutine
def _optimize(matrix: Matrix, work: Work, cutoff: float, bound: float) -> tuple[int, float]:
    """Solve from a factored, priced basis with this `bound` or NaN. The new bound is proven."""
    failures = 0
    while failures < 4:
        before = work.counters[_PIVOTS]
        work.counters[OPERATIONS] += 5 * np.int64(matrix.start[-1] - matrix.start[0])
        outcome = _iterate(matrix, work, _place(matrix, work), cutoff)
        if outcome == UNSOLVED:
            break
        if (
            outcome == INFEASIBLE
            and _lagrangian_bound(matrix, work, 0.0, work.alpha) > 0.5 * PRIMAL_TOL
        ):
            return INFEASIBLE, np.inf
        if outcome in (SOLVED, _CUT_OFF):
            if work.counters[_PIVOTS] > before or np.isnan(bound):
                bound = _price(matrix, work)
            if bound >= cutoff or (outcome == SOLVED and _is_exact(matrix, work, bound)):
                return SOLVED, bound
            cutoff = np.inf
        failures += outcome != _REFACTOR or work.counters[_PIVOTS] == before
        if not _factor(matrix, work):
            break
        bound = _price(matrix, work)
    return UNSOLVED, -np.inf


@subroutine
def solve_lp(matrix: Matrix, work: Work, is_factored: bool) -> tuple[int, float]:
    """Solve from the basis in `side`. A failure leaves the slack basis there.

    The proof is left in `reduced`, or for an infeasible program in `alpha`: the price of each
    variable's limit.
    """
    m, outcome, bound = len(work.basic), UNSOLVED, -np.inf
    n = len(work.z) - m
    work.counters[_PIVOTS], work.counters[_PIVOT_LIMIT] = 0, 200 + 10 * m + n
    if is_factored or _factor(matrix, work):
        outcome, bound = _optimize(matrix, work, np.inf, _price(matrix, work))
    for j in range(n + m if outcome == UNSOLVED else 0):
        work.side[j] = AT_LOWER if j < n else BASIC
    return outcome, bound


@subroutine
def _narrow(work: Work, tree: Tree, j: Index, lower: float, upper: float) -> None:
    """Tighten a column's bounds, and save the old ones on the trail."""
    saved = tree.trail[work.counters[_TRAIL]]
    saved[0], saved[1], saved[2] = j, work.lower[j], work.upper[j]
    work.counters[_TRAIL] += 1
    work.lower[j], work.upper[j] = max(lower, saved[1]), min(upper, saved[2])


@subroutine
def _propagate(matrix: Matrix, work: Work, tree: Tree, i: Index) -> None:
    """Bound propagation: tighten the integers of row i by its least and greatest activity."""
    first, last, lower, upper = matrix.row_start[i], matrix.row_start[i + 1], work.lower, work.upper
    least = most = size = 0.0
    for k in range(first, last):
        j, entry = matrix.column[k], matrix.row_entry[k]
        for end in (lower[j], upper[j]):
            size += abs(entry * end) if abs(end) < np.inf else 0.0
        if entry != 0.0:
            least += min(entry * lower[j], entry * upper[j])
            most += max(entry * lower[j], entry * upper[j])
    rise, fall = 1e-7 + 1e-12 * size - least, 1e-7 + 1e-12 * size + most
    for k in range(first, last):
        j, entry = matrix.column[k], matrix.row_entry[k]
        reach = abs(entry) * (upper[j] - lower[j])
        has_room = work.counters[_TRAIL] + len(matrix.integers) + 4 < len(tree.trail)
        if reach > min(rise, fall) and matrix.is_integer[j] and has_room and reach < np.inf:
            up, down = (rise, fall) if entry > 0.0 else (fall, rise)
            high = lower[j] + np.floor(max(up, 0.0) / abs(entry))
            low = upper[j] - np.floor(max(down, 0.0) / abs(entry))
            _narrow(work, tree, np.int64(j), min(low, high), high)


@inlined
def _branching_column(matrix: Matrix, work: Work, tree: Tree) -> int:
    """The fractional column with the best product of pseudo-cost estimates, or -1."""
    pseudocosts, best, chosen = tree.pseudocosts, -1.0, -1
    for j in matrix.integers:
        fraction = work.z[j] - np.floor(work.z[j])
        if _INTEGER_TOL < fraction < 1.0 - _INTEGER_TOL:
            score = fraction * (1.0 - fraction)
            for direction in range(2):  # The last column has the sums over all.
                usual = (pseudocosts[direction, -1, 0] + 1e-9) / (
                    pseudocosts[direction, -1, 1] + 1e-9
                )
                score *= (pseudocosts[direction, j, 0] + usual) / (
                    pseudocosts[direction, j, 1] + 1.0
                ) + 1e-9
            if score > best:
                best, chosen = score, j
    return chosen


@inlined
def _search(
    matrix: Matrix,
    work: Work,
    tree: Tree,
    batch: Batch,
    k: int,
    unit: float,
    gap: float,
    nodes: int,
) -> None:
    """Depth-first branch-and-bound from the solved root. The bound holds if the nodes run out."""
    bound, proven, waiting = batch.bound[k], np.inf, 0
    while True:
        cutoff = batch.value[k] - gap - 1e-11 * min(abs(batch.value[k]), 1e300)
        j = _branching_column(matrix, work, tree) if bound < cutoff else -1
        if j < 0:
            proven = min(proven, bound)
            if bound < cutoff:
                _keep_solution(matrix, work, batch, k)
                cutoff = batch.value[k] - gap - 1e-11 * abs(batch.value[k])
        elif nodes <= 0 or work.counters[_TRAIL] + len(matrix.integers) + 2 > len(tree.trail):
            break
        else:
            for other in matrix.integers:  # Fixing by reduced cost
                rise, lower, upper = work.reduced[other], work.lower[other], work.upper[other]
                if bound + abs(rise) >= cutoff and lower < upper and work.side[other] != BASIC:
                    proven, limit = min(proven, bound + abs(rise)), lower if rise > 0 else upper
                    _narrow(work, tree, other, limit, limit)
            likelier = 1 if work.z[j] - np.floor(work.z[j]) > 0.5 else 0
            for direction in (1 - likelier, likelier):
                node = tree.waiting[waiting]
                node[0], node[1] = work.counters[_TRAIL], bound
                node[2], node[3], node[4] = j, direction, work.z[j]
                waiting += 1
        while waiting and tree.waiting[waiting - 1, 1] >= cutoff:
            waiting -= 1
            proven = min(proven, tree.waiting[waiting, 1])
        if not waiting:
            batch.bound[k] = proven
            return
        waiting, nodes = waiting - 1, nodes - 1
        node = tree.waiting[waiting]
        while work.counters[_TRAIL] > node[0]:
            work.counters[_TRAIL] -= 1
            saved = tree.trail[work.counters[_TRAIL]]
            work.lower[int(saved[0])], work.upper[int(saved[0])] = saved[1], saved[2]
        j, direction, limit = int(node[2]), int(node[3]), np.floor(node[4]) + node[3]
        _narrow(work, tree, j, limit if direction else -np.inf, np.inf if direction else limit)
        for entry in range(matrix.start[j], matrix.start[j + 1]):
            _propagate(matrix, work, tree, np.int64(matrix.row[entry]))
        work.counters[_PIVOTS] = 0
        outcome, bound = _optimize(matrix, work, cutoff, np.nan)
        bound = max(bound, node[1])
        if outcome == UNSOLVED:
            break
        rise = unit * (min(bound, cutoff) - node[1])
        per_unit = rise / max(abs(limit - node[4]), 1e-3) if rise < np.inf else 0.0
        for place in (j, -1):
            tree.pseudocosts[direction, place, 0] += per_unit
            tree.pseudocosts[direction, place, 1] += rise < np.inf
    for node in tree.waiting[:waiting]:
        bound = min(bound, node[1])
    batch.status[k], batch.bound[k] = UNSOLVED, min(bound, proven)


@subroutine
def _keep_solution(matrix: Matrix, work: Work, batch: Batch, k: int) -> None:
    total = 0.0
    for j in range(len(work.z)):
        value = min(max(work.z[j], work.lower[j]), work.upper[j])
        batch.z[k, j], total = value * matrix.scale[j], total + value * work.cost[j]
    batch.value[k] = total


@inlined
def _load_cost(matrix: Matrix, work: Work, cost: Floats) -> float:
    """Scale the costs and return their unit, so that a penalty hides no cost in a tolerance."""
    smallest, largest = np.inf, 0.0
    for j in range(len(cost)):
        size = abs(cost[j] * matrix.scale[j])
        smallest, largest = min(smallest, size if size else np.inf), max(largest, size)
    unit = 2.0 ** np.floor(np.log2(max(smallest, 1e-5 * largest))) if largest > 1e-200 else 1.0
    for j in range(len(cost)):
        work.cost[j] = cost[j] * matrix.scale[j] / unit
    return unit


@inlined
def _load(matrix: Matrix, work: Work, batch: Batch, k: int, is_mip: bool) -> bool:
    """Load program k's limits, basis and coefficients. False if some limits cross."""
    is_ordered = True
    for j in range(len(work.z)):
        inverse = 1.0 / matrix.scale[j]
        work.lower[j], work.upper[j] = inverse * batch.lower[k, j], inverse * batch.upper[k, j]
        work.weight[j] = 1.0
    for j in matrix.integers[: len(matrix.integers) if is_mip else 0]:
        work.lower[j], work.upper[j] = np.ceil(work.lower[j] - 1e-9), np.floor(work.upper[j] + 1e-9)
    for j in range(len(work.z)):
        is_ordered &= work.lower[j] <= work.upper[j]
    for j in range(len(work.z) if batch.side[k, 0] != NO_BASIS else 0):
        work.side[j] = batch.side[k, j]
    if k < len(batch.entry):
        for place in range(batch.entry.shape[1]):
            matrix.entry[place] = batch.entry[k, place]
        for place in range(len(matrix.row_entry)):
            matrix.row_entry[place] = matrix.entry[matrix.row_source[place]]
    return is_ordered


@kernel
def solve_all(matrix: Matrix, work: Work, tree: Tree, batch: Batch, gap: float, nodes: int) -> int:
    """Solve the programs in turn, as LPs if `nodes` is 0. Returns how many were tried.

    It stops after one that is infeasible, or once it has made enough operations.
    """
    m, work.counters[OPERATIONS] = len(work.basic), 0
    n, unit = len(work.z) - m, 1.0
    for k in range(len(batch.status)):
        unit = _load_cost(matrix, work, batch.cost[k]) if k < len(batch.cost) else unit
        outcome, bound, batch.value[k] = UNSOLVED, -np.inf, batch.value[k] / unit
        work.counters[_PIVOTS] = 0
        is_ordered, work.counters[_TRAIL] = _load(matrix, work, batch, k, nodes > 0), 0
        for i in range(m if nodes > 0 and is_ordered else 0):
            _propagate(matrix, work, tree, np.int64(i))
        if is_ordered:
            outcome, bound = solve_lp(matrix, work, k < 0)
        batch.status[k], batch.bound[k], batch.pivots[k] = outcome, bound, work.counters[_PIVOTS]
        for i in range(m):
            batch.price[k, i] = -unit * work.price[i] / matrix.scale[n + i]
        for j in range(n + m):
            batch.pivots[k] += (batch.side[k, j] == BASIC) != (work.side[j] == BASIC)
            batch.side[k, j] = work.side[j]
        if outcome == SOLVED and nodes > 0:
            _search(matrix, work, tree, batch, k, unit, gap / unit, nodes)
            if batch.status[k] == UNSOLVED:  # The search may have left no basis at all.
                for j in range(n + m):
                    work.side[j] = batch.side[k, j]
        elif outcome == SOLVED:
            _keep_solution(matrix, work, batch, k)
        batch.bound[k], batch.value[k] = unit * batch.bound[k], unit * batch.value[k]
        if batch.bound[k] == np.inf or work.counters[OPERATIONS] > MOST_OPERATIONS:
            return k + 1
    return len(batch.status)

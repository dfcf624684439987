"""A sparse LDLᵀ factorization of a weighted sum of squares of three variables each.

It is written for matrices with a few entries in each row, on which it is several times faster than
SuperLU. It also limits its own work: where the fill grows too dense, the rest is taken as diagonal.
"""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Index, Ints
from lagdual.core.jit import kernel, subroutine

# Limits per variable, on average: on the entries of L, and on its columns' squared lengths.
_MOST_ENTRIES, _MOST_WORK = 40, 2000
# A pivot is at least this fraction of its diagonal entry, so rounding cannot make it negative.
_PIVOT_FLOOR = 1e-13
_NONE = np.uint32(0xFFFFFFFF)


class Squares(NamedTuple):
    """The sum over k of `weight[k] * (coefficient[k] @ y[variable[k]])²`. A variable may repeat."""

    variable: Ints
    coefficient: Floats
    weight: Floats


class _Cliques(NamedTuple):
    """The quotient graph: sets of coupled variables, first the squares, then the columns of L."""

    start: Ints
    member: Ints
    owner: Ints  # of each entry
    earlier: Ints  # the same variable's entry before this one
    latest: Ints  # by variable
    live: Ints  # the entries again, as lists from which dead cliques are dropped
    first_live: Ints
    dead: Ints


class _Queue(NamedTuple):
    """The variables not yet eliminated, in linked lists by a lower bound on their degree."""

    degree: Ints
    head: Ints
    following: Ints
    before: Ints
    mark: Ints


@subroutine
def _enqueue(queue: _Queue, variable: int, degree: Index) -> None:
    second = queue.head[degree]
    queue.degree[variable], queue.head[degree] = degree, variable
    queue.following[variable], queue.before[variable] = second, _NONE
    if second != _NONE:
        queue.before[second] = variable


@subroutine
def _dequeue(queue: _Queue, variable: int) -> None:
    before, following = queue.before[variable], queue.following[variable]
    if before == _NONE:
        queue.head[queue.degree[variable]] = following
    else:
        queue.following[before] = following
    if following != _NONE:
        queue.before[following] = before


@subroutine
def _link_clique(cliques: _Cliques, clique: Index) -> None:
    """Add a clique to the lists of each of its variables."""
    for entry in range(cliques.start[clique], cliques.start[clique + 1]):
        variable = cliques.member[entry]
        cliques.owner[entry], cliques.earlier[entry] = clique, cliques.latest[variable]
        cliques.live[entry] = cliques.first_live[variable]
        cliques.latest[variable] = cliques.first_live[variable] = entry


@subroutine
def _gather(cliques: _Cliques, mark: Ints, variable: int, stamp: Index, begin: Index) -> Index:
    """Write a variable's neighbours from `begin` on, and count them."""
    start, member, owner, _, _, live, first_live, dead = cliques
    mark[variable], end = stamp, np.uint64(begin)
    entry, kept = first_live[variable], _NONE
    while entry != _NONE:
        clique, following = np.uint64(owner[entry]), live[entry]
        if not dead[clique]:
            live[entry], kept = kept, entry
            for other in range(start[clique], start[clique + np.uint64(1)]):
                member[end] = neighbour = member[other]
                end += np.uint64(mark[neighbour] != stamp)
                mark[neighbour] = stamp
        entry = following
    first_live[variable] = kept
    return np.int64(end) - np.int64(begin)


@kernel
def _order(cliques: _Cliques, queue: _Queue, squares: int, order: Ints) -> Index:
    """Order by minimum degree, and return how many variables the limits let it eliminate.

    A degree is computed only when its lower bound is the smallest, which saves work on dense rows.
    """
    start, member, variables = cliques.start, cliques.member, len(order)
    for square in range(squares):
        _link_clique(cliques, square)
    for variable in range(variables - 1, -1, -1):
        _enqueue(queue, variable, 0)
    done = lowest = stamp = work = np.int64(0)
    while done < variables and work <= _MOST_WORK * variables:
        while queue.head[lowest] == _NONE:
            lowest += 1
        pivot, begin = queue.head[lowest], np.int64(start[squares + done])
        if begin + variables >= len(member):
            break
        _dequeue(queue, pivot)
        stamp += 1
        degree = _gather(cliques, queue.mark, pivot, stamp, begin)
        if degree > lowest + (lowest >> 2) + 1:
            _enqueue(queue, pivot, degree)
            continue
        entry = cliques.first_live[pivot]
        while entry != _NONE:
            cliques.dead[cliques.owner[entry]] = True
            entry = cliques.live[entry]
        order[done], start[squares + done + 1] = pivot, begin + degree
        _link_clique(cliques, squares + done)
        for other in range(begin, begin + degree):
            neighbour = member[other]
            bound: Index = max(np.int64(queue.degree[neighbour]) - 1, degree - 1)
            _dequeue(queue, neighbour)
            _enqueue(queue, neighbour, bound)
            lowest = min(lowest, bound)
        done += 1
        work += degree * degree
    rest = done
    for degree in range(variables):
        left = queue.head[degree]
        while left != _NONE:
            order[rest], left = left, queue.following[left]
            rest += 1
    return done


@kernel
def _factor(
    squares: Squares,
    cliques: _Cliques,
    order: Ints,
    entries: tuple[Ints, Floats, Ints],
    pivots: Floats,
    work: tuple[Floats, Ints],
) -> None:
    """Compute L row by row. A row's columns are the cliques that its variable has been in."""
    variable, coefficient, weight = squares
    rows, values, filled = entries
    y, columns = work
    count = len(weight)
    for own in order:
        entry, diagonal, length = cliques.latest[own], 0.0, 0
        while entry != _NONE and cliques.owner[entry] >= count:
            columns[length], entry = cliques.owner[entry], cliques.earlier[entry]
            y[order[columns[length] - count]] = 0.0
            length += 1
        y[own] = 0.0
        while entry != _NONE:
            square = cliques.owner[entry]
            scale = weight[square] * coefficient[square, entry - 3 * square]
            for k in range(3):
                y[variable[square, k]] += scale * coefficient[square, k]
            entry = cliques.earlier[entry]
        diagonal = pivot = y[own]
        for k in range(length - 1, -1, -1):
            clique = columns[k]
            column = order[clique - count]
            product, end = y[column], filled[clique]
            for other in range(cliques.start[clique], end):
                y[rows[other]] -= values[other] * product
            rows[end], values[end], filled[clique] = own, product / pivots[column], end + 1
            pivot -= values[end] * product
        pivots[own] = max(pivot, _PIVOT_FLOOR * diagonal)


@kernel
def _forward(rows: Ints, columns: Ints, values: Floats, y: Floats) -> None:
    for entry in range(len(values)):
        y[rows[entry]] -= values[entry] * y[columns[entry]]


@kernel
def _forward_many(rows: Ints, columns: Ints, values: Floats, y: Floats) -> None:
    for entry in range(len(values)):
        target, source, value = y[rows[entry]], y[columns[entry]], values[entry]
        for k in range(len(target)):
            target[k] -= value * source[k]


@kernel
def _backward(rows: Ints, start: Ints, order: Ints, values: Floats, y: Floats) -> None:
    for column in range(len(start) - 2, -1, -1):
        total = 0.0
        for entry in range(start[np.uint64(column)], start[np.uint64(column + 1)]):
            total += values[entry] * y[rows[entry]]
        y[order[np.uint64(column)]] -= total


class InverseFactor:
    """An operator B, where B Bᵀ is the leading block of the inverse of the squares' matrix."""

    def __init__(self, squares: Squares, variables: int, leading: int) -> None:
        self.shape = leading, variables
        count = len(squares.weight)
        size = 3 * count + (_MOST_ENTRIES + 1) * variables + 1
        member, owner, earlier, live = np.empty((4, size), np.uint32)
        member[: 3 * count] = squares.variable.ravel()
        start = np.arange(0, 3 * (count + variables + 1), 3, dtype=np.uint32)
        latest, first_live, head = np.full((3, variables), _NONE, np.uint32)
        degree, following, before, mark, order = np.zeros((5, variables), np.uint32)
        dead = np.zeros(count + variables, np.uint8)
        cliques = _Cliques(start, member, owner, earlier, latest, live, first_live, dead)
        done = _order(cliques, _Queue(degree, head, following, before, mark), count, order)

        begin, end = start[count], start[count + done]
        rows, values, pivots = np.empty(end, np.uint32), np.empty(end), np.empty(variables)
        work = np.zeros(variables), mark
        _factor(squares, cliques, order, (rows, values, start.copy()), pivots, work)
        self._rows, self._values, self._order = rows[begin:], values[begin:], order
        self._start = start[count : count + done + 1] - begin
        self._columns = order.take(owner[begin:end] - count)
        self._scale = pivots**-0.5

    def matvec(self, z: Floats) -> Floats:
        y = z * self._scale
        _backward(self._rows, self._start, self._order, self._values, y)
        return y[: self.shape[0]]

    def rmatvec(self, slope: Floats) -> Floats:
        y = np.zeros(self.shape[1])
        y[: self.shape[0]] = slope
        _forward(self._rows, self._columns, self._values, y)
        y *= self._scale
        return y

    def rmatmat(self, slopes: Floats) -> Floats:
        y = np.zeros((self.shape[1], slopes.shape[1]))
        y[: self.shape[0]] = slopes
        _forward_many(self._rows, self._columns, self._values, y)
        y *= self._scale[:, None]
        return y

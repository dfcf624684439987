"""Solving the blocks of a block-diagonal LP at one first stage x, and making their cuts.

A block's variables z are its columns, and then the activities of its rows with several of them.
Every row only limits one z, by an amount that depends on x. So a row such as y <= u·x costs the
simplex method no more than a bound does, and a cut is the sum of the limits times their prices.
"""

from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Index, Ints
from lagdual.core.jit import inlined, kernel, subroutine
from lagdual.solvers.simplex_kernels import (
    INFEASIBLE,
    MOST_OPERATIONS,
    OPERATIONS,
    PRIMAL_TOL,
    SOLVED,
    UNSOLVED,
    Matrix,
    Work,
    solve_lp,
)

PASSED = 3
"""The status of a block that was solved only where another had become feasible."""
# The search for the boundary takes at most so many steps, and goes this far past each cut.
_MOST_STEPS, _MARGIN = 30, 1e-7
# A scaled price this small is rounding, and would tilt the cut along an unbounded variable.
_NOISE = 1e-11


class Blocks(NamedTuple):
    """Where each block starts, in the arrays of all blocks."""

    column: Ints
    row: Ints
    slack: Ints
    """Among the rows with several columns."""
    link: Ints
    cost_unit: Floats
    is_small: Flags
    """Whether it suits the compiled simplex method."""
    is_alike: Flags
    has_same_links: Flags
    """Whether it has the previous block's pattern of nonzeros, and its first-stage variables."""


class Rows(NamedTuple):
    """Row r is `lower <= z[variable] / factor + T x <= upper`, with `variable` within its block."""

    variable: Ints
    factor: Floats
    lower: Floats
    upper: Floats
    start: Ints
    link: Ints
    entry: Floats
    """T, by row. A link is a block together with a first-stage variable that it depends on."""
    linked: Ints
    """Each link's first-stage variable."""


class Variables(NamedTuple):
    """The z of all blocks, scaled."""

    cost: Floats
    lower: Floats
    upper: Floats
    side: Ints
    weight: Floats
    """The latest basis, and its pricing weights."""
    value: Floats
    """The latest solution, in the model's own units."""


class BlockCuts(NamedTuple):
    """One cut for each block, and the duals of the rows that it comes from."""

    offset: Floats
    slope: Floats
    """By link."""
    dual: Floats


class Search(NamedTuple):
    """The points of one call, its answers by block, and room to work in."""

    x: Floats
    interior: Floats
    status: Ints
    cost: Floats
    """That of the solution, if the block is solved."""
    value: Floats
    """That of its optimality cut at x."""
    effort: Floats
    """The recent operations for a block: from its own last basis, and from its neighbour's."""
    point: Floats
    sizes: Floats
    """By a block's link: the point that is being solved, and the size of a slope's terms."""
    source: Ints
    """By side and z: the row that gives the limit, or -1 for the column's own bound."""


@inlined
def _set_limits(
    blocks: Blocks, rows: Rows, all_z: Variables, work: Work, at: Search, k: int
) -> int:
    """Give z its limits at the point. Returns a variable whose limits cross, or -1."""
    first, crossed = blocks.column[k] + blocks.slack[k], -1
    for j in range(len(work.z)):
        work.lower[j], work.upper[j] = all_z.lower[first + j], all_z.upper[first + j]
        at.source[0, j] = at.source[1, j] = -1
    for r in range(blocks.row[k], blocks.row[k + 1]):
        shift, j, factor = 0.0, rows.variable[r], rows.factor[r]
        for e in range(rows.start[r], rows.start[r + 1]):
            shift += rows.entry[e] * at.point[rows.link[e]]
        low, high = (rows.lower[r] - shift) * factor, (rows.upper[r] - shift) * factor
        low, high = (low, high) if factor > 0.0 else (high, low)
        # In a tie the row is priced, and not the bound, which makes the cut stronger.
        if low >= work.lower[j]:
            work.lower[j], at.source[0, j] = low, r
        if high <= work.upper[j]:
            work.upper[j], at.source[1, j] = high, r
    widest = PRIMAL_TOL
    for j in range(len(work.z)):
        if work.lower[j] - work.upper[j] > widest:
            crossed, widest = j, work.lower[j] - work.upper[j]
        elif work.lower[j] > work.upper[j] and at.source[1, j] >= 0:
            work.upper[j] = work.lower[j]
        elif work.lower[j] > work.upper[j]:
            work.lower[j] = work.upper[j]
    return crossed


@subroutine
def _make_cut(
    blocks: Blocks,
    rows: Rows,
    work: Work,
    at: Search,
    k: int,
    crossed: Index,
    cuts: BlockCuts,
    prices: Floats,
    unit: float,
) -> None:
    """The cut of these prices of z's limits; or that of the two limits which have crossed."""
    first = blocks.link[k]
    offset: Any = 0.0
    for link in range(blocks.link[k + 1] - first):
        cuts.slope[first + link] = at.sizes[link] = 0.0
    cuts.dual[blocks.row[k] : blocks.row[k + 1]] = 0.0
    for turn in range(len(prices) if crossed < 0 else 2):
        j, price = (turn, unit * prices[turn]) if crossed < 0 else (crossed, 1.0 - 2.0 * turn)
        if abs(price) <= _NOISE * unit:
            continue
        r = at.source[0 if price > 0.0 else 1, j]
        if r < 0:
            offset += price * (work.lower[j] if price > 0.0 else work.upper[j])
            continue
        dual = price * rows.factor[r]
        cuts.dual[r] += dual
        offset += dual * (rows.lower[r] if dual > 0.0 else rows.upper[r])
        for e in range(rows.start[r], rows.start[r + 1]):
            cuts.slope[first + rows.link[e]] -= dual * rows.entry[e]
            at.sizes[rows.link[e]] += abs(dual * rows.entry[e])
    # A slope that is only rounding would let a huge x get past the cut.
    for link in range(blocks.link[k + 1] - first):
        cuts.slope[first + link] *= abs(cuts.slope[first + link]) > 1e-12 * at.sizes[link]
    cuts.offset[k] = offset


@subroutine
def _height(blocks: Blocks, rows: Rows, cuts: BlockCuts, k: int, x: Floats) -> float:
    total: float = cuts.offset[k]
    for link in range(blocks.link[k], blocks.link[k + 1]):
        total += cuts.slope[link] * x[rows.linked[link]]
    return total


@inlined
def _program(
    blocks: Blocks, every: Matrix, all_z: Variables, room: Work, k: int
) -> tuple[Matrix, Work]:
    """Block k as the simplex method takes it, in views of the arrays of all blocks."""
    first, last = blocks.column[k] + blocks.slack[k], blocks.column[k + 1] + blocks.slack[k + 1]
    size, height = last - first, blocks.slack[k + 1] - blocks.slack[k]
    matrix = Matrix(
        every.start[first : last + 1],
        every.row,
        every.entry,
        every.row_start[blocks.slack[k] : blocks.slack[k + 1] + 1],
        every.column,
        every.row_entry,
        every.row_source,
        every.scale[first:last],
        every.integers,
        every.is_integer,
    )
    return matrix, Work(
        all_z.cost[first:last],
        room.lower[:size],
        room.upper[:size],
        room.z[:size],
        room.reduced[:size],
        all_z.weight[first:last],
        room.alpha[:size],
        all_z.side[first:last],
        room.listed,
        room.marked,
        room.basic[:height],
        room.price[:height],
        room.vector[:height],
        room.left,
        room.order,
        room.eta_start,
        room.eta_row,
        room.eta_pivot,
        room.eta_index,
        room.eta_entry,
        room.counters,
    )


@inlined
def _borrow_basis(blocks: Blocks, all_z: Variables, work: Work, at: Search, k: int) -> int:
    """Start from the previous block's basis, if that has lately been the nearer. 1 if so."""
    if not (blocks.is_alike[k] and at.effort[1] < at.effort[0]):
        return 0
    first = blocks.column[k - 1] + blocks.slack[k - 1]
    for j in range(len(work.side)):
        work.side[j], work.weight[j] = all_z.side[first + j], all_z.weight[first + j]
    return 1


@kernel
def solve_blocks(
    blocks: Blocks,
    rows: Rows,
    every: Matrix,
    all_z: Variables,
    room: Work,
    at: Search,
    optimality: BlockCuts,
    feasibility: BlockCuts,
    first: int,
) -> tuple[int, int]:
    """Solve the blocks from `first` on, for a while. Returns the next one, and the operations.

    An infeasible block goes on from cut to cut, along the segment to the interior point. The last
    cut is then the one where that segment enters its feasible set, and there it is solved too.
    The next block with the same links starts at that point.
    """
    operations, step = 0, 0.0
    for k in range(first, len(at.status)):
        at.status[k] = UNSOLVED
        if not blocks.is_small[k]:
            continue
        matrix, work = _program(blocks, every, all_z, room, k)
        work.counters[OPERATIONS] = 0
        step = step if blocks.has_same_links[k] else 0.0
        is_factored = step < 0.0  # A literal False would have Numba compile `solve_lp` twice.
        at.status[k] = PASSED if step > 0.0 else SOLVED
        borrows = _borrow_basis(blocks, all_z, work, at, k)
        for _ in range(_MOST_STEPS):
            for link in range(blocks.link[k], blocks.link[k + 1]):
                j = rows.linked[link]
                at.point[link - blocks.link[k]] = at.x[j] + step * (at.interior[j] - at.x[j])
            work.counters[OPERATIONS] += 8 * (blocks.row[k + 1] - blocks.row[k] + len(work.z))
            crossed, outcome = np.int64(_set_limits(blocks, rows, all_z, work, at, k)), INFEASIBLE
            if crossed < 0:
                outcome, is_factored = solve_lp(matrix, work, is_factored)[0], True
            if outcome == UNSOLVED:
                at.status[k] = UNSOLVED if at.status[k] == SOLVED else at.status[k]
                break
            at.status[k] = INFEASIBLE if outcome == INFEASIBLE else at.status[k]
            cuts = optimality if outcome == SOLVED else feasibility
            prices = work.reduced if outcome == SOLVED else work.alpha
            unit = blocks.cost_unit[k] if outcome == SOLVED else 1.0
            _make_cut(blocks, rows, work, at, k, crossed, cuts, prices, unit)
            if outcome == SOLVED:
                _keep_solution(blocks, matrix, all_z, work, at, k)
                break
            here = _height(blocks, rows, feasibility, k, at.x)
            there = _height(blocks, rows, feasibility, k, at.interior)
            if not (there < 0.0 < here and step < 1.0):
                break
            step = min(max(here / (here - there), step) + _MARGIN, 1.0)
        at.value[k] = _height(blocks, rows, optimality, k, at.x)
        operations, spent = operations + work.counters[OPERATIONS], work.counters[OPERATIONS]
        # How far x has moved is new at each call, but how much neighbours differ is not.
        at.effort[borrows] += (spent - at.effort[borrows]) * (0.2 if blocks.is_alike[k] else 1.0)
        if operations > MOST_OPERATIONS:
            return k + 1, operations
    return len(at.status), operations


@inlined
def _keep_solution(
    blocks: Blocks, matrix: Matrix, all_z: Variables, work: Work, at: Search, k: int
) -> None:
    total, first = 0.0, blocks.column[k]
    for j in range(blocks.column[k + 1] - first):
        value = min(max(work.z[j], work.lower[j]), work.upper[j])
        all_z.value[first + j], total = value * matrix.scale[j], total + value * work.cost[j]
    at.cost[k] = blocks.cost_unit[k] * total

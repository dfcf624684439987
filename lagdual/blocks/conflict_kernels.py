"""The most profitable set of items with no conflict among them, and perhaps within a capacity.

Both searches are depth first, on sets of bits. With a capacity, the bound is the table of the
knapsack without conflicts: R. Sadykov and F. Vanderbeck, "Bin packing with conflicts: a generic
branch-and-price algorithm". Without one it is a cover by cliques that divide the items' profits:
L. Babel, "A fast algorithm for the maximum weight clique problem".
"""

from typing import NamedTuple

import numpy as np

from lagdual.blocks.knapsack import fill_row
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.bits import ONE, lowest_bit
from lagdual.core.jit import inlined, kernel, subroutine

# After the best set, each further one gets this many operations.
_FURTHER_OPERATIONS = 20_000


class Items(NamedTuple):
    """In the order of the search. All profits are positive."""

    profit: Floats
    weight: Floats
    size: Ints
    """The weight in cells of the table, rounded down."""
    conflicts: Ints
    """By item: a set of bits."""
    capacity: float
    """Infinite if there is none."""
    cells_per_unit: float


class Workspace(NamedTuple):
    table: Floats  # by first item and cell: the most profit, conflicts aside
    free: Ints  # by depth: the items that may still be added
    order: Ints  # by depth: those items, and what the first so many can add
    reach: Floats
    left: Ints  # by depth: how many of them are still to be tried
    value: Floats
    room: Floats
    chosen: Ints
    residual: Floats
    sets: Ints  # three sets of bits
    operations: Ints


def workspace(items: int, cells: int) -> Workspace:
    """For a capacity of so many cells, or for none if that is 0."""
    words, square = items // 64 + 1, (items + 1, 0 if cells else items)
    return Workspace(
        np.zeros((items + 1, cells)),
        np.zeros((items + 2, words), np.uint64),
        np.zeros(square, np.int32),
        np.zeros(square),
        np.zeros(items + 2, np.int64),
        np.zeros(items + 2),
        np.zeros(items + 2),
        np.zeros(items + 2, np.int64),
        np.zeros(items),
        np.zeros((3, words), np.uint64),
        np.zeros(1, np.int64),
    )


@kernel
def fill_conflicts(start: Ints, neighbour: Ints, order: Ints, rank: Ints, conflicts: Ints) -> None:
    """From adjacency lists. `rank` is each item's place in `order`, or -1."""
    for place in range(len(order)):
        for entry in range(start[order[place]], start[order[place] + 1]):
            other = rank[neighbour[entry]]
            if other >= 0:
                conflicts[place, other >> 6] |= ONE << np.uint64(other & 63)


@inlined
def _cover(items: Items, work: Workspace, depth: int) -> None:
    """Order the free items so that `reach` bounds the profit of each prefix."""
    open_, common, clique, words = work.sets[0], work.sets[1], work.chosen, len(work.sets[0])
    for word in range(words):
        bits = open_[word] = work.free[depth, word]
        while bits:
            item = 64 * word + lowest_bit(bits)
            work.residual[item], bits = items.profit[item], bits & (bits - ONE)
    total, count, first = 0.0, 0, 0
    while first < words:
        if not open_[first]:
            first += 1
            continue
        for word in range(first, words):
            common[word] = open_[word]
        least, end = np.inf, depth  # The clique's members lie behind the chosen items.
        for word in range(first, words):
            while common[word]:
                item = clique[end] = 64 * word + lowest_bit(common[word])
                least, end = min(least, work.residual[item]), end + 1
                for later in range(word, words):
                    common[later] &= items.conflicts[item, later]
        total += least
        work.operations[0] += (end - depth + 1) * (words + 3)
        for member in range(depth, end):
            item = clique[member]
            work.residual[item] -= least
            if work.residual[item] <= 0.0:
                open_[item >> 6] &= ~(ONE << np.uint64(item & 63))
                work.order[depth, count], work.reach[depth, count], count = item, total, count + 1
    work.left[depth] = count


@inlined
def _next_that_fits(items: Items, work: Workspace, depth: int, best: float) -> int:
    """The first free item with which the set may beat `best`, or -1."""
    room, needed = work.room[depth], best - work.value[depth]
    cell = min(int(room * items.cells_per_unit + 1e-9), work.table.shape[1] - 1)
    for word in range(work.free.shape[1]):
        while work.free[depth, word]:
            bits = work.free[depth, word]
            item = 64 * word + lowest_bit(bits)
            work.free[depth, word] = bits & (bits - ONE)
            work.operations[0] += 2
            if work.table[item, cell] <= needed:
                return -1
            if items.weight[item] <= room:
                rest = work.table[item + 1, max(cell - items.size[item], 0)]
                if items.profit[item] + rest > needed:
                    return item
    return -1


@subroutine
def _search(items: Items, work: Workspace, best: float, limit: int, answer: Flags) -> float:
    """Look among `work.free[0]` for a profit above `best`, until the operations reach `limit`."""
    depth, is_new, has_capacity = 0, True, items.capacity < np.inf
    work.value[0], work.room[0] = 0.0, items.capacity
    while depth >= 0 and work.operations[0] < limit:
        item = -1
        if has_capacity:
            item = _next_that_fits(items, work, depth, best)
        else:
            if is_new:
                _cover(items, work, depth)
            place = work.left[depth] = work.left[depth] - 1
            if place >= 0 and work.value[depth] + work.reach[depth, place] > best:
                item = work.order[depth, place]
                work.free[depth, item >> 6] &= ~(ONE << np.uint64(item & 63))
        is_new = item >= 0
        if not is_new:
            depth -= 1
            continue
        for word in range(work.free.shape[1]):
            work.free[depth + 1, word] = work.free[depth, word] & ~items.conflicts[item, word]
        work.operations[0] += 5 + work.free.shape[1]
        work.chosen[depth], depth = item, depth + 1
        work.value[depth] = work.value[depth - 1] + items.profit[item]
        work.room[depth] = work.room[depth - 1] - items.weight[item]
        if work.value[depth] > best:
            best = work.value[depth] * (1 + 1e-13)
            answer[:] = False
            for level in range(depth):
                answer[work.chosen[level]] = True
    return best


@kernel
def solve(items: Items, work: Workspace, wanted: float, limit: int, answers: Flags) -> float:
    """The most profit, or a bound on it if the operations have reached `limit`.

    `answers` gets the best set, and then others that share no item and have the `wanted` profit.
    """
    count, unused, bound = len(items.profit), work.sets[2], 0.0
    work.operations[0], unused[:] = 0, 0
    for item in range(count):
        unused[item >> 6] |= ONE << np.uint64(item & 63)
        bound += items.profit[item]
    if items.capacity < np.inf:
        work.table[count, :] = 0.0
        for item in range(count - 1, -1, -1):
            fill_row(work.table[item + 1], work.table[item], items.size[item], items.profit[item])
        work.operations[0] += count * work.table.shape[1] // 4
        cell = min(int(items.capacity * items.cells_per_unit + 1e-9), work.table.shape[1] - 1)
        bound = work.table[0, cell]
    # A search that starts just below the table's bound goes straight to a set that meets it.
    row, floor, is_guess = 0, bound * (1 - 1e-12), items.capacity < np.inf
    while row < len(answers):
        for word in range(len(unused)):
            work.free[0, word] = unused[word]
        least = floor if is_guess else max(wanted, 0.0) if row else 0.0
        end = work.operations[0] + (_FURTHER_OPERATIONS if row or is_guess else limit)
        best = _search(items, work, least, end, answers[row])
        if is_guess and best == least:
            is_guess = False
            continue
        if not (row or is_guess) and work.operations[0] < end:
            bound = min(bound, best)
        if best <= max(least, wanted):
            break
        for item in range(count):
            if answers[row, item]:
                unused[item >> 6] &= ~(ONE << np.uint64(item & 63))
        row, is_guess = row + 1, False
    return bound

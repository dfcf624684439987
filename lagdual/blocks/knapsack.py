"""The compiled solver for blocks with one row, and perhaps a binary switch.

The integer knapsack is solved by dynamic programming over undominated states, in a core of items
that expands from the greedy solution, after Pisinger, "A minimal algorithm for the 0-1 knapsack
problem". It needs neither integer weights nor a small capacity. Where it has both and the states
multiply, the textbook table over the undecided items is quicker, since it vectorizes.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.jit import inlined, kernel, subroutine, vector_subroutine

# How a case is solved.
IMPOSSIBLE, GREEDY, INTEGER = 0, 1, 2
# Beyond this many states the search is costly, and starts to use the error that it is allowed.
_MANY_STATES = 2000
# A state costs the search about as much as this many cells cost the table.
_CELLS_PER_STATE = 16
_TABLE_CELLS = 1 << 17
_TOP = cast(int, np.int64(0))  # A plain literal would compile `_sift` once more.


class Cases(NamedTuple):
    """One-row problems. A block has one case, or two: its switch off and on."""

    first_case: Ints  # by block
    first_item: Ints  # by case
    method: Ints  # by case
    least: Floats  # by case: the limits on the row, which include its tolerance
    most: Floats
    column: Ints  # by item; a block's cases list the same columns
    weight: Floats
    lower: Floats
    upper: Floats


class Workspace(NamedTuple):
    trial: Floats  # by item of a case: its value
    # By piece, which is an item, or a power-of-two multiple of an integer one:
    owner: Ints
    amount: Floats  # the change of the item's value if the piece is packed
    size: Floats
    ratio: Floats  # profit over size
    order: Ints  # a heap at the front; the pieces taken from it pile up at the back
    # Two lists of states, which take turns:
    state_size: Floats
    state_profit: Floats
    state_node: Ints
    # The tree of choices behind the states:
    parent: Ints
    flipped: Ints
    # The undecided pieces' places in `order`, and their table of profits by capacity:
    core: Ints
    table: Floats


def workspace(items: int, pieces: int, states: int, nodes: int) -> Workspace:
    return Workspace(
        np.empty(items),
        np.empty(pieces, np.int64),
        np.empty(pieces),
        np.empty(pieces),
        np.empty(pieces),
        np.empty(pieces, np.int64),
        np.empty((2, states)),
        np.empty((2, states)),
        np.empty((2, states), np.int64),
        np.empty(nodes, np.int64),
        np.empty(nodes, np.int64),
        np.empty(pieces, np.int64),
        np.empty(_TABLE_CELLS),
    )


@subroutine
def _sift(order: Ints, ratio: Floats, position: int, length: int) -> None:
    piece = order[position]
    child = 2 * position + 1
    while child < length:
        if child + 1 < length and ratio[order[child + 1]] > ratio[order[child]]:
            child += 1
        if ratio[order[child]] <= ratio[piece]:
            break
        order[position] = order[child]
        position, child = child, 2 * child + 1
    order[position] = piece


@subroutine
def _pop(order: Ints, ratio: Floats, length: int) -> None:
    """Move the best of the heap's `length` pieces to its last place."""
    order[0], order[length - 1] = order[length - 1], order[0]
    _sift(order, ratio, _TOP, length - 1)


@vector_subroutine
def fill_row(before: Floats, after: Floats, size: int, profit: float) -> None:
    """One step of the recursion: after[c] = max(before[c], before[c − size] + profit)."""
    for used in range(min(size, len(after))):
        after[used] = before[used]
    shift = np.uint64(size)
    for used in range(shift, np.uint64(max(size, len(after)))):
        after[used] = max(before[used], before[used - shift] + profit)


@subroutine
def _tabulate(
    work: Workspace, pieces: int, packed: int, room: float, critical: float, best: float, cells: int
) -> float:
    """The best profit, by dynamic programming over capacities. -1 if `cells` cannot hold that.

    The greedy packing is `order[packed:]`. Updates `trial` if the profit is above `best`.
    """
    order, ratio, size, core, table = work.order, work.ratio, work.size, work.core, work.table
    count, capacity, given_up = 0, room, 0.0
    for position in range(pieces):
        piece = order[position]
        if critical * room - abs(ratio[piece] - critical) * size[piece] > best:
            if size[piece] != np.floor(size[piece]):
                return -1.0
            core[count], count = position, count + 1
            if position >= packed:
                capacity, given_up = capacity + size[piece], given_up + size[piece] * ratio[piece]
    if (count + 1) * (capacity + 1) > min(cells, len(table)):
        return -1.0
    width = int(capacity) + 1
    table[:width] = 0.0
    for row in range(count):
        piece, here = order[core[row]], (row + 1) * width
        before, after = table[here - width : here], table[here : here + width]
        fill_row(before, after, int(min(size[piece], width)), size[piece] * ratio[piece])
    cell = (count + 1) * width - 1
    profit = table[cell] - given_up
    if profit <= best:
        return best
    for row in range(count - 1, -1, -1):
        piece, taken = order[core[row]], table[cell] != table[cell - width]
        change = int(taken) - int(core[row] >= packed)
        work.trial[work.owner[piece]] += change * work.amount[piece]
        cell -= width + (int(size[piece]) if taken else 0)
    return profit


@inlined
def _search_core(
    work: Workspace, pieces: int, heap: int, room: float, known: float, allowed: float
) -> float:
    """Improve the greedy packing, which is `order[heap:]` and leaves `room`.

    Sizes and profits count from that packing. Updates `trial` if a profit above `known` is found,
    and returns a bound on the profit: infinite if out of memory.
    """
    order, ratio, size = work.order, work.ratio, work.size
    parent, flipped = work.parent, work.flipped
    sizes, profits, node_of = work.state_size, work.state_profit, work.state_node
    critical, first_packed, to_remove = ratio[order[0]], heap, heap
    slack = 1e-13 * critical * (room + size[order[0]])
    best, best_node, pruned_bound, nodes = max(known, 0.0), -1, 0.0, 0
    sizes[0, 0], profits[0, 0], node_of[0, 0] = 0.0, 0.0, -1
    old, states, adding, next_try = 0, 1, False, 12
    while states > 0 and (heap > 0 or to_remove < pieces):
        adding = heap > 0 and (not adding or to_remove == pieces)
        if adding:
            _pop(order, ratio, heap)
            heap -= 1
        position = heap if adding else to_remove
        to_remove += 0 if adding else 1
        piece = order[position]
        # Dembo and Hammer's bound on any packing that differs from the greedy one in this piece.
        upper_bound = critical * room - abs(ratio[piece] - critical) * size[piece]
        if upper_bound <= best + slack:
            pruned_bound = max(pruned_bound, upper_bound)
            continue
        if states > next_try:
            # Each try allows a table that costs about what the search still would.
            cells, next_try = _CELLS_PER_STATE * states * (heap + pieces - to_remove), 2 * states
            profit = _tabulate(work, pieces, first_packed, room, critical, best, cells)
            if profit > best:
                return profit
            if profit == best:
                break
        if 2 * states > sizes.shape[1] or nodes + states > len(parent):
            return np.inf
        if states > _MANY_STATES:
            slack = max(slack, allowed)

        shift = size[piece] if adding else -size[piece]
        gain = shift * ratio[piece]
        fill_rate = ratio[order[0]] if heap > 0 else 0.0
        shed_rate = ratio[order[to_remove]] if to_remove < pieces else np.inf
        new, kept, plain, moved, highest = 1 - old, 0, 0, 0, -np.inf
        # Merge the states without and with the piece, in order of size.
        while plain < states or moved < states:
            flips = plain == states or (
                moved < states and sizes[old, moved] + shift < sizes[old, plain]
            )
            source = moved if flips else plain
            used, profit, node = sizes[old, source], profits[old, source], node_of[old, source]
            if flips:
                used, profit, moved = used + shift, profit + gain, moved + 1
            else:
                plain += 1
            if profit <= highest:
                continue
            highest = profit
            improves = used <= room and profit > best
            best = profit if improves else best
            upper_bound = profit + (room - used) * (fill_rate if used <= room else shed_rate)
            promising = upper_bound > best + slack
            if flips and (promising or improves):
                parent[nodes], flipped[nodes] = node, position
                node, nodes = nodes, nodes + 1
            best_node = node if improves else best_node
            if not promising:
                pruned_bound = max(pruned_bound, upper_bound)
                continue
            if kept > 0 and sizes[new, kept - 1] == used:
                kept -= 1
            sizes[new, kept], profits[new, kept], node_of[new, kept] = used, profit, node
            kept += 1
        old, states = new, kept
    while best_node >= 0:
        piece = order[flipped[best_node]]
        sign = 1.0 if flipped[best_node] < first_packed else -1.0
        work.trial[work.owner[piece]] += sign * work.amount[piece]
        best_node = parent[best_node]
    return max(pruned_bound, best)


@subroutine
def _cut_into_pieces(
    cases: Cases, case: int, cost: Floats, side: float, work: Workspace
) -> tuple[int, float, float]:
    """Move each item to the bound that eases the row, and list the pieces that would undo that.

    Returns their number, the room that the row then has, and the rounding in that room.
    """
    first, trial = cases.first_item[case], work.trial
    room = cases.most[case] if side > 0 else -cases.least[case]
    pieces, summed = 0, abs(room)
    for item in range(cases.first_item[case + 1] - first):
        weight = side * cases.weight[first + item]
        if weight == 0.0:
            continue
        light = cases.lower[first + item] if weight > 0 else cases.upper[first + item]
        room, summed = room - weight * light, summed + abs(weight * light)
        left, units = abs(trial[item] - light), 1.0
        trial[item] = light
        while left > 0.0:
            units = min(units, left) if cases.method[case] == INTEGER else left
            work.owner[pieces], work.amount[pieces] = item, math.copysign(units, weight)
            work.size[pieces] = abs(weight) * units
            work.ratio[pieces] = -cost[cases.column[first + item]] / weight
            work.order[pieces] = pieces
            pieces, left, units = pieces + 1, left - units, 2 * units
    return pieces, max(room, 0.0), 5e-16 * summed


@subroutine
def _cost_of(trial: Floats, cost: Floats, column: Ints, first: int, items: int) -> float:
    total = 0.0
    for item in range(items):
        if trial[item] != 0.0:
            total += cost[column[first + item]] * trial[item]
    return total


@kernel
def solve_blocks(
    cases: Cases, cost: Floats, allowed: float, work: Workspace, warm: bool, x: Floats, loss: Floats
) -> None:
    """Write each block's best solution to `x`, and to `loss` how far from optimal it may be.

    If `warm`, x holds solutions already. Costs change little, so they prune most of the search.
    """
    trial, order, column = work.trial, work.order, cases.column
    for block in range(len(loss)):
        case = cases.first_case[block]
        best = 0.0 if warm else np.inf
        for item in range(cases.first_item[case], cases.first_item[case + 1] if warm else 0):
            best += cost[column[item]] * x[column[item]]
        bound = best
        for case in range(cases.first_case[block], cases.first_case[block + 1]):
            if cases.method[case] == IMPOSSIBLE:
                continue
            first = cases.first_item[case]
            items = cases.first_item[case + 1] - first
            activity = value = 0.0
            for item in range(items):
                price = cost[column[first + item]]
                trial[item] = cases.upper[first + item] if price < 0 else cases.lower[first + item]
                activity += cases.weight[first + item] * trial[item]
                value += price * trial[item]
            if value >= best:
                continue
            if not cases.least[case] <= activity <= cases.most[case]:
                side = 1.0 if activity > cases.most[case] else -1.0
                pieces, room, rounding = _cut_into_pieces(cases, case, cost, side, work)
                for position in range(pieces // 2 - 1, -1, -1):
                    _sift(order, work.ratio, position, pieces)
                heap = pieces
                while heap > 0 and work.size[order[0]] <= room:
                    room -= work.size[order[0]]
                    trial[work.owner[order[0]]] += work.amount[order[0]]
                    _pop(order, work.ratio, heap)
                    heap -= 1
                if heap > 0 and cases.method[case] == GREEDY:
                    piece = order[0]
                    trial[work.owner[piece]] += room * (work.amount[piece] / work.size[piece])
                value = _cost_of(trial, cost, column, first, items)
                if heap > 0 and cases.method[case] == INTEGER:
                    profit = _search_core(work, pieces, heap, room, value - best, allowed)
                    bound = min(bound, value - profit)
                    value = _cost_of(trial, cost, column, first, items)
                elif heap > 0:
                    # Priced at a penalty's ratio, the rounding of the room is no longer small.
                    bound = min(bound, value - rounding * work.ratio[order[0]])
            if value < best:
                best = value
                for item in range(items):
                    x[column[first + item]] = trial[item]
        loss[block] = max(best - bound, 0.0)

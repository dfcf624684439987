"""Each city's edges of least α, found in a k-d tree or in the rows of a matrix.

An edge's α, or reduced cost, is its penalized cost minus that of the longest edge on the tree's
path between its ends. A spanning tree is minimum if and only if no α is negative.

The formulas of the distances are those of G. Reinelt, "TSPLIB 95".
"""

import math
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Index, Ints
from lagdual.core.jit import kernel, subroutine

# How the differences of the coordinates are summed.
EUCLIDEAN, MANHATTAN, MAXIMUM, GEO, GREAT_CIRCLE, XRAY1, XRAY2 = range(7)
# How the result is rounded.
UNROUNDED, NEAREST, CEILING, ATT = range(4)
TSPLIB_RADIUS, MEAN_RADIUS = 6378.388, 6371.0088


class Space(NamedTuple):
    """Points, and how far apart they are."""

    norm: int
    rounding: int
    coordinates: Floats
    position: Floats
    """Points in 3-D whose Euclidean distances exceed the true ones by less than `slack`."""
    slack: float


class Boxes(NamedTuple):
    """A k-d tree. Box b has the children 2b and 2b + 1, and the last half are the leaves."""

    low: Floats
    high: Floats
    start: Ints  # by leaf: the cities are numbered in the tree's order
    least_penalty: Floats
    first_place: Ints
    last_place: Ints
    stack: Ints


class Rows(NamedTuple):
    """Costs as compressed sparse rows with sorted columns. With no columns, the rows are full."""

    start: Ints
    column: Ints
    cost: Floats


class Search(NamedTuple):
    """One search, and its result: each city's row lists its best edges by rising α."""

    penalties: Floats  # infinite for a city to leave out
    place: Ints
    gaps: Floats  # the `range_maxima` of the dendrogram's gaps
    log2: Ints
    forbidden_start: Ints
    forbidden: Ints
    neighbour: Ints
    alpha: Floats  # on entry, the limit that an edge must be under


@subroutine
def _angular_distance(norm: int, angles: Floats, i: Index, j: Index) -> float:
    first, second = abs(angles[i, 0] - angles[j, 0]), abs(angles[i, 1] - angles[j, 1])
    if norm == GEO:
        along, both = math.cos(second), math.cos(angles[i, 0] + angles[j, 0])
        cosine = 0.5 * ((1.0 + along) * math.cos(first) - (1.0 - along) * both)
        return np.floor(TSPLIB_RADIUS * math.acos(max(min(cosine, 1.0), -1.0)) + 1.0)
    if norm == GREAT_CIRCLE:
        across = math.cos(angles[i, 0]) * math.cos(angles[j, 0]) * math.sin(second / 2) ** 2
        return 2 * MEAN_RADIUS * math.asin(math.sqrt(min(math.sin(first / 2) ** 2 + across, 1.0)))
    first, third = min(first, abs(first - 360.0)), abs(angles[i, 2] - angles[j, 2])
    if norm == XRAY2:
        first, second, third = first / 1.25, second / 1.5, third / 1.15
    return np.floor(100.0 * max(first, max(second, third)) + 0.5)


@subroutine
def distance(norm: int, rounding: int, coordinates: Floats, i: Index, j: Index) -> float:
    if norm >= GEO:
        return _angular_distance(norm, coordinates, i, j)
    total = 0.0
    for axis in range(np.uint64(coordinates.shape[1])):
        apart = abs(coordinates[i, axis] - coordinates[j, axis])
        if norm == EUCLIDEAN:
            total += apart * apart
        else:
            total = total + apart if norm == MANHATTAN else max(total, apart)
    if rounding == ATT:
        return np.ceil(math.sqrt(total / 10.0))
    length = math.sqrt(total) if norm == EUCLIDEAN else total
    if rounding == NEAREST:
        return np.floor(length + 0.5)
    return np.ceil(length) if rounding == CEILING else length


@kernel
def measure(space: Space, first: Ints, second: Ints, into: Floats) -> None:
    for k in range(len(into)):
        i, j = np.uint64(first[k]), np.uint64(second[k])
        into[k] = distance(space.norm, space.rounding, space.coordinates, i, j)


@subroutine
def stored_cost(rows: Rows, i: Index, j: Index) -> float:
    """An edge that is not in the rows costs infinity."""
    start, column, cost = rows
    low, end = start[i], start[i + np.uint64(1)]
    if not len(column):
        return float(cost[low + np.int64(j)])
    high = end
    while low < high:
        middle = (low + high) >> 1
        if column[middle] < j:
            low = middle + 1
        else:
            high = middle
    return float(cost[low]) if low < end and column[low] == j else np.inf


@kernel
def look_up(rows: Rows, first: Ints, second: Ints, into: Floats) -> None:
    for k in range(len(into)):
        into[k] = stored_cost(rows, np.uint64(first[k]), np.uint64(second[k]))


@subroutine
def _highest_gap(gaps: Floats, log2: Ints, first: int, last: int) -> float:
    """The longest tree edge between any cities whose places lie from `first` to `last`."""
    if first == last:
        return -np.inf
    row = log2[np.uint64(last - first)]
    return max(gaps[row, np.uint64(first)], gaps[row, np.uint64(last - (1 << row))])


@subroutine
def _offer(search: Search, i: Index, j: Index, alpha: float) -> float:
    """Put an edge in its city's row unless it is forbidden, and return the row's new limit."""
    alphas, neighbour = search.alpha, search.neighbour
    slot = alphas.shape[1] - 1
    for entry in range(search.forbidden_start[i], search.forbidden_start[i + np.uint64(1)]):
        if search.forbidden[entry] == j:
            return alphas[i, slot]
    while slot > 0 and alphas[i, slot - 1] > alpha:
        alphas[i, slot], neighbour[i, slot] = alphas[i, slot - 1], neighbour[i, slot - 1]
        slot -= 1
    alphas[i, slot], neighbour[i, slot] = alpha, j
    return alphas[i, -1]


@kernel
def summarize_boxes(boxes: Boxes, search: Search) -> None:
    """Give each box its least penalty and its range of places, which bound α from below."""
    _, _, start, least, first, last, _ = boxes
    leaves = len(start) - 1
    for leaf in range(leaves):
        penalty, earliest, latest = np.inf, len(search.place), 0
        for city in range(np.uint64(start[leaf]), np.uint64(start[leaf + 1])):
            penalty = min(penalty, search.penalties[city])
            earliest, latest = min(earliest, search.place[city]), max(latest, search.place[city])
        least[leaves + leaf], first[leaves + leaf], last[leaves + leaf] = penalty, earliest, latest
    for box in range(leaves - 1, 0, -1):
        least[box] = min(least[2 * box], least[2 * box + 1])
        first[box] = min(first[2 * box], first[2 * box + 1])
        last[box] = max(last[2 * box], last[2 * box + 1])


@subroutine
def _within(square: float, room: float, slack: float) -> bool:
    """Whether a distance can be under `room`, given the square of that between the positions."""
    return (room > 0) & (square < (room + slack) ** 2)


@subroutine
def _square_apart(
    low: Floats, high: Floats, box: int, near: Floats, far: Floats, own: Index
) -> float:
    """The squared distance from `box` to the box with corners `near[own]` and `far[own]`."""
    x = max(max(low[box, 0] - far[own, 0], near[own, 0] - high[box, 0]), 0.0)
    y = max(max(low[box, 1] - far[own, 1], near[own, 1] - high[box, 1]), 0.0)
    z = max(max(low[box, 2] - far[own, 2], near[own, 2] - high[box, 2]), 0.0)
    return x * x + y * y + z * z


@kernel
def search_boxes(space: Space, boxes: Boxes, search: Search, begin: Index, end: int) -> None:
    """Price the cities of the leaves from `begin` to `end`. Boxes too far away are skipped.

    A leaf's cities are searched together, from their own box outward.
    """
    norm, rounding, coordinates, position, slack = space
    low, high, start, least_penalty, first_place, last_place, stack = boxes
    penalties, place, gaps, log2 = search.penalties, search.place, search.gaps, search.log2
    limits, one = search.alpha[:, -1], np.uint64(1)
    leaves = np.uint64(len(start) - 1)
    for leaf in range(np.uint64(begin), np.uint64(end)):
        home = around = leaves + leaf
        stop, waiting, widest = np.uint64(start[leaf + one]), 1, np.inf
        stack[0, 0], stack[0, 1] = home, start[leaf]
        while waiting > 0 or around > one:
            if waiting > 0:
                waiting -= 1
                box, first_left = stack[waiting, 0], stack[waiting, 1]
            else:
                box, first_left, around = around ^ one, np.uint64(start[leaf]), around >> one
            earliest, latest, least = first_place[box], last_place[box], least_penalty[box]
            gap = _highest_gap(
                gaps, log2, min(earliest, first_place[home]), max(latest, last_place[home])
            )
            square = _square_apart(low, high, box, low, high, home)
            if not _within(square, widest + gap - least, slack):
                continue
            changed = box == home
            for i in range(first_left, stop):
                own, here, limit = penalties[i], place[i], limits[i]
                gap = _highest_gap(gaps, log2, min(here, earliest), max(here, latest))
                room = limit + gap - own
                square = _square_apart(low, high, box, position, position, i)
                if not _within(square, room - least, slack):
                    continue
                if box < leaves:
                    # The nearer half goes on top, which tightens the limits soonest. The cities
                    # before this one reach neither.
                    left = box + box
                    swap = _square_apart(low, high, left, position, position, i) <= square
                    stack[waiting, 0], stack[waiting, 1] = left + np.uint64(swap), i
                    stack[waiting + 1, 0], stack[waiting + 1, 1] = left + np.uint64(not swap), i
                    waiting += 2
                    break
                x, y, z = position[i, 0], position[i, 1], position[i, 2]
                other = box - leaves
                for j in range(np.uint64(start[other]), np.uint64(start[other + one])):
                    dx, dy, dz = position[j, 0] - x, position[j, 1] - y, position[j, 2] - z
                    square = dx**2 + dy**2 + dz**2
                    if not _within(square, room - penalties[j], slack):
                        continue
                    longest = _highest_gap(gaps, log2, min(here, place[j]), max(here, place[j]))
                    rest = own + penalties[j] - longest
                    if _within(square, limit - rest, slack):
                        alpha = distance(norm, rounding, coordinates, i, j) + rest
                        if alpha < limit:
                            limit, changed = _offer(search, i, j, alpha), True
                            room = limit + gap - own
            if changed:
                widest = -np.inf
                for i in range(np.uint64(start[leaf]), stop):
                    if penalties[i] < np.inf:
                        widest = max(widest, limits[i] - penalties[i])


@kernel
def search_rows(rows: Rows, search: Search, begin: Index, end: int) -> None:
    start, column, cost = rows
    penalties, place, gaps, log2 = search.penalties, search.place, search.gaps, search.log2
    highest = _highest_gap(gaps, log2, place[0] * 0, len(place) - 1)
    full = len(column) == 0
    for i in range(np.uint64(begin), np.uint64(end)):
        own, here, limit = penalties[i], place[i], search.alpha[i, -1]
        first = np.uint64(start[i])
        for entry in range(first, np.uint64(start[i + np.uint64(1)])):
            j = entry - first if full else np.uint64(column[entry])
            penalized = cost[entry] + (own + penalties[j])
            if penalized - highest < limit:
                there = place[j]
                alpha = penalized - _highest_gap(gaps, log2, min(here, there), max(here, there))
                if alpha < limit:
                    limit = _offer(search, i, j, alpha)

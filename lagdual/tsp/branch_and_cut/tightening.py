"""Turning a comb that a fractional tour nearly violates into one that it does violate.

Nodes move in and out of the handle and the teeth, the best move first, even where that gains
nothing. See D. Applegate, R. Bixby, V. Chvátal and W. Cook, "The traveling salesman problem: a
computational study", chapter 10.
"""

from collections.abc import Iterable, Iterator

import numpy as np

from lagdual.core.arrays import Floats, Index, Ints
from lagdual.core.budget import charge
from lagdual.core.jit import inlined, kernel
from lagdual.tsp.branch_and_cut.adjacency import Adjacency
from lagdual.tsp.branch_and_cut.inequalities import Inequality, inequality, joined
from lagdual.tsp.branch_and_cut.separation import VIOLATED, Support

_PATIENCE = 25  # moves without a gain
_COMB_WORK = 4e-5
# The rows of the kernel's table. A node's region is twice its tooth's number, plus 1 in the handle.
_REGION, _STATUS, _BORDER, _MOVED, _ORIGIN, _SIZE, _TARGET = range(7)
# A node on the border has its best move either known, or to be found. One that has moved is locked.
_UNKNOWN, _KNOWN, _LOCKED = 1, 2, 3


@inlined
def _coefficient(first: int, second: int) -> int:
    """Of an edge between two regions: how many of the comb's sets it leaves."""
    teeth = (first > 1) + (second > 1) if first >> 1 != second >> 1 else 0
    return ((first ^ second) & 1) + teeth


@inlined
def _weight(graph: Adjacency, x: Floats, region: Ints, node: Index, own: Index) -> float:
    """What a node's edges would add to the comb's left-hand side, if it were in this region."""
    total = 0.0
    for k in range(graph.start[node], graph.start[node + 1]):
        total += x[graph.arc[k] >> 1] * _coefficient(own, region[graph.head[k]])
    return total


@inlined
def _best_move(graph: Adjacency, x: Floats, region: Ints, node: Index) -> tuple[float, int]:
    """The least rise from taking on a neighbour's tooth, handle or both, and that region."""
    own, least, target = region[node], np.inf, 0
    for k in range(graph.start[node], graph.start[node + 1]):
        differs = own ^ region[graph.head[k]]
        for part in (differs, differs & 1, differs & ~1):
            weight = _weight(graph, x, region, node, own ^ part) if part else np.inf
            least, target = (weight, own ^ part) if weight < least else (least, target)
    return least - _weight(graph, x, region, node, own), target


@inlined
def _read(code: Ints, region: Ints, size: Ints) -> bool:
    """Find each node's region. False unless the teeth are disjoint, and cross the handle."""
    place = 1
    for number in range(code[0]):
        for node in code[place + 1 : place + 1 + code[place]]:
            if region[node] > 1:
                return False
            region[node] += 2 * number if number else 1
        place += 1 + code[place]
    for own in region:
        size[own] += 1
    is_comb = True
    for own in range(2, 2 * code[0]):
        is_comb &= size[own] > 0
    return is_comb


@kernel
def _tighten(code: Ints, graph: Adjacency, x: Floats, table: Ints, rise: Floats) -> float:
    """Returns the least slack that it reaches, and leaves that comb's regions in the table."""
    nodes, region, status = len(graph.start) - 1, table[_REGION], table[_STATUS]
    border, moved, origin, size = table[_BORDER], table[_MOVED], table[_ORIGIN], table[_SIZE]
    if not _read(code, region[:nodes], size):
        return np.inf
    slack, listed, moves, kept = 2.0 - 3.0 * code[0], 0, 0, 0
    for node in range(nodes):
        weight = _weight(graph, x, region, node, region[node])
        if weight > 0:
            slack, border[listed], status[node], listed = (
                slack + weight / 2,
                node,
                _UNKNOWN,
                listed + 1,
            )
    least = slack
    while moves - kept < _PATIENCE:
        best, chosen = np.inf, -1
        for node in border[:listed]:
            own = region[node]
            if status[node] == _UNKNOWN:
                status[node] = _KNOWN
                rise[node], table[_TARGET, node] = _best_move(graph, x, region, node)
            # Among equals, it follows the latest move along its path.
            if rise[node] <= best and (own < 2 or size[own] > 1):
                best, chosen = rise[node], node
        if best > 1:
            break
        moved[moves], origin[moves], moves = chosen, region[chosen], moves + 1
        size[region[chosen]] -= 1
        region[chosen], slack = table[_TARGET, chosen], slack + best
        size[region[chosen]] += 1
        status[chosen], rise[chosen] = _LOCKED, np.inf
        for k in range(graph.start[chosen], graph.start[chosen + 1]):
            other = graph.head[k]
            if not status[other]:
                border[listed], listed = other, listed + 1
            status[other] = _LOCKED if status[other] == _LOCKED else _UNKNOWN
        if slack < least - 1e-9:
            least, kept = slack, moves
    for move in range(kept, moves):
        region[moved[move]] = origin[move]
    return least


def tightened(inequalities: Iterable[Inequality], support: Support) -> Iterator[Inequality]:
    """The violated combs that these lead to."""
    nodes, rise = support.count, np.empty(support.count)
    for each in inequalities:
        if (sets := int((code := joined([each]))[0])) == 1:
            continue
        table = np.zeros((7, max(nodes, 2 * sets)), np.int64)
        charge(_COMB_WORK + 2e-8 * nodes)
        if _tighten(code, support.graph, support.x, table, rise) < -VIOLATED:
            region = table[_REGION, :nodes]
            teeth = (np.flatnonzero(region >> 1 == tooth) for tooth in range(1, sets))
            yield inequality([np.flatnonzero(region & 1), *teeth], nodes)

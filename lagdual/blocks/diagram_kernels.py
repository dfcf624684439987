"""The compiled loops that build, restrict and search a decision diagram."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.jit import kernel

DEAD = -1
"""In place of a node from which no path reaches the terminal."""


class Graph(NamedTuple):
    """Nodes in an order in which every arc leads to an earlier one. Node 0 is the terminal.

    Each node decides the variable of its level, and each of its arcs gives that variable a value.
    The variables of the levels that an arc passes over are zero.
    """

    level: Ints
    first_arc: Ints
    child: Ints
    value: Floats


class Levels(NamedTuple):
    """The variables in their order, and each one's entries in the rows."""

    lower: Floats
    values: Ints
    """How many each variable can take."""
    first_entry: Ints
    slot: Ints
    """By entry: the place in a state of its row's partial sum."""
    coefficient: Floats
    least: Floats
    """By entry: the partial sum after it must lie between `least` and `most`."""
    most: Floats
    safe_from: Floats
    """By entry: between `safe_from` and `safe_to`, the later variables cannot violate the row."""
    safe_to: Floats
    safe_sum: Floats
    """By entry: the one sum that stands for all those."""


@kernel
def expand(
    levels: Levels, states: Floats, table: Ints, child: Ints, width: Ints, most_operations: int
) -> int:
    """Top down: each level's distinct states, and for each state and value the state that follows.

    Returns the operations made, negated if the arrays or the operations did not suffice.
    """
    slots, old, arc, operations = states.shape[2], 0, 0, 1
    width[0] = 1
    for slot in range(slots):
        states[0, 0, slot] = 0.0
    for level in range(len(levels.lower)):
        count, arcs, size = 0, width[level] * levels.values[level], 4
        first, last = levels.first_entry[level], levels.first_entry[level + 1]
        operations += arcs * (8 + slots + last - first)
        if arc + arcs > len(child) or operations > most_operations:
            return -operations
        while size < 2 * min(arcs, states.shape[1]):
            size *= 2
        for place in range(size):
            table[place] = DEAD
        for node in range(width[level]):
            for step in range(levels.values[level]):
                if count == states.shape[1]:
                    return -operations
                state, is_feasible = states[1 - old, count], True
                for slot in range(slots):
                    state[slot] = states[old, node, slot]
                for entry in range(first, last):
                    total = state[levels.slot[entry]]
                    total += levels.coefficient[entry] * (levels.lower[level] + step)
                    is_feasible &= levels.least[entry] <= total <= levels.most[entry]
                    is_safe = levels.safe_from[entry] <= total <= levels.safe_to[entry]
                    state[levels.slot[entry]] = levels.safe_sum[entry] if is_safe else total
                child[arc], arc = DEAD, arc + 1
                if not is_feasible:
                    continue
                mark = 0.0
                for slot in range(slots):
                    mark += state[slot] * (0.6180339887 + 0.7548776662 * slot * (slot + 1.3247179))
                place = int((mark - np.floor(mark)) * size) & (size - 1)
                while table[place] != DEAD:
                    is_same = True
                    for slot in range(slots):
                        is_same &= states[1 - old, table[place], slot] == state[slot]
                    if is_same:
                        break
                    place, operations = (place + 1) & (size - 1), operations + slots
                if table[place] == DEAD:
                    table[place], count = count, count + 1
                child[arc - 1] = table[place]
            if operations > most_operations:
                return -operations
        width[level + 1], old = count, 1 - old
    return operations


@kernel
def reduce(levels: Levels, child: Ints, width: Ints, table: Ints, node_of: Ints, out: Graph) -> int:
    """Bottom up: merge the states that have the same arcs, and drop the dead ends.

    A state whose only arc has the value zero needs no node. Returns the root, or `DEAD`.
    """
    depth, nodes, end, old = len(levels.lower), 1, 0, 0
    for level in range(depth):
        end += width[level] * levels.values[level]
    node_of[0, 0], out.level[0], out.first_arc[0], out.first_arc[1] = 0, depth, 0, 0
    for level in range(depth - 1, -1, -1):
        values, size = levels.values[level], 4
        end -= width[level] * values
        while size < 2 * width[level]:
            size *= 2
        for place in range(size):
            table[place] = DEAD
        for state in range(width[level]):
            first = arc = out.first_arc[nodes]
            mark = 0
            for step in range(values):
                below = child[end + state * values + step]
                if below != DEAD and node_of[old, below] != DEAD:
                    out.child[arc], out.value[arc] = node_of[old, below], levels.lower[level] + step
                    mark = (mark * 31 + node_of[old, below] * 7919 + step) & 0x3FFFFFFF
                    arc += 1
            if arc == first or (arc == first + 1 and out.value[first] == 0.0):
                node_of[1 - old, state] = DEAD if arc == first else out.child[first]
                continue
            place = (mark * 40503 >> 8) & (size - 1)
            while table[place] != DEAD:
                other = out.first_arc[table[place]]
                is_same = out.first_arc[table[place] + 1] - other == arc - first
                for k in range(arc - first if is_same else 0):
                    is_same &= out.child[other + k] == out.child[first + k]
                    is_same &= out.value[other + k] == out.value[first + k]
                if is_same:
                    break
                place = (place + 1) & (size - 1)
            if table[place] == DEAD:
                table[place], out.level[nodes], out.first_arc[nodes + 1] = nodes, level, arc
                nodes += 1
            node_of[1 - old, state] = table[place]
        old = 1 - old
    return node_of[old, 0]


@kernel
def compile_each(
    levels: Levels,
    first_level: Ints,
    work: tuple[Floats, Ints, Ints, Ints, Ints],
    most_operations: int,
    out: Graph,
    places: Ints,
) -> int:
    """Compile blocks whose levels lie end to end, while `out` has room. Returns the operations.

    A block's row of `places` gets its first node, its first arc and its number of nodes.
    """
    states, table, child, width, node_of = work
    node = arc = operations = 0
    for block in range(len(places)):
        if arc + len(child) >= len(out.child) or node + len(child) + 3 >= len(out.level):
            break
        low, high = first_level[block], first_level[block + 1]
        own = Levels(
            levels.lower[low:high],
            levels.values[low:high],
            levels.first_entry[low : high + 1],
            levels.slot,
            levels.coefficient,
            levels.least,
            levels.most,
            levels.safe_from,
            levels.safe_to,
            levels.safe_sum,
        )
        made = expand(own, states, table, child, width, most_operations)
        operations += abs(made)
        if made > 0:
            graph = Graph(out.level[node:], out.first_arc[node:], out.child[arc:], out.value[arc:])
            count = reduce(own, child, width, table, node_of, graph) + 1
            places[block, 0], places[block, 1], places[block, 2] = node, arc, count
            node, arc = node + count + 1, arc + graph.first_arc[count]
    return operations


@kernel
def restrict(
    graph: Graph, lower: Floats, upper: Floats, forced: Ints, node_of: Ints, out: Graph
) -> int:
    """Keep the paths within new bounds, by level. Returns the new root, or `DEAD`.

    `forced` counts the earlier levels whose variable cannot be zero, which no arc may pass over.
    A variable that is fixed needs no node any more.
    """
    root = len(graph.level) - 1
    for node in range(root):
        node_of[node] = DEAD
    node_of[root] = DEAD if forced[graph.level[root]] else 0
    for node in range(root, 0, -1):  # Mark with 0 what the root can still reach.
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            level, child = graph.level[node], graph.child[arc]
            is_within = lower[level] <= graph.value[arc] <= upper[level]
            if node_of[node] == 0 and is_within and forced[graph.level[child]] == forced[level + 1]:
                node_of[child] = 0
    out.level[0], out.first_arc[0], out.first_arc[1], nodes = graph.level[0], 0, 0, 1
    for node in range(1, root + 1):
        if node_of[node] == DEAD:
            continue
        level = graph.level[node]
        first = last = out.first_arc[nodes]
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            child = graph.child[arc]
            is_within = lower[level] <= graph.value[arc] <= upper[level] and node_of[child] != DEAD
            if is_within and forced[graph.level[child]] == forced[level + 1]:
                out.child[last], out.value[last], last = node_of[child], graph.value[arc], last + 1
        if last == first:
            node_of[node] = DEAD
        elif lower[level] == upper[level] or (last == first + 1 and out.value[first] == 0.0):
            node_of[node] = out.child[first]
        else:
            node_of[node], out.level[nodes], out.first_arc[nodes + 1] = nodes, level, last
            nodes += 1
    return node_of[root]


@kernel
def shortest_paths(
    graph: Graph, roots: Ints, cost: Floats, below: Floats, taken: Ints, x: Floats
) -> None:
    """Each root's cheapest path, into x, which is zero on entry. Costs and x are by level.

    `below` gets the cost from each node to the terminal.
    """
    for node in range(len(graph.level)):
        first, last = graph.first_arc[node], graph.first_arc[node + 1]
        least, best, price = (np.inf if last > first else 0.0), DEAD, cost[graph.level[node]]
        for arc in range(first, last):
            total = price * graph.value[arc] + below[graph.child[arc]]
            if total < least:
                least, best = total, arc
        below[node], taken[node] = least, best
    for node in roots:
        while taken[node] != DEAD:
            x[graph.level[node]] = graph.value[taken[node]]
            node = graph.child[taken[node]]


@kernel
def costs_of_change(
    graph: Graph,
    cost: Floats,
    below: Floats,
    x: Floats,
    next_used: Ints,
    above: Floats,
    change: Floats,
) -> None:
    """By level: how much dearer the cheapest path is on which its variable differs from x.

    `above` gets the cost of reaching each node, less its root's `below`; it comes with that for
    the roots, and otherwise infinite. `next_used` is the first level from each on where x is not 0.
    """
    for node in range(len(graph.level) - 1, -1, -1):
        level = graph.level[node]
        for arc in range(graph.first_arc[node], graph.first_arc[node + 1]):
            child = graph.child[arc]
            reached = above[node] + cost[level] * graph.value[arc]
            above[child], extra = min(above[child], reached), reached + below[child]
            if graph.value[arc] != x[level]:
                change[level] = min(change[level], extra)
            passed = next_used[level + 1]
            while passed < graph.level[child]:
                change[passed], passed = min(change[passed], extra), next_used[passed + 1]

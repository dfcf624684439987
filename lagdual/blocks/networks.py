"""Reading balance rows as a network: each row's scale, and an order in which flow runs forward."""

import numpy as np

from lagdual.core.arrays import Floats, Ints, group_by, starts_from_counts
from lagdual.core.jit import kernel


def row_factors(row: Ints, column: Ints, entry: Floats, rows: int) -> Floats:
    """Factors under which the two entries of a column cancel, for the columns of a spanning tree.

    The entries come in order of row, and no column has more than two.
    """
    by_column = np.argsort(column, kind="stable")
    paired = np.flatnonzero(np.diff(column[by_column]) == 0)
    one, other = by_column[paired], by_column[paired + 1]
    mate, factor = np.arange(len(row)), np.zeros(rows)
    mate[one], mate[other] = other, one
    first_entry = starts_from_counts(np.bincount(row, minlength=rows))
    _spread_factors(first_entry, row[mate], -entry / entry[mate], factor, np.empty(rows, np.int64))
    return factor


def in_order_of_flow(tail: Ints, head: Ints, roots: Ints, nodes: int) -> Ints:
    """The `roots`, which include the ends of all arcs, in topological order if there is one."""
    by_tail, first_arc = group_by(tail, nodes)
    finished, stack = np.empty((2, len(roots)), np.int64)
    _depth_first(first_arc, head[by_tail], roots, finished, stack, np.full(nodes, -1, np.int64))
    return finished[::-1]


@kernel
def _spread_factors(
    first: Ints, neighbour: Ints, relative: Floats, factor: Floats, stack: Ints
) -> None:
    """Give each component's first row 1, and the others what a spanning tree's entries demand."""
    for root in range(len(factor)):
        if factor[root] != 0.0:
            continue
        factor[root], stack[0], depth = 1.0, root, 1
        while depth:
            depth -= 1
            row = stack[depth]
            for entry in range(first[row], first[row + 1]):
                other = neighbour[entry]
                if factor[other] == 0.0:
                    factor[other], stack[depth] = factor[row] * relative[entry], other
                    depth += 1


@kernel
def _depth_first(
    first_arc: Ints, head: Ints, roots: Ints, finished: Ints, stack: Ints, next_arc: Ints
) -> None:
    """List the nodes in depth-first post-order. `next_arc` is -1 for a node not yet seen."""
    done = 0
    for root in roots:
        if next_arc[root] >= 0:
            continue
        stack[0], next_arc[root], depth = root, first_arc[root], 1
        while depth:
            node = stack[depth - 1]
            if next_arc[node] == first_arc[node + 1]:
                finished[done] = node
                done, depth = done + 1, depth - 1
                continue
            child = head[next_arc[node]]
            next_arc[node] += 1
            if next_arc[child] < 0:
                stack[depth], next_arc[child] = child, first_arc[child]
                depth += 1

"""Subtour and comb inequalities as sets of nodes, from which any edge's coefficient follows.

With δ(S) for the edges that leave a set S, every tour satisfies

    x(δ(S)) >= 2                              for a proper subset S, and
    x(δ(H)) + Σ x(δ(Tᵢ)) >= 3t + 1            for a handle H and an odd number t of teeth Tᵢ.

Each tooth has nodes in and out of H, and no edge of δ(H) lies within two teeth. A blossom is a comb
whose teeth are edges. See M. Grötschel and M. W. Padberg, "On the symmetric travelling salesman
problem".
"""

from collections.abc import Iterable, Sequence

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats, Ints
from lagdual.core.budget import charge
from lagdual.core.jit import kernel
from lagdual.tsp.branch_and_cut.adjacency import Adjacency

type Inequality = bytes
"""32-bit integers: the number of sets, and then each one's size and nodes. Equal ones are equal."""

# A set of up to this many nodes is written by the edges within it, which are fewer than δ(S).
_SMALL = 8
# The coefficients are made for so many bytes of inequalities, times the mean degree, at a time.
_BATCH = 16_000_000
_VISIT_WORK = 3e-9


def inequality(sets: Sequence[Ints], nodes: int) -> Inequality:
    """A subtour inequality for one set, and otherwise a comb whose first set is the handle."""
    packed = []
    for own in sets:
        own = np.sort(own)
        own = np.delete(np.arange(nodes), own) if 2 * len(own) > nodes else own
        packed.append(np.uint32(len(own)).tobytes() + own.astype(np.uint32).tobytes())
    return b"".join([np.uint32(len(sets)).tobytes(), packed[0], *sorted(packed[1:])])


def joined(inequalities: Iterable[Inequality]) -> Ints:
    return np.frombuffer(b"".join(inequalities), np.uint32)


@kernel
def _write_rows(
    code: Ints, graph: Adjacency, mark: Ints, start: Ints, edge: Ints, entry: Floats, limit: Floats
) -> None:
    """Write each row, as far as there is room. An edge may be in it more than once."""
    place = filled = 0
    for row in range(len(limit)):
        sets = np.int64(code[place])
        place += 1
        limit[row] = -1.0 if sets == 1 else 1.0 - 1.5 * sets
        for _ in range(sets):
            members = code[place + 1 : place + 1 + code[place]]
            place += 1 + len(members)
            is_small = len(members) <= _SMALL
            limit[row] += len(members) * is_small
            for node in members:
                mark[node] = place
            for node in members:
                for k in range(graph.start[node], graph.start[node + 1]):
                    is_within = mark[graph.head[k]] == place
                    if is_within == is_small and not (is_small and graph.head[k] < node):
                        if filled < len(edge):
                            edge[filled], entry[filled] = (
                                graph.arc[k] >> 1,
                                1.0 if is_small else -0.5,
                            )
                        filled += 1
        start[row + 1] = filled


def as_rows(inequalities: Sequence[Inequality], graph: Adjacency) -> tuple[sp.csr_array, Floats]:
    """The inequalities as A x <= b on the graph's edges, for an x whose degrees are 2."""
    code, nodes, count = joined(inequalities), len(graph.start) - 1, len(inequalities)
    start, limit = np.zeros(count + 1, np.int32), np.empty(count)
    visits = len(code) * len(graph.arc) // nodes
    room = visits // 2
    while True:
        edge, entry = np.empty(room, np.int32), np.empty(room)
        _write_rows(code, graph, np.zeros(nodes, np.int64), start, edge, entry, limit)
        charge(_VISIT_WORK * visits)
        if (room := int(start[-1])) <= len(edge):
            shape = count, len(graph.arc) // 2
            return sp.csr_array((entry[:room], edge[:room], start), shape), limit


def weighted_sum(
    inequalities: Sequence[Inequality], weights: Floats, graph: Adjacency
) -> tuple[Floats, Floats]:
    """`weights @ A`, and the terms of `weights @ b`. A is never held whole."""
    total, limits = np.zeros(len(graph.arc) // 2), np.zeros(len(weights))
    sizes = np.cumsum([len(each) for each in inequalities]) * len(graph.arc) / len(graph.start)
    for batch in np.split(np.arange(len(weights)), np.flatnonzero(np.diff(sizes // _BATCH)) + 1):
        rows, limits[batch] = as_rows([inequalities[k] for k in batch.tolist()], graph)
        total += weights[batch] @ rows
    return total, weights * limits

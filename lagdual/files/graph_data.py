"""An undirected graph as plain data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from lagdual.core.arrays import Floats, Ints, sums_by

MOST_NODES = 1_000_000
END_COLUMNS = (
    ("source", "target"),
    ("from", "to"),
    ("src", "dst"),
    ("tail", "head"),
    ("start", "end"),
    ("node1", "node2"),
    ("node_1", "node_2"),
    ("node 1", "node 2"),
    ("origin", "destination"),
)


@dataclass(frozen=True)
class GraphData:
    """A simple undirected graph. Each edge occurs once, with `first < second`."""

    labels: Sequence[Hashable]
    first: Ints
    second: Ints
    weight: Floats
    node_weights: Floats | None = None
    notes: tuple[str, ...] = ()


def simple_graph(
    labels: Sequence[Hashable], ends: Ints, weight: Floats | None, *, parallel: bool = False
) -> GraphData:
    """Drop loops, and merge the edges between the same nodes.

    A list that has every edge in both directions counts each once, and so does one with no weights.
    Otherwise, or if repeats are known to be `parallel` edges, their weights add up.
    """
    first, second = ends.reshape(-1, 2).T
    count, notes, proper = len(labels), [], first != second
    if not proper.all():
        notes.append(f"Loops are ignored: {np.count_nonzero(~proper):,}.")
    first, second = first[proper].astype(np.int64), second[proper].astype(np.int64)
    pairs = np.minimum(first, second) * count + np.maximum(first, second)
    keys, edge = np.unique(pairs, return_inverse=True)
    values = np.ones(len(edge)) if weight is None else weight[proper]
    forward = sums_by(edge, values * (first < second), len(keys))
    backward = sums_by(edge, values * (first > second), len(keys))
    repeats, total = len(edge) - len(keys), forward + backward
    if repeats and not parallel:
        if repeats >= len(keys) and np.array_equal(forward, backward):
            total = forward
            notes.append("Each edge is listed in both directions, and counts once.")
        elif weight is None:
            notes.append(f"Repeats of an edge are ignored: {repeats:,}.")
        else:
            notes.append(f"Repeats of an edge add to its weight: {repeats:,}.")
        total = np.ones(len(keys)) if weight is None else total
    return GraphData(labels, keys // max(count, 1), keys % max(count, 1), total, None, tuple(notes))

"""A cut from a semidefinite solution: Goemans and Williamson's hyperplanes, then local search."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.jit import kernel
from lagdual.files.graph_data import GraphData

# The number of hyperplanes is `_EFFORT` divided by the graph's size, kept within `_TRIALS`.
_EFFORT, _TRIALS = 2_000_000, (8, 100)
_MOST_PASSES = 100


class Cut(NamedTuple):
    weight: float
    side: Flags
    """Whether each node is on the side of the first."""


@kernel
def _improve(start: Ints, index: Ints, weight: Floats, side: Floats, gain: Floats) -> None:
    """Local search: flip single nodes. Flips that gain 0 are made too, to cross plateaus."""
    idle = 0
    for _ in range(_MOST_PASSES):
        idle += 1
        for node in range(len(side)):
            if gain[node] < 0:
                continue
            if gain[node] > 0:
                idle = 0
            side[node], gain[node] = -side[node], -gain[node]
            for entry in range(start[node], start[node + 1]):
                gain[index[entry]] += 2 * weight[entry] * side[node] * side[index[entry]]
        if idle >= 3:
            return


def best_cut(graph: GraphData, factor: Floats, seed: int) -> Cut:
    """The heaviest cut found by rounding F with random hyperplanes and improving each result."""
    nodes, random = len(graph.labels), np.random.default_rng(seed)
    upper = sp.csr_array((graph.weight, (graph.first, graph.second)), (nodes, nodes))
    matrix = sp.csr_array(upper + upper.T)
    best, least = np.ones(nodes), math.fsum(matrix.data)  # The empty cut is a cut too.
    for _ in range(np.clip(_EFFORT // (matrix.nnz + nodes), *_TRIALS)):
        side = np.where(factor @ random.standard_normal(factor.shape[1]) < 0, -1.0, 1.0)
        _improve(matrix.indptr, matrix.indices, matrix.data, side, side * (matrix @ side))
        if (uncut := float(side @ (matrix @ side))) < least:
            best, least = side, uncut
    crossing = best[graph.first] != best[graph.second]
    return Cut(math.fsum(graph.weight[crossing]), best == best[0])

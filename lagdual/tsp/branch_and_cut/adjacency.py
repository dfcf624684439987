"""A list of edges, indexed by node for the kernels."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Ints, group_by


class Adjacency(NamedTuple):
    """Edge e has the arcs 2e and 2e + 1. Those that leave a node lie between two of `start`."""

    start: Ints
    arc: Ints
    head: Ints

    @classmethod
    def of(cls, ends: Ints, nodes: int) -> Adjacency:
        tails = ends.ravel()
        arcs, start = group_by(tails, nodes)
        return cls(
            start.astype(np.uint32), arcs.astype(np.uint32), tails[arcs ^ 1].astype(np.uint32)
        )

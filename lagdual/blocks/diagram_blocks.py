"""Pricing on decision diagrams: the shortest paths of all such blocks, in one compiled call."""

import numpy as np

from lagdual.blocks import diagram_kernels as kernels
from lagdual.blocks.diagram import Diagram
from lagdual.blocks.diagram_kernels import Graph
from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Floats, Ints, starts_from_counts
from lagdual.core.budget import charge

_ARC_WORK = 2.5e-9


class DiagramBlocks:
    """A `BlockSolver`. The diagrams lie end to end, each with one more level for its terminal."""

    def __init__(self, blocks: Ints, diagrams: list[Diagram]) -> None:
        self.blocks, graphs = blocks, [each.graph for each in diagrams]
        levels, nodes, arcs = (
            starts_from_counts(np.array(counts))
            for counts in (
                [len(each.columns) + 1 for each in diagrams],
                [len(each.level) for each in graphs],
                [len(each.child) for each in graphs],
            )
        )
        first_arcs = [each.first_arc[:-1] + arcs[k] for k, each in enumerate(graphs)]
        self.graph = Graph(
            np.concatenate([g.level + levels[k] for k, g in enumerate(graphs)]).astype(np.int32),
            np.concatenate([*first_arcs, arcs[-1:]]).astype(np.int32),
            np.concatenate([g.child + nodes[k] for k, g in enumerate(graphs)]).astype(np.int32),
            np.concatenate([each.value for each in graphs]),
        )
        self.roots = nodes[1:] - 1
        column = np.concatenate([np.append(each.columns, -1) for each in diagrams])
        self._levels, self.columns = np.flatnonzero(column >= 0), column[column >= 0]
        self._cost, self._x = np.zeros((2, len(column)))
        self._below, self._taken = np.empty(nodes[-1]), np.empty(nodes[-1], np.int32)

    def solve(self, pricing: PricingRound) -> None:
        pricing.x[self.columns] = self._shortest_paths(pricing.cost)
        pricing.solved[self.blocks] = True

    def costs_of_change(self, cost: Floats) -> Floats:
        """For each of `columns`: the least extra cost of a solution in which it has another value.

        A forward and a backward pass give these reduced costs for all variables at once.
        """
        self._shortest_paths(cost)
        levels = np.arange(len(self._x))
        used = np.where(self._x != 0, levels, len(levels))
        next_used = np.append(np.minimum.accumulate(used[::-1])[::-1], len(levels))
        above, change = np.full(len(self._below), np.inf), np.full(len(levels), np.inf)
        above[self.roots] = -self._below[self.roots]
        kernels.costs_of_change(
            self.graph, self._cost, self._below, self._x, next_used, above, change
        )
        charge(3 * _ARC_WORK * len(self.graph.child))
        return change[self._levels]

    def _shortest_paths(self, cost: Floats) -> Floats:
        self._cost[self._levels], self._x[:] = cost[self.columns], 0.0
        kernels.shortest_paths(
            self.graph, self.roots, self._cost, self._below, self._taken, self._x
        )
        charge(_ARC_WORK * len(self.graph.child))
        return self._x[self._levels]

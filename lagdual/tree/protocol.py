"""What an application gives the tree: a node solver, and perhaps a rule and a heuristic."""

from collections.abc import Callable
from typing import Protocol

from lagdual.tree.node import Choice, FractionalPoint, Node


class NodeSolver[Solved](Protocol):
    """Bounds the nodes of one search. It offers any solution that it meets to the incumbent.

    `Solved` is its own record of a node that it has solved.
    """

    def solve(self, node: Node, cutoff: float) -> tuple[float, Solved | None]:
        """A proven lower bound on the node, and None if there is nothing left to branch on.

        It may stop once the bound reaches `cutoff`. A limit of the run raises `Terminated`. A node
        whose integers are all fixed must be settled, since the tree would only hand it back.
        """

    def fractional_point(self, solved: Solved, cutoff: float) -> FractionalPoint:
        """The relaxation's solution, with the fixings that the cutoff allows."""


type BranchingRule[Solved] = Callable[[Solved, FractionalPoint], Choice | None]
"""Chooses where to branch. None leaves the choice to the pseudo-costs."""

type NodeHeuristic[Solved] = Callable[[Solved, bool], None]
"""Looks for solutions in a node that is about to be split, given whether the pass has a target."""

"""Bounding a node of the tree: solve the LP, add inequalities and edges, and repeat."""

import math
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.run import Run
from lagdual.engine.driver import stop_at_limit
from lagdual.tree.node import Bounds, FractionalPoint, Node
from lagdual.tsp.branch_and_cut.cut_pool import CutPool, most_violated
from lagdual.tsp.branch_and_cut.inequalities import Inequality
from lagdual.tsp.branch_and_cut.relaxation import Proof, Relaxation
from lagdual.tsp.branch_and_cut.separation import ZERO, Support, combs, subtours
from lagdual.tsp.branch_and_cut.tightening import tightened

# A node's cutting ends when so many rounds have together closed less than this fraction of its gap.
_NODE_TAILING = 2, 0.1
# A round adds at most this many rows, and one more for so many nodes. It looks for twice as many.
_FEWEST_ROWS, _NODES_PER_ROW = 60, 10


class SolvedNode(NamedTuple):
    """Its bounds on the edges, the LP's solution, and what the duals prove."""

    lower: Floats
    upper: Floats
    x: Floats
    proof: Proof


class CuttingPlanes:
    """The `NodeSolver`. `offer` takes the edges of each tour that an LP gives."""

    def __init__(
        self, relaxation: Relaxation, run: Run, offer: Callable[[Ints], None], is_directed: bool
    ) -> None:
        self.is_directed = is_directed
        self.relaxation, self.run, self.offer = relaxation, run, offer
        self.pool = CutPool(relaxation.nodes)
        self._random = np.random.default_rng(0)

    def solve(self, node: Node, cutoff: float) -> tuple[float, SolvedNode | None]:
        relaxation = self.relaxation
        lower = relaxation.edges.is_forced.astype(np.float64)
        upper = np.ones(len(lower))
        for decision in node.decisions:
            assert isinstance(decision, Bounds)
            lower[decision.variables], upper[decision.variables] = decision.lower, decision.upper
        relaxation.restrict(lower, upper)
        return self.cut(cutoff, *_NODE_TAILING)

    def cut(
        self, cutoff: float, rounds: int, fraction: float, most: float = math.inf
    ) -> tuple[float, SolvedNode | None]:
        """Add inequalities until they tail off, or for the `most` rounds, and prove a bound.

        Subtours are always cut off, so an integral solution is a tour.
        """
        relaxation, values = self.relaxation, list[float]()
        while True:
            stop_at_limit(self.run)
            self.run.calls += 1
            if (optimum := relaxation.solve(self.run.time_left)) is None:
                return math.inf, None
            value, x = optimum
            values.append(value)
            is_used = x > ZERO
            ends = relaxation.edges.ends[relaxation.columns[is_used]]
            is_integral = bool((x[is_used] > 0.9).all())
            gap = min(cutoff - value, relaxation.widest_gap)
            is_tailing = len(values) > rounds and value - values[-1 - rounds] < fraction * gap
            support = Support(ends, x[is_used], np.arange(relaxation.nodes))
            found = list(dict.fromkeys(subtours(support, self._random)))
            if not (is_integral or value >= cutoff or is_tailing or len(values) > most):
                found = self._separate(support, found)
            if found and (is_integral or value < cutoff):
                self.pool.keep(found)
                relaxation.add_rows(found)
                continue
            if is_integral:
                self.offer(ends)
            proof = relaxation.prove()
            if proof.bound >= cutoff or not relaxation.add_priced(proof):
                break
        if is_integral or proof.bound >= cutoff:
            return proof.bound, None
        whole = np.zeros(len(relaxation.lower))
        whole[relaxation.columns] = x
        return proof.bound, SolvedNode(relaxation.lower, relaxation.upper, whole, proof)

    def fractional_point(self, solved: SolvedNode, cutoff: float) -> FractionalPoint:
        """An edge is fixed where its other value would lift the bound to the cutoff."""
        lower, upper, x, (bound, reduced) = solved
        is_free = lower < upper
        is_fixed = is_free & (bound + np.abs(reduced) >= cutoff)
        values = (reduced[is_fixed] < 0).astype(np.float64)
        fixings = Bounds(np.flatnonzero(is_fixed), values, values) if len(values) else None
        free = np.flatnonzero(is_free & ~is_fixed)
        zeros = np.zeros(len(free))
        return FractionalPoint(free, x[free], zeros, zeros + 1, zeros == 0, fixings)

    def _separate(self, support: Support, known: list[Inequality]) -> list[Inequality]:
        """The most violated inequalities. The cheaper ways to find them come first."""
        most = _FEWEST_ROWS + support.count // _NODES_PER_ROW
        found = dict.fromkeys(known + self.pool.violated(support, most))
        tries = chain(
            [tightened(self.relaxation.rows, support)],
            combs(support, self._random, self.is_directed),
        )
        while len(found) < 2 * most and (more := next(tries, None)) is not None:
            found |= dict.fromkeys(more)
        return most_violated(list(found), support, most) or known

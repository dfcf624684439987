"""The one tree of a Benders run with integers."""

import math

from lagdual.benders.cutting_planes import REPEATING
from lagdual.benders.heuristics import Heuristics
from lagdual.benders.node_solver import BendersNodeSolver, SolvedNode
from lagdual.benders.stopping import BendersStopping
from lagdual.core.status import EMPTY_DOMAIN, GAP_CLOSED, INTERRUPTED, Termination
from lagdual.engine.driver import stop_at_limit
from lagdual.tree import saving
from lagdual.tree.node import FractionalPoint, Split
from lagdual.tree.pseudocosts import PseudoCosts
from lagdual.tree.reliability import ReliabilityBranching
from lagdual.tree.search import Tree

_PLUNGE = 0.25


class Search:
    """It goes on from the solved relaxation, with its cuts."""

    def __init__(self, rule: BendersStopping) -> None:
        self.rule, self.run, self.incumbent = rule, rule.run, rule.cost.incumbent
        self.solver = BendersNodeSolver(rule)
        self.heuristics = Heuristics(self.solver)
        self.branching = ReliabilityBranching(PseudoCosts(len(rule.centre)), self.run.budget)

    def solve(self) -> Termination:
        rule, run, incumbent = self.rule, self.run, self.incumbent
        rule.prove(rule.centre, run.deadline)
        self.heuristics.at_start()
        self.solver.tighten_root()
        tree = rule.tree = Tree(
            self.solver,
            None,
            rule.bound,
            incumbent,
            self.branching.pseudocosts,
            is_depth_first=False,
            plunge=0.0 if rule.cost.problem.has_integer_recourse else _PLUNGE,
            rule=self._split,
            heuristic=self.heuristics.at_node,
        )
        if (checkpoint := run.checkpoint) is not None and rule.cost.problem.is_linear:
            if rule.is_resumed and (state := checkpoint.saved("benders tree")) is not None:
                saving.restore(tree, state)
            checkpoint.keep("benders tree", lambda: saving.tree_state(tree))
        for _ in tree.search():
            # Finding the bound takes a pass over the open nodes.
            if tree.nodes % (1 + len(tree.open_nodes) // 100) == 0:
                rule.update_bound()
                if rule.is_closed:
                    break
                if run.is_interrupted_by(rule.progress):
                    return INTERRUPTED
            if tree.open_nodes:
                stop_at_limit(run)
        rule.update_bound()
        if incumbent.x is None:
            return EMPTY_DOMAIN if rule.bound == math.inf else REPEATING
        return GAP_CLOSED if rule.is_closed else REPEATING

    def _split(self, solved: SolvedNode, point: FractionalPoint) -> Split | None:
        master = self.solver.master
        if not point.unfixed_integers.any() or (bound := solved.minimum.bound) == -math.inf:
            return None
        master.restrict(solved.lower, solved.upper)  # A heuristic may have used the LP since.

        def values_with(variable: int, below: int) -> list[float]:
            sides = [(solved.lower[variable], below), (below + 1, solved.upper[variable])]
            return master.values_with(variable, sides)

        room = min(self.incumbent.cutoff - bound, self.rule.size)
        return self.branching.choose(point, values_with, bound, room)

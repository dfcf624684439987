"""The one tree of a Benders run with integers."""

import math

import numpy as np

from lagdual.benders.cutting_planes import REPEATING
from lagdual.benders.heuristics import Heuristics
from lagdual.benders.node_solver import INTEGRAL, BendersNodeSolver, SolvedNode
from lagdual.benders.stopping import BendersStopping
from lagdual.core.budget import Budget
from lagdual.core.status import EMPTY_DOMAIN, GAP_CLOSED, INTERRUPTED, Termination
from lagdual.engine.driver import stop_at_limit
from lagdual.tree import saving
from lagdual.tree.node import Branch, FractionalPoint, Split
from lagdual.tree.pseudocosts import PseudoCosts
from lagdual.tree.search import Tree

# Strong branching tries at most so many variables in a node, and each so often in all.
_STRONG_CANDIDATES, _RELIABLE = 15, 4
# It takes at most this fraction of the run's work.
_STRONG_FRACTION = 0.2
_PLUNGE = 0.25


class Search:
    """It goes on from the solved relaxation, with its cuts."""

    def __init__(self, rule: BendersStopping) -> None:
        self.rule, self.run, self.incumbent = rule, rule.run, rule.cost.incumbent
        self.solver = BendersNodeSolver(rule)
        self.heuristics = Heuristics(self.solver)
        self.pseudocosts, self._strong_work = PseudoCosts(len(rule.centre)), 0.0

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
            self.pseudocosts,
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
        """Reliability branching: the master's LP gives variables their first pseudo-costs.

        T. Achterberg, T. Koch and A. Martin, "Branching rules revisited".
        """
        pseudocosts, bound, master = self.pseudocosts, solved.minimum.bound, self.solver.master
        if not point.unfixed_integers.any() or bound == -math.inf:
            return None
        fraction = point.values % 1
        is_fractional = (np.abs(fraction - 0.5) < 0.5 - INTEGRAL) & point.unfixed_integers
        is_new = is_fractional & (pseudocosts.table[1][:, point.variables].min(axis=0) < _RELIABLE)
        scores = pseudocosts.scores(point)
        order = np.argsort(-scores * is_new, kind="stable")
        master.restrict(solved.lower, solved.upper)  # A heuristic may have used the LP since.
        budget = Budget()
        room = min(self.incumbent.cutoff - bound, self.rule.size)
        for place in order[: min(np.count_nonzero(is_new), _STRONG_CANDIDATES)].tolist():
            if self._strong_work + budget.spent > _STRONG_FRACTION * self.run.budget.spent:
                break
            variable, below = int(point.variables[place]), math.floor(point.values[place])
            sides = [(solved.lower[variable], below), (below + 1, solved.upper[variable])]
            for is_up, value in enumerate(master.values_with(variable, sides)):
                branch = Branch(variable, bool(is_up), abs(is_up - fraction[place]))
                pseudocosts.update(branch, min(value - bound, room))
        self._strong_work += budget.spent
        return pseudocosts.choose(point)

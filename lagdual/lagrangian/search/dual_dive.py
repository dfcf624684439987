"""Dives and short trees that solve the Lagrangian dual again after each step, for cheap blocks."""

from collections import deque
from collections.abc import Callable

import numpy as np

from lagdual.core.budget import Budget
from lagdual.lagrangian.search import neighbourhoods
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.node_solver import DualNodeSolver, branch_and_price
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.lagrangian.task import Goal

# The nodes of a tree from the root, and of one in a neighbourhood.
_TREE_NODES, _NEIGHBOURHOOD_NODES = 100, 12
# A step of a dive makes so many calls, and fixes at most this fraction of the fractional blocks.
_DIVE_CALLS, _MOST_FIXED = 40, 0.25
# After a step of this much work, a dive also fixes the variables that are already integer.
_DEAR_STEP = 0.3
# A dive that fails goes back so many steps. One with so few fractional blocks ends by branching.
_BACKTRACK_STEPS, _ENDGAME_BLOCKS = 6, 4
# But first it rounds single variables, while more than this many are fractional.
_ENDGAME_VARIABLES = 40


class DualDive:
    """Each search stops when `work_left()` is spent."""

    def __init__(
        self, root: SolvedNode, solver: DualNodeSolver, work_left: Callable[[], float], gap: float
    ) -> None:
        """`gap` is good enough for a solution that HiGHS finds after a dive has failed."""
        self.root, self.solver, self.work_left, self.gap = root, solver, work_left, gap
        self.run, self.incumbent = solver.run, solver.incumbent

    def search_root(self) -> bool:
        """A short tree from the root, or from its core. True if that has solved the model."""
        root = self.root
        if _DIVE_CALLS * root.outcome.work_per_call <= _DEAR_STEP:
            return self._branch(root, _TREE_NODES, 0.07, in_passes=True)
        assert root.x is not None
        core = root.problem.with_fixed(neighbourhoods.settled(root), root.x, self.incumbent)
        self.by_tree(core, _TREE_NODES, 0.5)
        return False

    def on_blocks(self, rng: np.random.Generator | None) -> None:
        """Give some blocks one of their solutions, solve the dual of the rest, and so on.

        The dearer a step, the more blocks it fixes. If the dive ends with no solution known, the
        MIP solver gets the problems from a few steps back.
        """
        node, incumbent = self._with_switches_set(rng), self.incumbent
        trail = deque[NodeProblem]([], _BACKTRACK_STEPS)
        step_work, reserve = _DIVE_CALLS * node.outcome.work_per_call, self.work_left() / 2
        while self.work_left() > 0 and node.x is not None and node.outcome.bound < incumbent.cutoff:
            trail.append(node.problem)
            fractional_blocks = len(np.unique(node.blocks.partition.of_column[node.fractional]))
            if not fractional_blocks:
                node.problem.complete(node.x, incumbent, self.run.time_left)
            if fractional_blocks <= _ENDGAME_BLOCKS:
                self.on_variables(node, rng)
                break
            fraction = min(0.5 * step_work / max(self.work_left() - reserve, 1e-9), _MOST_FIXED)
            fixed, x = neighbourhoods.heaviest_solutions(node, fraction, rng)
            if step_work > _DEAR_STEP:
                fixed |= neighbourhoods.settled(node)
            problem = node.problem.with_fixed(fixed, x, incumbent)
            if problem is None or len(problem.columns) == len(node.problem.columns):
                break
            step = Budget()
            node = self.solver.solve_dual(problem, Goal(incumbent.cutoff, _DIVE_CALLS, False))
            step_work = step.spent
        for problem in [*trail][-2::-2]:
            if incumbent.x is None and self.work_left() > 0:
                with Budget(0.1 * self.work_left()):
                    problem.search_by_highs(incumbent, self.run.time_left, 1, self.gap)

    def _with_switches_set(self, rng: np.random.Generator | None) -> SolvedNode:
        """Turn the likeliest switches on until none is fractional. The others stay free.

        A block's whole solution would decide what it switches too, before the rest is known.
        """
        node, incumbent, reserve = self.root, self.incumbent, self.work_left() / 2
        while (
            node.x is not None and self.work_left() > reserve and node.problem.model.integer.all()
        ):
            is_switch, model = self.solver.is_switch[node.problem.columns], node.problem.model
            if not (is_open := is_switch & node.fractional).any():
                break
            score = is_open * node.x * (1 if rng is None else rng.uniform(0.5, 1, len(node.x)))
            raised = np.where(is_switch & (node.x > 0.9), 1.0, model.lower)
            raised[score.argmax()] = 1.0
            if (problem := node.problem.restricted(raised, model.upper, incumbent)) is None:
                break
            node = self.solver.solve_dual(problem, Goal(incumbent.cutoff, _DIVE_CALLS, False))
        return node

    def on_variables(self, node: SolvedNode, rng: np.random.Generator | None) -> None:
        """Round the largest fractional variables up until few are left, and then branch.

        This suits a few large blocks, where fixing a whole one decides too much. A step that
        leads nowhere is taken back, and its first variable is rounded down instead.
        """
        incumbent, backtracks = self.incumbent, 0
        while node.x is not None and node.fractional.sum() > _ENDGAME_VARIABLES:
            if self.work_left() <= 0 or backtracks > _BACKTRACK_STEPS:
                return
            model, x = node.problem.model, node.x
            chosen = neighbourhoods.largest_fractions(node, rng)
            raised, capped = model.lower.copy(), model.upper.copy()
            raised[chosen], capped[chosen[0]] = np.ceil(x[chosen]), np.floor(x[chosen[0]])
            # What x̄ has at a positive integer is kept, which makes the next problem far smaller.
            kept = model.integer & ~node.fractional & (x > 0.5)
            raised[kept] = x[kept].round()
            for lower, upper in (raised, model.upper), (model.lower, capped):
                if (problem := node.problem.restricted(lower, upper, incumbent)) is not None:
                    child = self.solver.solve_dual(
                        problem, Goal(incumbent.cutoff, _DIVE_CALLS, False)
                    )
                    if child.outcome.bound < incumbent.cutoff:
                        node = child
                        break
                backtracks += 1
            else:
                return
        self._branch(node)

    def by_tree(
        self, problem: NodeProblem | None, nodes: int = _NEIGHBOURHOOD_NODES, fraction: float = 1.0
    ) -> bool:
        """Solve a problem's dual and branch. Returns whether the search came to its end."""
        if problem is None:
            return True
        node = self.solver.solve_dual(problem, Goal(self.incumbent.cutoff, _DIVE_CALLS))
        return node.outcome.blocks is None or self._branch(node, nodes, fraction)

    def _branch(
        self,
        node: SolvedNode,
        nodes: int = _NEIGHBOURHOOD_NODES,
        fraction: float = 1.0,
        in_passes: bool = False,
    ) -> bool:
        """A tree of so many nodes, with this fraction of the work. True if it came to its end."""
        tree = branch_and_price(node, self.solver.method, self.run, self.incumbent)
        budget = Budget(fraction * self.work_left())
        for _ in tree.search() if in_passes else tree.one_pass():
            if tree.open_nodes and (tree.nodes > nodes or min(budget.left, self.work_left()) <= 0):
                return False
        return True

"""Primal heuristics, which turn the aggregate solution x̄ into feasible solutions.

Each fixes most integers and solves the small model that remains: by a dive, by a short
branch-and-price, or by the MIP solver. They divide a budget of counted work among them.
"""

import itertools
from collections import deque
from collections.abc import Callable

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.core.status import Status, Terminated
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search import neighbourhoods
from lagdual.lagrangian.search.integer_master import solve_integer_master
from lagdual.lagrangian.search.lp_dive import dive_on_lp
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.node_solver import DualNodeSolver, branch_and_price
from lagdual.lagrangian.search.solved_node import NEARLY_INTEGER, SolvedNode
from lagdual.lagrangian.task import Goal
from lagdual.tree.incumbent import ModelIncumbent

# The heuristics stop at the first relative gap. Below the second, their budget shrinks with it.
_GOOD_GAP, _POOR_GAP, _LEAST_FRACTION = 1e-4, 6e-3, 0.08
# The nodes of a MIP search, of a tree from the root, and of a tree in a neighbourhood.
_HIGHS_NODES, _TREE_NODES, _NEIGHBOURHOOD_NODES = 300, 100, 12
# A step of a dive makes so many calls, and fixes at most this fraction of the fractional blocks.
_DIVE_CALLS, _MOST_FIXED = 40, 0.25
# After a step of this much work, a dive also fixes the variables that are already integer.
_DEAR_STEP = 0.3
# A dive that fails goes back so many steps. One with so few fractional blocks ends by branching.
_BACKTRACK_STEPS, _ENDGAME_BLOCKS = 6, 4
# But first it rounds single variables, while more than this many are fractional.
_ENDGAME_VARIABLES = 40
# They give up after so many turns with no gain.
_PATIENCE = 6
# A turn of fix-and-optimize may do this much work. The first frees so many integers.
_TURN_WORK, _FIRST_FREED = 0.6, 80


class Heuristics:
    """One turn of the heuristics below a solved node. Their oracle calls are not counted."""

    def __init__(
        self, root: SolvedNode, method: Method, run: Run, incumbent: ModelIncumbent, seed: int = 0
    ) -> None:
        self.root, self.method, self.incumbent = root, method, incumbent
        self.run = run.child(max_calls=None)
        self.solver = DualNodeSolver(root.problem, method, self.run, incumbent)
        self.budget, self.rng = Budget(), np.random.default_rng(seed)
        self.scale = run.limits.scale(root.outcome.bound, incumbent.floor)
        self.blocks_to_free = 4.0

    def spend(self, work: float, heuristic: Callable[[], None]) -> None:
        """Run one of the heuristics below, until it ends, its work is done or the time is up."""
        try:
            with Budget(work) as self.budget:
                heuristic()
        except Terminated as end:
            if end.termination.status is not Status.TIME_LIMIT:
                raise

    @property
    def work_left(self) -> float:
        """None is left once the solution is good enough, or the time is up."""
        bound, incumbent = self.root.outcome.bound, self.incumbent
        gap = incumbent.objective - bound
        if gap <= _GOOD_GAP * self.scale or bound >= incumbent.cutoff or self.run.time_left <= 0:
            return 0.0
        if self.root.blocks.costly:
            return self.budget.left
        fraction = float(np.clip(gap / (_POOR_GAP * self.scale), _LEAST_FRACTION, 1))
        return fraction * self.budget.work - self.budget.spent

    def search(self) -> None:
        """All the heuristics, the most promising first."""
        root, incumbent = self.root, self.incumbent
        if root.x is not None and not root.problem.model.integer.any():
            self.rens()
        elif root.x is not None and root.blocks.costly:
            self._search_without_dual(root.x)
        elif root.x is not None:
            self._dive(None)
            if incumbent.x is None:
                self._dive_on_variables(root, None)
            self.rens(0.07)
            if incumbent.x is None or len(root.blocks.identical.blocks):
                self.integer_master(0.2)
            self._improve(root.x)
        if incumbent.x is None:  # Any solution is better than none.
            self._by_highs(np.zeros(len(root.problem.columns), bool), root.problem.model.lower, 1.0)

    def rens(self, fraction: float = 1.0) -> None:
        """Fix what x̄ has integer, and solve the rest: T. Berthold, "RENS: the optimal rounding"."""
        if self.root.x is not None:
            self._by_highs(~neighbourhoods.unsettled(self.root), self.root.x, fraction)

    def integer_master(self, fraction: float = 1.0) -> None:
        """Give each block one of the solutions that the dual has met."""
        if (work := fraction * self.work_left) > 0:
            with Budget(work):
                limits = self.run.time_left, _HIGHS_NODES, _GOOD_GAP * self.scale
                solve_integer_master(self.root.outcome, self.incumbent, *limits)

    def _search_without_dual(self, aggregate: Floats) -> None:
        """For costly blocks. Each fractional one takes its likeliest solution, and the LP dives."""
        root, incumbent, model = self.root, self.incumbent, self.root.problem.model
        free = neighbourhoods.unsettled(root)
        if free.any() and self.work_left > 0:
            fixed, x = neighbourhoods.heaviest_solutions(root, 1.0, None)
            root.problem.complete(x, incumbent, self.run.time_left)
            # The other blocks keep what they have, and may add to it.
            lower = np.where(model.integer & (fixed | ~free), x.round(), model.lower)
            upper = np.where(model.integer & fixed, lower, model.upper)
            is_poor = incumbent.objective - root.outcome.bound > _POOR_GAP * self.scale
            if is_poor and (problem := root.problem.restricted(lower, upper, incumbent)):
                free |= dive_on_lp(problem, incumbent, Budget(0.5 * self.work_left), self.run)
        self._by_highs(~(free | self._differing), aggregate, 0.5)
        if incumbent.x is None or model.integer.all():
            self.integer_master(0.3)
        if self.work_left > 0:
            self._by_highs(~(free | self._differing | neighbourhoods.varying(root)), aggregate, 0.6)
        self.fix_and_optimize()

    def fix_and_optimize(self) -> None:
        """Free some of the incumbent's integers for the MIP solver, for as long as that gains.

        They are those of related blocks, or of a window around a relaxed row, in turn. Each kind
        of neighbourhood grows while the solver gets through it, and shrinks when it does not.
        """
        root, incumbent, fruitless = self.root, self.incumbent, 0
        if incumbent.x is None or root.x is None or self.work_left <= 0:
            return
        related = neighbourhoods.RelatedBlocks(root, self.rng)
        windows = neighbourhoods.Windows(root.problem, self.rng)
        integers = int(root.problem.model.integer.sum())
        sizes = [min(_FIRST_FREED, integers / 4)] * 2
        for kind in itertools.cycle((0, 1)):
            if self.work_left <= 0 or fruitless >= 2 * _PATIENCE or sizes[kind] >= integers:
                return
            if kind == 0:
                free = related.draw_integers(incumbent.x, sizes[kind])
            else:
                free = windows.draw(sizes[kind])
            if (left := self.work_left) <= 0:
                return
            before, turn = incumbent.objective, Budget(min(_TURN_WORK, left))
            self._by_highs(~free, incumbent.x, turn.work / left)
            sizes[kind] *= 1.3 if turn.left > turn.work / 2 else 1.0 if turn.left > 0 else 0.7
            fruitless = fruitless + 1 if incumbent.objective > before - 1e-6 * self.scale else 0

    @property
    def _differing(self) -> Flags:
        """The columns on which the incumbent and x̄ disagree, which RINS leaves free."""
        if self.incumbent.x is None or self.root.x is None:
            return np.zeros(len(self.root.problem.columns), bool)
        return np.abs(self.incumbent.x - self.root.x) > NEARLY_INTEGER

    def _improve(self, aggregate: Floats) -> None:
        """Random dives and neighbourhood searches take turns. A small model is simply solved."""
        root, incumbent, half = self.root, self.incumbent, self.budget.left / 2
        if _DIVE_CALLS * root.outcome.work_per_call > _DEAR_STEP:
            core = root.problem.with_fixed(neighbourhoods.settled(root), aggregate, incumbent)
            self._by_tree(core, _TREE_NODES, 0.5)
        elif self._branch(root, _TREE_NODES, 0.07, in_passes=True):
            return
        related, fruitless = neighbourhoods.RelatedBlocks(root, self.rng), 0
        while self.work_left > 0 and fruitless < _PATIENCE:
            before, dive = incumbent.objective, Budget()
            self._dive(self.rng)
            if incumbent.x is None and self.budget.left < half:
                return
            if self._search_neighbourhoods(related, Budget(dive.spent)):
                return
            fruitless = fruitless + 1 if incumbent.objective == before else 0

    def _search_neighbourhoods(self, related: neighbourhoods.RelatedBlocks, turn: Budget) -> bool:
        """Free as many blocks of the incumbent as a small tree can solve. True if that was all."""
        incumbent = self.incumbent
        while incumbent.x is not None and self.work_left > 0:
            before, free = incumbent.objective, related.draw(incumbent.x, int(self.blocks_to_free))
            if not self._by_tree(self.root.problem.with_fixed(~free, incumbent.x, incumbent)):
                self.blocks_to_free = max(self.blocks_to_free - 0.5, 2)
            elif free.all():
                return True
            elif incumbent.objective == before:
                self.blocks_to_free += max(0.5, 0.1 * self.blocks_to_free)
            if turn.left < 0 and incumbent.objective == before:
                break
        return False

    def _dive(self, rng: np.random.Generator | None) -> None:
        """Give some blocks one of their solutions, solve the dual of the rest, and so on.

        The dearer a step, the more blocks it fixes. If the dive ends with no solution known, the
        MIP solver gets the problems from a few steps back.
        """
        node, incumbent, trail = self.root, self.incumbent, deque[NodeProblem]([], _BACKTRACK_STEPS)
        step_work, reserve = _DIVE_CALLS * node.outcome.work_per_call, self.work_left / 2
        while self.work_left > 0 and node.x is not None and node.outcome.bound < incumbent.cutoff:
            trail.append(node.problem)
            fractional_blocks = len(np.unique(node.blocks.partition.of_column[node.fractional]))
            if not fractional_blocks:
                node.problem.complete(node.x, incumbent, self.run.time_left)
            if fractional_blocks <= _ENDGAME_BLOCKS:
                self._dive_on_variables(node, rng)
                break
            fraction = min(0.5 * step_work / max(self.work_left - reserve, 1e-9), _MOST_FIXED)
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
            if incumbent.x is None and self.work_left > 0:
                with Budget(0.1 * self.work_left):
                    gap = 4 * _POOR_GAP * self.scale
                    problem.search_by_highs(incumbent, self.run.time_left, 1, gap)

    def _dive_on_variables(self, node: SolvedNode, rng: np.random.Generator | None) -> None:
        """Round the largest fractional variables up until few are left, and then branch.

        This suits a few large blocks, where fixing a whole one decides too much. A step that
        leads nowhere is taken back, and its first variable is rounded down instead.
        """
        incumbent, backtracks = self.incumbent, 0
        while node.x is not None and node.fractional.sum() > _ENDGAME_VARIABLES:
            if self.work_left <= 0 or backtracks > _BACKTRACK_STEPS:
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

    def _by_tree(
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
        tree = branch_and_price(node, self.method, self.run, self.incumbent)
        budget = Budget(fraction * self.work_left)
        for _ in tree.search() if in_passes else tree.one_pass():
            if tree.open_nodes and (tree.nodes > nodes or min(budget.left, self.work_left) <= 0):
                return False
        return True

    def _by_highs(self, fixed: Flags, x: Floats, fraction: float) -> None:
        """Fix some integers at x, and give the rest to the MIP solver."""
        if (work := fraction * self.work_left) <= 0:
            return
        if (problem := self.root.problem.with_fixed(fixed, x, self.incumbent)) is not None:
            with Budget(work):
                limits = self.run.time_left, _HIGHS_NODES, _GOOD_GAP * self.scale
                problem.search_by_highs(self.incumbent, *limits)

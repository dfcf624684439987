"""Looking for solutions during the tree: by the MIP solver in a node, and again from the root."""

import math

import numpy as np

from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solve_mip
from lagdual.tree.incumbent import ModelIncumbent

# The fractions of the run's work for RENS, and for MIP searches that fail to close their node.
_RENS_FRACTION, _MIP_FRACTION = 0.1, 0.3
# With less work than this, a MIP search hardly gets past its root.
_LEAST_MIP_WORK = 0.4
# The root's heuristics run again after this much work, for this fraction of the work so far.
_FIRST_RETURN, _RETURN_FRACTION = 1.0, 0.5
_MOST_FRUITLESS_RETURNS = 2


class TreeHeuristic:
    """A `NodeHeuristic`. Each of its parts keeps to a fraction of the run's counted work."""

    def __init__(self, root: SolvedNode, method: Method, run: Run, incumbent: ModelIncumbent):
        self.root, self.method, self.run, self.incumbent = root, method, run, incumbent
        bound, lp, model = root.outcome.bound, root.outcome.lp_bound, root.problem.model
        is_weak = root.blocks.all_integral or (lp is not None and bound <= lp + 1e-6 * abs(lp))
        is_endless = np.isinf(model.upper - model.lower)[model.integer].any()
        self.uses_mip_solver = is_weak or root.blocks.costly or is_endless
        """Whether our nodes may well be dearer than HiGHS's for what they prove, or never end."""
        self.rens_work = self.wasted_work = 0.0
        self.next_return, self.fruitless = max(_FIRST_RETURN, 1.5 * run.budget.spent), 0

    def __call__(self, node: SolvedNode, has_target: bool) -> float:
        run, bound = self.run, -math.inf
        if has_target and self._is_due and self.fruitless < _MOST_FRUITLESS_RETURNS:
            self._return_to_root()
        work = max(_MIP_FRACTION * run.budget.spent, _LEAST_MIP_WORK) - self.wasted_work
        # Each try that fails is followed by a longer one.
        if self.uses_mip_solver and work > self.wasted_work / 2:
            with Budget(work) as attempt:
                bound = self._solve_as_mip(node.problem)
            if bound >= self.incumbent.cutoff:
                return bound
            self.wasted_work += attempt.spent
        if not has_target and self.rens_work < (work := _RENS_FRACTION * run.budget.spent):
            heuristics = Heuristics(node, self.method, run, self.incumbent)
            heuristics.spend(min(work, run.work_left), heuristics.rens)
            self.rens_work += heuristics.budget.spent
        return bound

    @property
    def _is_due(self) -> bool:
        return self.run.budget.spent >= self.next_return

    def _return_to_root(self) -> None:
        """Run the root's heuristics again, since a pass with a target finds no early solutions."""
        run, before = self.run, self.incumbent.objective
        heuristics = Heuristics(self.root, self.method, run, self.incumbent, seed=run.calls)
        heuristics.spend(min(_RETURN_FRACTION * run.budget.spent, run.work_left), heuristics.search)
        self.fruitless = self.fruitless + 1 if self.incumbent.objective == before else 0
        self.next_return = 1.5 * run.budget.spent

    def _solve_as_mip(self, problem: NodeProblem) -> float:
        """Returns HiGHS's bound on the node."""
        model, incumbent = problem.model, self.incumbent
        start = problem.incumbent_here(incumbent)
        gap = 0.0 if incumbent.x is None else (incumbent.objective - incumbent.cutoff) / 2
        found = solve_mip(model, model.cost, gap=gap, time_left=self.run.time_left, start=start)
        problem.offer_found(found.solutions, incumbent, self.run.time_left)
        if found.outcome is SolverStatus.INFEASIBLE and problem.incumbent_here(incumbent) is None:
            return math.inf
        return found.bound + model.constant

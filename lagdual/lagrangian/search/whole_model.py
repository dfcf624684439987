"""The MIP solver on the whole model, in turns with the tree, where decomposition may not help."""

import math
from typing import Any

import numpy as np

from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.node_solver import point_with_fixings
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.lagrangian.task import Outcome
from lagdual.model.linear import LinearModel
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solve_mip
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.search import Tree

# Until HiGHS is ahead, its turns get this fraction of the run's work. A fruitless one halves it.
_TRIAL_FRACTION, _LEAST_FRACTION = 0.3, 0.1
# With less work than this, or this many times the LP's, a MIP search hardly gets past its root.
_LEAST_WORK, _LP_MULTIPLE = 0.5, 12.0
WIDE_GAP = 0.05
"""With a wider relative gap than this, HiGHS will hardly end."""
# Each turn starts afresh, so it must be so many times longer than the last. Once HiGHS is ahead,
# its turns end only so that the user gets progress and a checkpoint now and then.
_GROWTH_BEHIND, _GROWTH_AHEAD = 3, 200
# HiGHS is ahead once a turn has closed this fraction of the gap that the tree had left.
_AHEAD_FRACTION = 0.2
# The decomposition is plainly helping if it has closed this fraction of the LP's gap.
_HELPFUL_FRACTION = 0.5
# With this fraction, the tree has this much work to itself.
_PROMISING_FRACTION, _PATIENCE = 0.15, 4.0


class WholeModelSearch:
    """Tries HiGHS on the root's problem, and lets it do the rest if it proves a better bound."""

    def __init__(
        self,
        tree: Tree[Any],
        root: SolvedNode,
        run: Run,
        incumbent: ModelIncumbent,
        node_limit: float,
        model: LinearModel,
        outcome: Outcome,
    ) -> None:
        """The `model` and its dual's `outcome` are without the tree's own variables and cuts."""
        self.tree, self.run, self.incumbent, self.node_limit = tree, run, incumbent, node_limit
        self.nodes, self.root = 0, root
        self.lp_bound = outcome.lp_bound
        is_endless = bool(np.isinf(model.upper - model.lower)[model.integer].any())
        self.is_urgent = outcome.is_weak or root.blocks.costly or is_endless
        self.is_urgent &= is_endless or not root.blocks.is_symmetric
        """Whether our nodes may well be dearer than HiGHS's for what they prove, or never end."""
        self.since_root = Budget()
        self.spent, self.fraction = 0.0, _TRIAL_FRACTION
        self.next_work = max(_LEAST_WORK, _LP_MULTIPLE * root.outcome.lp_work)
        self.has_ended = self.is_ahead = False
        self.bound = -math.inf
        """The best that HiGHS has proven beyond the tree."""

    def take_turn_if_due(self) -> None:
        tree, incumbent, run = self.tree, self.incumbent, self.run
        if self.has_ended or not self._is_due or tree.bound >= incumbent.cutoff:
            return
        work = max(self.next_work, self.fraction * run.budget.spent - self.spent)
        objective, ours = incumbent.objective, tree.bound
        with Budget(work) as turn:
            bound, is_complete = self._solve()
        self.spent += turn.spent
        if bound > tree.bound + run.limits.tol * abs(bound) or bound >= incumbent.cutoff:
            tree.proven = self.bound = bound
            gap = incumbent.objective - ours
            self.is_ahead |= bound - ours >= _AHEAD_FRACTION * gap or not math.isfinite(gap)
        elif incumbent.objective == objective:
            self.fraction = max(self.fraction / 2, _LEAST_FRACTION)
        self.next_work = work * (_GROWTH_AHEAD if self.is_ahead else _GROWTH_BEHIND)
        # A search that is complete can still leave a gap, by rounding. More work would not help.
        self.has_ended = is_complete and incumbent.objective == objective

    def notes(self) -> list[str]:
        """What HiGHS has done, for the result."""
        if not self.spent and self.bound == -math.inf:
            return []
        if self.bound >= self.incumbent.own_cutoff:
            deed = "closed the gap"
        else:
            deed = "proved the bound" if self.bound >= self.tree.bound else "was tried"
        share = self.spent / self.run.budget.spent
        return [f"HiGHS {deed} on the whole model, with {share:.0%} of the run's work."]

    @property
    def _is_due(self) -> bool:
        if self.run.time_left <= 0 or self.tree.nodes + self.nodes >= self.node_limit:
            return False
        # While the gap is wide, a dear first turn waits for its share.
        gap, limits = self.incumbent.objective - self.tree.bound, self.run.limits
        is_wide = WIDE_GAP * limits.scale(self.tree.bound, self.incumbent.floor) < gap < math.inf
        is_wide |= self.root.outcome.lp_stopped  # So does one that would end inside the LP.
        is_early = self.is_urgent and not self.spent
        if self.is_ahead or (is_early and (self.next_work <= 2 * _LEAST_WORK or not is_wide)):
            return True
        is_promising = self.incumbent.x is None or self._has_closed(_PROMISING_FRACTION)
        patience = _PATIENCE if is_promising else _LEAST_WORK
        is_helping = self.since_root.spent < patience or self._has_closed(_HELPFUL_FRACTION)
        if is_helping and not self.is_urgent:
            return False
        fraction = _LEAST_FRACTION if is_wide else self.fraction
        allowed = fraction * (self.run.budget.spent + self.next_work)
        return (not self.spent and not is_wide) or self.spent + self.next_work <= allowed

    def _has_closed(self, fraction: float) -> bool:
        """Whether the tree has closed this fraction of the LP's gap."""
        lp, objective = self.lp_bound, self.incumbent.objective
        return lp is not None and self.tree.bound - lp >= fraction * (objective - lp)

    def _solve(self) -> tuple[float, bool]:
        """A bound on the model, and whether the search came to its end."""
        incumbent, run, cutoff = self.incumbent, self.run, self.incumbent.cutoff
        # What the fixings exclude is only known to reach the cutoff, so no bound may pass that.
        if (problem := self._with_proven_fixings(cutoff)) is None:
            return cutoff, True
        model, start = problem.model, problem.incumbent_here(incumbent)
        if not model.integer.any():
            return min(problem.solve_lp(incumbent, run.time_left), cutoff), True
        gap = 0.0 if incumbent.x is None else (incumbent.objective - incumbent.own_cutoff) / 2
        nodes = self.node_limit - self.tree.nodes - self.nodes
        options: dict[str, Any] = {"gap": gap} | ({"nodes": nodes} if nodes < math.inf else {})
        found = solve_mip(model, model.cost, time_left=run.time_left, start=start, **options)
        self.nodes += found.nodes
        problem.offer_found(found.solutions, incumbent, run.time_left)
        if found.outcome is SolverStatus.INFEASIBLE and problem.incumbent_here(incumbent) is None:
            return cutoff, True
        return min(found.bound + model.constant, cutoff), found.outcome is not SolverStatus.STOPPED

    def _with_proven_fixings(self, cutoff: float) -> NodeProblem | None:
        """The root's problem after reduced-cost fixing. The incumbent stays in it, as a start."""
        root, x = self.root, self.incumbent.x
        point = point_with_fixings(root, cutoff, self.run.deadline)
        lower, upper, model = point.lower, point.upper, root.problem.model
        if x is not None:
            x = x.clip(model.lower, model.upper)
            lower, upper = np.minimum(lower, x), np.maximum(upper, x)
        return root.problem.restricted(lower, upper, self.incumbent)

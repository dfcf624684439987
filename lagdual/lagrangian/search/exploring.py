"""Looking for solutions during a tree: by HiGHS in a node, and by the heuristics at the root."""

import math
import time

import numpy as np

from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.node import Node
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.solvers.highs import SolverStatus
from lagdual.solvers.mip import solve_mip
from lagdual.tree.incumbent import Incumbent

# Shares of the run's time. A whole node that HiGHS closes does not count.
_NEAR_SHARE, _WHOLE_SHARE = 0.1, 0.3
# The root's heuristics return from this many seconds on, for this share of the time so far.
_FIRST_RETURN, _RETURN_SHARE = 1.0, 0.5
_MOST_FRUITLESS_RETURNS = 2


class Explorer:
    def __init__(self, root: Node, method: Method, run: Run, best: Incumbent) -> None:
        self.root, self.method, self.run, self.best = root, method, run, best
        bound, lp = root.outcome.bound, root.outcome.lp_bound
        is_weak = root.blocks.all_integral or (lp is not None and bound <= lp + 1e-6 * abs(lp))
        model = root.part.model
        is_endless = np.isinf(model.upper - model.lower)[model.integer].any()
        self.hands_over = is_weak or root.blocks.costly or is_endless
        """Whether our nodes may well be dearer than HiGHS's for what they prove, or never end."""
        self.near_seconds = self.wasted_seconds = 0.0
        self.next_return, self.fruitless = max(_FIRST_RETURN, 1.5 * run.elapsed), 0

    def __call__(self, node: Node, has_target: bool) -> float:
        """Returns a bound on the node."""
        if has_target:
            self._return_to_root()
        began, bound = time.perf_counter(), -math.inf
        seconds = _WHOLE_SHARE * self.run.elapsed - self.wasted_seconds
        # Each try that fails is followed by a longer one.
        if self.hands_over and seconds > self.wasted_seconds / 2:
            bound = self._solve_whole(node.part, min(seconds, self.run.time_left))
            if bound >= self.best.cutoff:
                return bound
            self.wasted_seconds += time.perf_counter() - began
        began, seconds = time.perf_counter(), _NEAR_SHARE * self.run.elapsed
        if not has_target and self.near_seconds < seconds:
            Heuristics(node, self.method, self.run, self.best, seconds).finish_unsettled()
            self.near_seconds += time.perf_counter() - began
        return bound

    @property
    def _is_due(self) -> bool:
        return self.run.elapsed >= self.next_return

    def _return_to_root(self) -> None:
        """Passes with a target find nothing till the end, so a limit would leave a wide gap."""
        run, before = self.run, self.best.objective
        if self._is_due and self.fruitless < _MOST_FRUITLESS_RETURNS:
            seconds = _RETURN_SHARE * run.elapsed
            Heuristics(self.root, self.method, run, self.best, seconds, run.calls).search()
            self.fruitless = self.fruitless + 1 if self.best.objective == before else 0
            self.next_return = 1.5 * run.elapsed

    def _solve_whole(self, part: NodeProblem, seconds: float) -> float:
        model, best = part.model, self.best
        gap = 0.0 if best.x is None else (best.objective - best.cutoff) / 2
        found = solve_mip(model, model.cost, gap=gap, time_left=seconds, start=part.start(best))
        part.offer_found(found.solutions, best, seconds)
        if found.outcome is SolverStatus.INFEASIBLE and part.start(best) is None:
            return math.inf
        return found.bound + model.constant

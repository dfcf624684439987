"""Any linear block: a depth-first search on its warm LP, and HiGHS's MIP solver beyond that."""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import OracleError
from lagdual.core.status import Concluded, Status
from lagdual.linear.highs import LinearProgram, SolverStatus, solve_mip
from lagdual.linear.model import FEASIBILITY_TOL, SOLVER_TOL, LinearModel
from lagdual.oracles.sweep import Sweep

# HiGHS takes as long to start on a MIP as the search takes for some hundreds of nodes.
_NODE_RANGE = 16, 512
_REMEMBERED = 16
_FREE_CUTS = 2


def infeasible_block(names: str) -> Concluded:
    return Concluded(Status.INFEASIBLE, f"No point satisfies these constraints together: {names}.")


class GeneralBlock:
    """Stops as soon as the accuracy asked for is proven."""

    def __init__(self, block: int, columns: Ints, model: LinearModel) -> None:
        self.block, self.columns, self.model = block, columns, model
        self.integers = np.flatnonzero(model.integer)
        self.unbounded = bool(np.isinf(model.lower).any() or np.isinf(model.upper).any())
        self.earlier: deque[Floats] = deque(maxlen=_REMEMBERED)
        self.node_budget = _NODE_RANGE[1]
        # The call in progress:
        self.cost = model.cost
        self.noise: Floats | None = None
        self.found: list[Floats] = []
        self.best = math.inf

    @cached_property
    def program(self) -> LinearProgram:
        """Loaded late, since a candidate relaxation may never be solved."""
        return LinearProgram(self.model)

    @property
    def name(self) -> str:
        return self.model.describe_rows()

    def solve(self, sweep: Sweep) -> None:
        self.cost = cost = sweep.cost[self.columns]
        if self.unbounded and sweep.noise is not None:
            self.noise = sweep.noise[self.columns]
        self.found, self.best = [], math.inf
        if self.earlier:
            self._offer(min(self.earlier, key=cost.dot))
        known = len(self.found)

        self.program.set_cost(cost, self.noise)
        outcome = self.program.solve(sweep.time_left)
        certain = outcome is SolverStatus.OPTIMAL and not self.program.may_be_unbounded
        if outcome is SolverStatus.STOPPED or (not certain and self._finds_ray(sweep)):
            bound = -math.inf
        elif outcome is SolverStatus.OPTIMAL or self._bounded_within_rounding(outcome, sweep):
            bound = self._search(sweep)
        else:
            bound = self._without_optimum(outcome, sweep)
        if bound == math.inf and not self.found:
            raise infeasible_block(self.name)

        if self.found:
            sweep.x[self.columns] = self.found[-1]
            sweep.solved[self.block] = True
            self.earlier.extend(self.found[known:])
            sweep.extras += [(self.block, x) for x in self.found[known:-1][-_FREE_CUTS:]]
        sweep.loss[self.block] = float(cost @ sweep.x[self.columns]) - min(bound, self.best)

    def _offer(self, x: Floats) -> None:
        value = float(self.cost @ x)
        if value < self.best:
            self.best = value
            self.found.append(x)

    def _search(self, sweep: Sweep) -> float:
        """Branch from the solved root, and return the proven bound."""
        program = self.program
        root, at_root = program.bound, program.solution()
        x = at_root
        # Each open node is the depth of its parent, a branch, and its parent's bound.
        waiting: list[tuple[int, tuple[int, float, float], float]] = []
        undo: list[tuple[int, float, float]] = []
        proven, bound, nodes, outcome = math.inf, root, 0, SolverStatus.OPTIMAL
        while True:
            if outcome is SolverStatus.OPTIMAL:
                branches = [] if self._good_enough(bound, sweep) else self._branches(x)
                if branches is None:
                    going = False
                    break
                waiting += [(len(undo), branch, bound) for branch in branches]
                proven = proven if branches else min(proven, bound)
            while waiting and self._good_enough(waiting[-1][2], sweep):
                proven = min(proven, waiting.pop()[2])
            going = outcome in (SolverStatus.OPTIMAL, SolverStatus.INFEASIBLE)
            if not (going and waiting and nodes < self.node_budget):
                break
            depth, branch, _ = waiting.pop()
            while len(undo) > depth:
                program.set_bounds(*undo.pop())
            undo.append((branch[0], *program.bounds(branch[0])))
            program.set_bounds(*branch)
            nodes += 1
            outcome = program.solve(sweep.time_left)
            if outcome is SolverStatus.OPTIMAL:
                bound = program.bound
                x = x if self._good_enough(bound, sweep) else program.solution()
        while undo:
            program.set_bounds(*undo.pop())

        if going and not waiting:
            if nodes:
                self.node_budget = min(2 * self.node_budget, _NODE_RANGE[1])
            return proven
        self.node_budget = max(self.node_budget // 2, _NODE_RANGE[0])
        return (
            root if outcome is SolverStatus.STOPPED else max(root, self._hand_over(sweep, at_root))
        )

    def _good_enough(self, bound: float, sweep: Sweep) -> bool:
        return bool(self.found) and bound >= self.best - sweep.accuracy - 1e-13 * abs(self.best)

    def _branches(self, x: Floats) -> list[tuple[int, float, float]] | None:
        """The two children of a node, the likelier last, or none if its point is a solution.

        None if the point looks integral but is infeasible: times a big-M, the LP's tolerance can
        break a row.
        """
        values = x[self.integers]
        distance = np.abs(values - values.round())
        if distance.max(initial=0.0) <= FEASIBILITY_TOL:
            rounded = np.where(self.model.integer, x.round(), x)
            if not (len(values) and self.model.broken_rows(rounded, SOLVER_TOL).any()):
                self._offer(rounded)
                return []
            if not distance.any():
                return None
        chosen = int(distance.argmax())
        column, value = int(self.integers[chosen]), float(values[chosen])
        lower, upper = self.program.bounds(column)
        down, up = (column, lower, math.floor(value)), (column, math.ceil(value), upper)
        return [up, down] if value - math.floor(value) < 0.5 else [down, up]

    def _hand_over(self, sweep: Sweep, near: Floats | None = None) -> float:
        """Call HiGHS's MIP solver. `near` is a point, such as the LP's, of a good one's size."""
        paid = [
            float(np.abs(self.cost * x).sum()) for x in (near, *self.found[-1:]) if x is not None
        ]
        magnitude = min(filter(None, paid), default=0.0)
        for presolve in (True, False):
            result = solve_mip(
                self.model,
                self.cost,
                noise=self.noise,
                magnitude=magnitude,
                gap=sweep.accuracy,
                time_left=sweep.time_left,
                start=self.found[-1] if self.found else None,
                presolve=presolve,
            )
            if result.outcome is SolverStatus.INFEASIBLE and not self.found:
                return math.inf
            if result.outcome in (SolverStatus.OPTIMAL, SolverStatus.STOPPED):
                for x in result.solutions:
                    if not self.model.broken_rows(x, SOLVER_TOL).any():
                        self._offer(x)
                return result.bound
        raise OracleError(f"HiGHS could not solve the block of {self.name}: {result.outcome.value}")

    def _finds_ray(self, sweep: Sweep) -> bool:
        """Look for a direction along which the cost falls by more than its rounding."""
        if self.noise is None:
            return False
        cone = self._recession_cone
        cone.set_cost(self.cost, self.noise)
        if cone.solve() is not SolverStatus.OPTIMAL:
            return False
        ray = cone.solution()
        falls = bool(self.cost @ ray < -self.noise @ np.abs(ray))
        if falls:
            sweep.rays.append((self.columns, ray))
        return falls

    def _bounded_within_rounding(self, outcome: SolverStatus, sweep: Sweep) -> bool:
        """If HiGHS has seen a ray that is only rounding, solve again less finely."""
        if outcome is not SolverStatus.UNBOUNDED or self.noise is None:
            return False
        self.noise = 1e3 * self.noise
        self.program.set_cost(self.cost, self.noise)
        return self.program.solve(sweep.time_left) is SolverStatus.OPTIMAL

    def _without_optimum(self, outcome: SolverStatus, sweep: Sweep) -> float:
        """The bound of a block whose LP has neither an optimum nor a ray."""
        if outcome is SolverStatus.INFEASIBLE and not self.found:
            return math.inf
        if len(self.integers) and outcome is not SolverStatus.UNBOUNDED:
            return self._hand_over(sweep)
        # Nothing is proven at these costs, but any solution lets the method go on.
        self.cost = np.zeros_like(self.cost)
        self.program.set_cost(self.cost)
        outcome = self.program.solve(sweep.time_left)
        if outcome is SolverStatus.FAILED:
            raise OracleError(f"HiGHS could not solve the block of {self.name}")
        empty = outcome is SolverStatus.INFEASIBLE
        if outcome is SolverStatus.OPTIMAL and not self.found:
            empty = self._search(sweep) == math.inf
        return math.inf if empty and not self.found else -math.inf

    @cached_property
    def _recession_cone(self) -> LinearProgram:
        """The block's unbounded directions within the unit box. HiGHS's own ray may be missing."""
        model = self.model
        return LinearProgram(
            replace(
                model,
                row_lower=np.where(np.isinf(model.row_lower), -np.inf, 0.0),
                row_upper=np.where(np.isinf(model.row_upper), np.inf, 0.0),
                lower=np.where(np.isinf(model.lower), -1.0, 0.0),
                upper=np.where(np.isinf(model.upper), 1.0, 0.0),
            )
        )

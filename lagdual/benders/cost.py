"""The total cost c·x + Σ p_s Q_s(x) as an oracle, where Q_s is the value of subproblem s."""

import math
from dataclasses import replace

import numpy as np

from lagdual.benders.integer_cuts import integer_cuts, no_good_cut
from lagdual.benders.interior import Interior
from lagdual.benders.master import BendersMaster
from lagdual.benders.problem import TwoStage
from lagdual.benders.second_stage import SecondStage
from lagdual.benders.subproblem_batch import Solutions
from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.oracle import ConstraintValues, Evaluation, Request
from lagdual.core.primal import combine
from lagdual.core.run import Run
from lagdual.engine.constraints import Constraints
from lagdual.model.linear import SOLUTION_SIZE
from lagdual.parallel.workers import WorkerPool
from lagdual.tree.incumbent import Incumbent

FEASIBLE = 1e-8
"""A first-stage constraint holds if its relative violation is at most this."""


class Cost:
    """Term 0 is the first stage's own cost, and each group of subproblems is another.

    Integer subproblems count with their LP's value, until `is_exact` is set.
    """

    constant, controllable = 0.0, False
    combine = staticmethod(combine)

    def __init__(
        self, problem: TwoStage, groups: int, run: Run, filtered: bool, is_complete: bool = False
    ) -> None:
        """Nonlinear constraints go to the method if `filtered`, or else give feasibility cuts.

        With `is_complete`, it keeps the incumbent's second stage, and an LP's duals.
        """
        self.problem, self.first, self.limits = problem, problem.first, run.limits
        self.keeps_solutions, self.keeps_duals = is_complete, is_complete and problem.is_one_lp
        self.stage = SecondStage(
            problem, groups, run.worker_pool or WorkerPool(1), self.keeps_duals
        )
        self.terms, self.linear = 1 + self.stage.groups, np.zeros(len(self.first.cost))
        self.units = problem.units()
        self.master = BendersMaster(self.first, self.terms, self.units)
        self.interior = Interior(problem, self.units)
        self._linear_cut = Cuts.from_rows([0], [self.first.constant], self.first.cost[None])
        self.master.add(self.stage.least_costs())
        if not problem.functions:
            self.master.add(self._linear_cut)
        given = [each.constraints for each in problem.functions if each.constraints is not None]
        rows = [row for each in given for row in each.constraints]
        self.constraints, self._filtered = Constraints(rows) if rows else None, filtered
        self.incumbent = Incumbent(run.limits, problem.floor, problem.is_integral)
        self.relaxed = Incumbent(run.limits, problem.floor, False)
        """The best first stage if the integers are relaxed."""
        self.best_solutions: Solutions = {}
        """The incumbent's solutions of the subproblems, where they are kept."""
        self.is_exact = False
        self._priced = () if problem.is_costless else problem.functions
        integer = [part.linked for part in problem.parts if part.is_integer]
        self._integer_links = np.unique(np.concatenate(integer)) if integer else None
        self._has_integer_cuts = not len(problem.nonbinary_links())
        self._seen: set[bytes] = set()

    def tolerance(self, value: float) -> float:
        return self.limits.tol * self.limits.scale(value, self.problem.floor)

    def evaluate(self, point: Floats, request: Request) -> Evaluation:
        rows, is_inside = self._nonlinear_rows(point)
        if rows is not None and not (is_inside or self._filtered):
            return Evaluation(math.inf, math.inf, _tangents(rows, point))
        own, slope = self._own_cost(point)
        accuracy = 0.01 * self.tolerance(self.relaxed.objective)
        second = Request(accuracy, request.target - own, request.time_left)
        value, bound, cuts, owner = self.stage.evaluate(point, self.interior.point, second)
        self.master.add(cuts, owner)
        cuts = replace(cuts, primal=np.full(len(cuts), None))  # Only the master needs the duals.
        self.interior.update(point, value < math.inf)
        if value == math.inf:
            return Evaluation(value, value, cuts, constraints=rows)
        own_cut = self._linear_cut
        if self.problem.functions:
            offset = own - float(slope @ point) if self._priced else self.first.constant
            self.master.add(own_cut := Cuts.from_rows([0], [offset], slope[None]))
        all_cuts = Cuts.join([own_cut, cuts])
        value, bound = own + value, self._true_cost(point) + bound
        if is_inside and not self.first.broken_rows(point, FEASIBLE, SOLUTION_SIZE).any():
            self.relaxed.update(bound, point)
            if bound < math.inf and not (point % 1)[self.first.integer].any():
                self._offer(point, value, bound, cuts, request.time_left)
        slope = slope + cuts.combined_slope(np.ones(len(cuts)), len(point))
        # The subproblems check their own answers, so no term makes a claim.
        return Evaluation(value, bound, all_cuts, slope, np.full(self.terms, np.inf), rows)

    def _offer(self, x: Floats, value: float, bound: float, cuts: Cuts, time_left: float) -> None:
        """Offer an integer point as the incumbent, and add its integer L-shaped cuts.

        Integer subproblems are solved only if there is no incumbent yet, or if the LP's cuts have
        failed to exclude the point.
        """
        incumbent = self.incumbent
        if self._integer_links is None:
            self._keep(bound, x, time_left)
        elif (
            self.is_exact
            and value < incumbent.objective
            and (incumbent.x is None or x.tobytes() in self._seen)
        ):
            request = Request(0.1 * self.tolerance(value), incumbent.objective - value, time_left)
            gaps, attained, infeasible = self.stage.integrality_gap(request)
            self._keep(bound + attained, x, time_left)
            if self._has_integer_cuts and infeasible is not None:
                self.master.add(no_good_cut(self.first, infeasible, x))
            elif self._has_integer_cuts:
                self.master.add(integer_cuts(self.first, self._integer_links, x, cuts, gaps))
        if self._integer_links is not None:
            self._seen.add(x.tobytes())

    def _keep(self, value: float, x: Floats, time_left: float) -> None:
        if value < self.incumbent.objective:
            if self.keeps_solutions:
                self.best_solutions = self.stage.solutions(max(time_left, 0.5))
            self.incumbent.update(value, x)

    def _own_cost(self, x: Floats) -> tuple[float, Floats]:
        value, slope = self.first.constant + float(self.first.cost @ x), self.first.cost
        for function in self._priced:
            more, gradient = function.cost(x)
            value, slope = value + more, slope + gradient
        return value, slope

    def _true_cost(self, x: Floats) -> float:
        """The exact first-stage cost. At the edge of a function's domain, `_own_cost` is less."""
        curved = sum(function.true_cost(x) for function in self._priced)
        return self.first.constant + float(self.first.cost @ x) + curved

    def _nonlinear_rows(self, x: Floats) -> tuple[ConstraintValues | None, bool]:
        """The first stage's nonlinear constraints at x, and whether x satisfies them."""
        if self.constraints is None:
            return None, True
        rows = self.constraints.evaluate(x)
        self.master.add(_tangents(rows, x))
        sizes = np.abs(rows.slopes) @ np.clip(np.abs(x), 1.0, SOLUTION_SIZE)
        return rows, bool((rows.values <= FEASIBLE * sizes).all())


def _tangents(rows: ConstraintValues, x: Floats) -> Cuts:
    """The constraints' linearizations at x, as feasibility cuts."""
    size = np.abs(rows.slopes).max(axis=1, initial=0.0)
    size[size == 0] = 1.0
    offset = (rows.values - rows.slopes @ x) / size
    return Cuts.from_rows([FEASIBILITY] * len(size), offset, rows.slopes / size[:, None])

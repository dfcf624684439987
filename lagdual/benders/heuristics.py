"""Integer first stages to try, besides those that the tree's LPs give."""

import math

import numpy as np

from lagdual.benders.cost import FEASIBLE
from lagdual.benders.node_solver import INTEGRAL, BendersNodeSolver, SolvedNode
from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.core.status import EMPTY_DOMAIN, Terminated
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solutions_below, solve_mip

# The fraction of the run's work for rounding, and for the two searches.
_ROUNDING, _SEARCHING = 0.03, 0.15
# A step of a dive fixes this part of the fractional variables, which grows so that it ends soon.
_DIVE_STEP, _DIVE_GROWTH = 0.1, 1.2
# A neighbourhood's master is solved at most so often, each time with at most so many nodes.
_ROUNDS, _NODES = 5, 100


class Heuristics:
    def __init__(self, solver: BendersNodeSolver) -> None:
        self.solver, self.rule, self.cost = solver, solver.rule, solver.cost
        self.first, self.incumbent = solver.first, solver.cost.incumbent
        self._tried: set[bytes] = set()
        self._rounding_work = self._search_work = 0.0
        self._searches = self._failures = 0

    def at_start(self) -> None:
        first, is_cheap = self.first, not self.cost.problem.has_integer_recourse
        if (x := self.cost.relaxed.x) is not None and is_cheap:
            self._round(x)
        if self.incumbent.x is None and len(first.row_lower) and first.integer.any():
            # Branching alone may never find that 2x = 2y + 1 has no solution.
            found = solve_mip(
                first, 0 * first.cost, time_left=self.rule.run.time_left, nodes=_NODES
            )
            if found.outcome is SolverStatus.INFEASIBLE:
                raise Terminated(*EMPTY_DOMAIN)
            if found.solutions and is_cheap:
                self._try(found.solutions[-1])

    def at_node(self, solved: SolvedNode, has_target: bool) -> None:
        spent = self.rule.run.budget.spent
        # A solution then takes MIPs, which are best spent on the point with the least bound.
        if self.cost.problem.has_integer_recourse and self.incumbent.x is not None:
            return
        if self._rounding_work <= _ROUNDING * spent:
            budget = Budget()
            self._round(solved.minimum.x)
            self._rounding_work += budget.spent
        # Each search that finds nothing makes the next one wait longer.
        if self._search_work * (1 + self._failures / 4) <= _SEARCHING * spent:
            budget, before = Budget(), self.incumbent.objective
            if self._searches % 2 == 0:
                self._dive(solved)
            else:
                self._search_near(solved.minimum.x, max(0.1 * spent, 0.2))
            self._searches, self._search_work = self._searches + 1, self._search_work + budget.spent
            self._failures = 0 if self.incumbent.objective < before else self._failures + 1

    def _round(self, x: Floats) -> None:
        """Round each integer the way that keeps the subproblems feasible, if there is one."""
        shift = self.cost.interior.direction * (0.5 - 100 * INTEGRAL)
        self._try(np.where(self.first.integer, np.round(x + shift), x))

    def _dive(self, solved: SolvedNode) -> None:
        """Round up the largest fractions, a few at a time, with new cuts after each step."""
        x, lower, upper = solved.minimum.x, solved.lower, solved.upper
        step, is_down = _DIVE_STEP, self.cost.interior.direction < 0
        while True:
            fraction = np.where(is_down, -x, x) % 1
            is_fractional = self.first.integer & (np.abs(fraction - 0.5) < 0.5 - INTEGRAL)
            if not (count := math.ceil(step * np.count_nonzero(is_fractional))):
                return
            chosen = np.argsort(-fraction * is_fractional, kind="stable")[:count]
            for goes_down in (is_down[chosen], ~is_down[chosen])[: 1 + (count == 1)]:
                low, high = lower.copy(), upper.copy()
                low[chosen[~goes_down]] = np.ceil(x[chosen[~goes_down]])
                high[chosen[goes_down]] = np.floor(x[chosen[goes_down]])
                minimum = self.solver.bound_within(low, high, 1).minimum
                if minimum.status is SolverStatus.OPTIMAL and minimum.bound < self.incumbent.cutoff:
                    x, lower, upper, step = minimum.x, low, high, min(_DIVE_GROWTH * step, 1.0)
                    break
            else:
                if count == 1 or minimum.status is not SolverStatus.INFEASIBLE:
                    return
                step /= 3

    def _search_near(self, x: Floats, work: float) -> None:
        """Fix the integers in which x agrees with the incumbent, and solve the master as a MIP.

        E. Danna, E. Rothberg and C. Le Pape, "Exploring relaxation induced neighborhoods to improve
        MIP solutions".
        """
        master, incumbent, width = self.cost.master, self.incumbent, len(x)
        other = x if incumbent.x is None else incumbent.x
        lower = np.where(self.first.integer, np.floor(np.minimum(x, other) + INTEGRAL), -np.inf)
        upper = np.where(self.first.integer, np.ceil(np.maximum(x, other) - INTEGRAL), np.inf)
        with Budget(work) as budget:
            for _ in range(_ROUNDS):
                model, units = master.as_model(lower, upper)
                cutoff, gap = incumbent.cutoff / units[-1], 1e-3 * self.rule.size / units[-1]
                time_left = self.rule.run.time_left
                found = solutions_below(model, cutoff, time_left, _NODES, gap, is_plain=True)
                for solution in found[:-3:-1]:
                    self._try(point := (units * solution)[:width])
                    master.include_at(point)
                if not found or budget.left < 0:
                    return

    def _try(self, x: Floats) -> None:
        solution = self.first.as_solution(x, FEASIBLE)
        if solution is None or solution.tobytes() in self._tried:
            return
        if self.cost.master.value_at(solution) < self.incumbent.cutoff:
            self._tried.add(solution.tobytes())
            self.rule.call(solution, self.incumbent.objective)

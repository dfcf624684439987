"""Branch-and-Benders-cut: a node is bounded by the master's LP, with new cuts where they pay.

M. Fischetti, I. Ljubić and M. Sinnl, "Benders decomposition without separability".
"""

import math
import time
from collections import Counter
from typing import NamedTuple

import numpy as np

from lagdual.benders.enumeration import Enumeration
from lagdual.benders.master import Minimum
from lagdual.benders.rounding import Rounding
from lagdual.benders.stopping import BendersStopping, has_tailed_off
from lagdual.core.arrays import Floats
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.solvers.highs_run import SolverStatus
from lagdual.tree.node import Bounds, FractionalPoint, Node

INTEGRAL = 1e-6
"""A value this near to an integer is tried as one."""
# Cuts are made this far toward the interior point, where a subproblem's duals are not degenerate.
# They are then Pareto-optimal: T. L. Magnanti and R. T. Wong, "Accelerating Benders decomposition".
_PERTURBATION = 0.03
# A fractional node gets at most so many calls, while each closes this fraction of its gap.
_ROUNDS, _WORTHWHILE = 3, 0.1
# An integer point gets at most so many calls: for a cut, for its LPs' values, and for its MIPs'.
_MOST_VISITS = 4
# Every solve of the master looks through the pool, so it holds only so many coefficients.
_POOL_ENTRIES, _POOL_ENTRIES_A_VARIABLE = 400_000, 100


class SolvedNode(NamedTuple):
    minimum: Minimum
    lower: Floats
    upper: Floats
    is_waiting: bool = False
    """Whether its solution is integer, and waits to be tried until no node has a lower bound."""


class BendersNodeSolver:
    """A `NodeSolver`. Every cut holds in the whole tree, so all nodes share one master."""

    def __init__(self, rule: BendersStopping) -> None:
        self.rule, self.cost, self.master, self.run = rule, rule.cost, rule.cost.master, rule.run
        self.first = first = rule.cost.first
        self.integers = np.flatnonzero(first.integer)
        self.lower = np.where(first.integer, np.ceil(first.lower - 1e-9), first.lower)
        self.upper = np.where(first.integer, np.floor(first.upper + 1e-9), first.upper)
        self._rounding = Rounding(self.master)
        self._nodes = self._idle_calls = 0
        is_small = len(self.integers) and Enumeration.suits(first, self.master.terms)
        is_listed = is_small and self.cost.problem.has_integer_recourse
        self._enumeration = Enumeration(self.master) if is_listed else None

    def tighten_root(self) -> None:
        """Add Benders cuts and rounding cuts at the root, for as long as its bound rises."""
        rule, bounds = self.rule, list[float]()
        while len(self.integers) and (self.lower <= self.upper).all():
            minimum = self._minimum_within(self.lower, self.upper)
            bounds.append(rule.bound)
            if minimum.status is not SolverStatus.OPTIMAL or self._rounded(minimum.x) is not None:
                return
            if minimum.bound >= self.cost.incumbent.cutoff or has_tailed_off(bounds):
                return
            self._separate(minimum.x)
            self._rounding.cut_off(minimum.x, uses_rows=True)

    def solve(self, node: Node, cutoff: float) -> tuple[float, SolvedNode | None]:
        if self._enumeration is not None or not len(self.integers):
            return self.bound_within(self.lower, self.upper, 0).minimum.bound, None
        lower, upper = self.lower.copy(), self.upper.copy()
        for decision in node.decisions:
            assert isinstance(decision, Bounds)
            lower[decision.variables], upper[decision.variables] = decision.lower, decision.upper
        is_decided = (lower >= upper)[self.integers].all()
        if (lower > upper).any() or (is_decided and self._breaks_a_row(lower, upper)):
            return math.inf, None
        self.master.forget(_POOL_ENTRIES + _POOL_ENTRIES_A_VARIABLE * len(lower))
        patience = node.bound + self.cost.tolerance(node.bound)
        # Once the calls find no new cuts, fewer and fewer nodes get any.
        self._nodes += 1
        is_skipped = self.cost.problem.has_integer_recourse or self._nodes % (1 + self._idle_calls)
        rounds = 0 if is_skipped else _ROUNDS
        solved = self.bound_within(lower, upper, rounds, patience)
        minimum = solved.minimum
        # A node whose LP has failed keeps its parent's bound, so the gap shows it.
        is_open = (
            minimum.status is SolverStatus.OPTIMAL and minimum.bound < self.cost.incumbent.cutoff
        )
        return minimum.bound, solved if is_open and (solved.is_waiting or not is_decided) else None

    def bound_within(
        self, lower: Floats, upper: Floats, rounds: int, patience: float = math.inf
    ) -> SolvedNode:
        """Solve the master, with cuts at every integer solution and at `rounds` fractional ones.

        If the subproblems are MIPs, they are solved only while the bound is at most `patience`.
        """
        incumbent, has_mips = self.cost.incumbent, self.cost.problem.has_integer_recourse
        visits, before = Counter[bytes](), -math.inf
        while True:
            solved = SolvedNode(minimum := self._minimum_within(lower, upper), lower, upper)
            if minimum.bound >= incumbent.cutoff or minimum.status is not SolverStatus.OPTIMAL:
                return solved
            if (x := self._rounded(minimum.x)) is None:
                gap = min(incumbent.cutoff - minimum.bound, self.rule.size)
                if rounds <= 0 or not minimum.bound - before >= _WORTHWHILE * gap:
                    return solved
                rounds, before = rounds - 1, minimum.bound
                self._separate(minimum.x)
                self._rounding.try_in_node(minimum.x, self.run.budget.spent)
                continue
            if has_mips and minimum.bound > patience:
                return solved._replace(is_waiting=True)
            visits[key := x.tobytes()] += 1
            if visits[key] > _MOST_VISITS:
                return solved
            if (
                visits[key] == 1
                and not has_mips
                and minimum.bound > self.rule.bound + self.cost.tolerance(minimum.bound)
            ):
                self._separate(x)
            else:
                self.rule.call(x, incumbent.objective if visits[key] < _MOST_VISITS else math.inf)

    def fractional_point(self, solved: SolvedNode, cutoff: float) -> FractionalPoint:
        minimum, integers = solved.minimum, self.integers
        lower, upper = solved.lower[integers], solved.upper[integers]
        reduced = minimum.reduced[integers] if minimum.bound > -math.inf else 0.0 * integers
        with np.errstate(divide="ignore", invalid="ignore"):
            reach = np.floor((cutoff - minimum.bound) / np.abs(reduced))
            is_fixed = reach < upper - lower
            low = np.where(is_fixed & (reduced < 0), upper - reach, lower)
            high = np.where(is_fixed & (reduced > 0), lower + reach, upper)
        fixings = (
            Bounds(integers[is_fixed], low[is_fixed], high[is_fixed]) if is_fixed.any() else None
        )
        # With nothing to branch on, the tree puts the node back among the open ones.
        may_branch = np.full(len(integers), not solved.is_waiting)
        return FractionalPoint(integers, minimum.x[integers], low, high, may_branch, fixings)

    def _breaks_a_row(self, lower: Floats, upper: Floats) -> bool:
        """The LP's tolerance lets fixed variables pass that miss a row of large integers."""
        is_fixed = self.first.absolute_matrix @ (lower < upper) == 0
        return bool(self.first.broken_rows(np.where(lower < upper, 0.0, lower))[is_fixed].any())

    def _minimum_within(self, lower: Floats, upper: Floats) -> Minimum:
        began, deadline, incumbent = time.perf_counter(), self.run.deadline, self.cost.incumbent
        if self._enumeration is None:
            minimum = self.master.solve_within(lower, upper, deadline, incumbent.cutoff)
        else:
            minimum = self._enumeration.minimum(incumbent.objective)
        if minimum.status in (SolverStatus.FAILED, SolverStatus.UNBOUNDED):
            minimum = self._without_lp(lower, upper) or minimum
        if lower is self.lower:  # The root's bound counts at once.
            self.rule.bound = max(self.rule.bound, min(minimum.bound, incumbent.objective))
        self.run.master_seconds += time.perf_counter() - began
        self.run.iterations += 1
        if minimum.status is SolverStatus.STOPPED or began > deadline:
            raise Terminated(*OUT_OF_TIME)
        return minimum

    def _without_lp(self, lower: Floats, upper: Floats) -> Minimum | None:
        """After HiGHS has failed: the cuts' value at the only point, or a point to branch at."""
        is_free = lower < upper
        if not is_free.any():
            return Minimum(SolverStatus.OPTIMAL, self.master.value_at(lower), lower)
        if not (is_free[self.integers].any() and np.isfinite(upper - lower)[self.integers].all()):
            return None
        x = self.rule.centre.clip(lower, upper)
        x[self.integers] = (lower[self.integers] + upper[self.integers]) // 2 + 0.5 * is_free[
            self.integers
        ]
        return Minimum(SolverStatus.OPTIMAL, -math.inf, x)

    def _separate(self, x: Floats) -> None:
        way, before = self.cost.interior.point - x, self.master.count
        sizes = np.where(self.first.integer, 1.0, np.maximum(np.abs(x), self.cost.units))
        length = np.abs(way / sizes).max(initial=1.0)
        self.rule.call(x + _PERTURBATION / length * way, math.inf)
        self._idle_calls = 0 if self.master.count > before else 2 * self._idle_calls + 1

    def _rounded(self, x: Floats) -> Floats | None:
        values = x[self.integers]
        if np.abs(values - values.round()).max(initial=0.0) > INTEGRAL:
            return None
        return np.where(self.first.integer, x.round(), x) + 0.0

"""A whole run on a relaxed model: the dual, then heuristics, then branching."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple, Protocol

import numpy as np

from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.errors import InputError, OracleError
from lagdual.core.run import Observer, Progress, Run, wants_stop
from lagdual.core.status import (
    GAP_CLOSED,
    INTERRUPTED,
    OUT_OF_TIME,
    UNBOUNDED_OR_INFEASIBLE,
    Status,
    Terminated,
    Termination,
    is_interrupt,
)
from lagdual.engine.protocol import Method
from lagdual.lagrangian.dual import Solution
from lagdual.lagrangian.search.branching import Tree
from lagdual.lagrangian.search.exploring import Explorer
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.node import Node
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.saved_tree import restore, tree_state
from lagdual.lagrangian.solve import (
    UNBOUNDED,
    UNBOUNDED_IF_FEASIBLE,
    compare_with_incumbent,
    fallback_bound,
    integer_bound,
    is_beaten,
    solve_relaxation,
)
from lagdual.lagrangian.stopping import REFUTED
from lagdual.lagrangian.task import Outcome, RelaxedModel, WarmStart
from lagdual.model.linear import SOLUTION_SIZE, LinearModel
from lagdual.solvers.highs import SolverStatus
from lagdual.solvers.mip import FEASIBILITY_NODES, solve_mip
from lagdual.tree.incumbent import Incumbent

# Under a time limit, the dual leaves this share to the heuristics.
_RESERVED = 0.25
# They may take as long as the run has so far, or these seconds.
_LEAST_SECONDS, _LEAST_AFTER_LIMIT = 10.0, 0.3
# Or this share of it, once a guide has found a solution.
_AFTER_GUIDE = 0.2
_CUT_SHORT = Status.TIME_LIMIT, Status.CALL_LIMIT, Status.INTERRUPTED, Status.FAILED
_LEAVES_ROOM = (
    Status.CONVERGED,
    Status.TIME_LIMIT,
    Status.CALL_LIMIT,
    Status.INEXACT,
    Status.STALLED,
)
_EXHAUSTED = Termination(Status.INFEASIBLE, "Branching has shown that there is no solution.")
_UNRESOLVED = Termination(Status.STALLED, "Rounding errors keep some branches from being closed.")


class Guide(Protocol):
    """What an application knows of its model, beyond the arrays."""

    def explore(self, node: Node, best: Incumbent, is_root: bool) -> None:
        """Look for solutions."""

    def split(self, node: Node) -> tuple[int, float] | None:
        """As `Tree.split`."""


class Search(NamedTuple):
    """What is to follow the dual."""

    heuristics: bool = True
    branch: bool = False
    repair: Callable[[Floats], Floats | None] | None = None
    """The user's function, from the aggregate to a solution."""
    guide: Guide | None = None
    dual_tol: float | None = None
    """The first dual's own tolerance, if that is to be less than the gap's."""


def solve_model(
    problem: RelaxedModel,
    method: Method,
    run: Run,
    search: Search,
    observer: Observer | None,
    warm_start: WarmStart | None,
    lp_start: bool,
) -> Outcome:
    """Errors of the user's code are in the outcome, with the best result."""
    if search.branch and (problem.separator or not problem.is_explicit):
        raise InputError(
            "branching needs a linear model that states all its constraints, "
            "with none left to `separate` or to a block's function"
        )
    limits = run.limits
    if search.heuristics and limits.time_limit and problem.model.integer.any():
        run.limits = replace(limits, time_limit=(1 - _RESERVED) * limits.time_limit)
    if search.dual_tol is not None:
        atol = limits.atol and limits.atol * search.dual_tol / limits.tol
        run.limits = replace(run.limits, tol=search.dual_tol, atol=atol)
    outcome = solve_relaxation(problem, method, run, observer, warm_start, lp_start)
    run.limits = limits
    if outcome.termination is UNBOUNDED_IF_FEASIBLE and problem.is_explicit:
        _settle_feasibility(problem.model, outcome, run, search.branch)
        return outcome
    wanted = search.heuristics or search.branch or search.repair or problem.completed
    if wanted and outcome.termination.status in _LEAVES_ROOM:
        _Stages(outcome.extended or problem, method, run, outcome).go_on(search, observer)
    if search.branch and (rounded := integer_bound(problem.model, outcome.bound)) is not None:
        outcome.bound = float(rounded)
    return outcome


def _settle_feasibility(model: LinearModel, outcome: Outcome, run: Run, branch: bool) -> None:
    """A model whose relaxation is unbounded is unbounded too, or has no solution at all."""
    limit: dict[str, Any] = {} if branch else {"nodes": FEASIBILITY_NODES}
    try:
        found = solve_mip(model, 0 * model.cost, time_left=run.time_left, **limit)
    except BaseException as error:
        if not is_interrupt(error):
            raise
        outcome.termination = INTERRUPTED
        return
    if found.solutions:
        outcome.termination = UNBOUNDED
    elif found.outcome is SolverStatus.INFEASIBLE:
        outcome.termination, outcome.bound = _EXHAUSTED, math.inf
    else:
        status = Status.TIME_LIMIT if run.time_left <= 0 else Status.INEXACT
        outcome.termination = Termination(status, UNBOUNDED_OR_INFEASIBLE)


class _Stages:
    def __init__(self, problem: RelaxedModel, method: Method, run: Run, outcome: Outcome) -> None:
        self.problem, self.method, self.run, self.outcome = problem, method, run, outcome
        self.best = best = Incumbent(problem.model, run.limits)
        self.tree: Tree | None = None
        best.on_improvement = self._record
        if outcome.incumbent is not None:
            best.objective, best.x = outcome.incumbent[:2]
        best.accepts, self.root_bound = self._accepts, outcome.bound

    def _accepts(self, x: Floats) -> bool:
        dual, completed, model = self.outcome.dual, self.problem.completed, self.problem.model
        if completed is not None:  # It allows a nonlinear row less slack.
            return completed(x) is not None
        if dual is None:
            return True
        # At huge multipliers, a violation that passes for rounding can be worth a great deal.
        value, coupling = float(model.cost @ x) + model.constant, dual.coupling
        prices = np.abs(coupling.by_side(self.outcome.multipliers))
        flattery = min(
            float(prices @ coupling.shortfall(coupling.excess(x))), self.root_bound - value
        )
        tolerance = self.run.limits.tol * self.run.limits.scale(value, model.cost_floor)
        return flattery <= 0.1 * tolerance and dual.accepts(x)

    def go_on(self, search: Search, observer: Observer | None) -> None:
        outcome, best = self.outcome, self.best
        try:
            problem = self.problem
            root = Node.of(
                NodeProblem.whole(problem.model, problem.relaxed, problem.sizes), outcome
            )
            checkpoint = self.run.checkpoint
            if checkpoint is not None:
                checkpoint.keep("best", lambda: None if best.x is None else {"solution": best.x})
                if (saved := checkpoint.saved("best")) is not None:
                    self._offer_completed(saved["solution"])  # Nonlinear terms may have changed.
            if not (search.branch and checkpoint and checkpoint.saved("tree")):
                self._find_solutions(root, search)
            if search.branch:
                self._branch(root, search, observer)
        except Terminated as conclusion:
            outcome.termination = conclusion.termination
        except OracleError as error:
            outcome.termination, outcome.error = (
                Termination(Status.FAILED, f"The run failed: {error}"),
                error,
            )
        except BaseException as error:
            if not is_interrupt(error):
                raise
            outcome.termination = INTERRUPTED
        if self._void_beaten_bound():
            outcome.termination = (
                outcome.termination if outcome.termination.status in _CUT_SHORT else REFUTED
            )
        elif self.tree is not None:
            outcome.bound, outcome.nodes, outcome.estimate = self.tree.bound, self.tree.nodes, None
        if best.x is not None:
            outcome.incumbent = Solution(best.objective, best.x, np.zeros(0))
            if compare_with_incumbent(self.problem, self.run.limits, outcome):
                outcome.termination = GAP_CLOSED if outcome.error is None else outcome.termination

    def _void_beaten_bound(self) -> bool:
        """Whether the best solution refutes the root's bound, which then gives way to the LP's."""
        outcome, x = self.outcome, self.best.x
        if x is None or self.problem.functions or not is_beaten(self.problem.model, outcome, x):
            return False
        outcome.bound = min(fallback_bound(outcome), self.best.objective)
        self.run.timeline.clear()
        return True

    def _record(self) -> None:
        """While branching, each node is reported anyway."""
        if self.tree is None:
            self.run.record(self._progress(self.outcome.bound))

    def _progress(self, bound: float) -> Progress:
        run, best, sign = self.run, self.best.objective, self.problem.model.sign
        gap = run.limits.relative(best - bound, best, self.problem.model.cost_floor)
        objective = finite_or_none(sign * best)
        return Progress(run.calls, run.elapsed, sign * bound, math.nan, gap, None, objective)

    def _find_solutions(self, root: Node, search: Search) -> None:
        recovery, run = self.outcome.recovery, self.run
        if recovery is not None:
            self._repair(recovery.x, search)
        if search.heuristics and search.guide is not None:
            search.guide.explore(root, self.best, True)
        if search.heuristics and self.outcome.blocks is not None:
            is_solved = self.outcome.termination.status is not Status.CALL_LIMIT
            seconds = max(run.elapsed, _LEAST_SECONDS if is_solved else _LEAST_AFTER_LIMIT)
            if search.guide is not None and self.best.x is not None:
                seconds = max(_AFTER_GUIDE * run.elapsed, 2 * is_solved)
            if search.branch and not root.blocks.costly:  # The tree soon finds its own solutions.
                seconds = 2 * run.elapsed
            heuristics = Heuristics(root, self.method, run, self.best, seconds)
            (heuristics.search if self.problem.is_explicit else heuristics.combine_stored)()

    def _offer_completed(self, x: Floats) -> None:
        completed = self.problem.completed
        if (point := x if completed is None else completed(x)) is not None:
            self.best.offer(point)

    def _repair(self, x: Floats, search: Search) -> None:
        model = self.problem.model
        if self.problem.completed is not None:
            self._offer_completed(x)
        if search.repair is None or (point := search.repair(x)) is None:
            return
        if not self.best.offer(point):
            columns = np.flatnonzero(model.broken_columns(point, 1e-6))
            rows = model.describe_rows(
                np.flatnonzero(model.broken_rows(point, 1e-7, SOLUTION_SIZE))
            )
            fault = f"the domain of {model.column_name(columns[0])}" if len(columns) else rows
            self.outcome.remarks.append(f"The repaired solution violates {fault or 'a cut'}.")

    def _branch(self, root: Node, search: Search, observer: Observer | None) -> None:
        run, best = self.run, self.best
        self._void_beaten_bound()
        self.tree = tree = Tree(root, self.method, run, best)
        if run.checkpoint is not None:
            if (saved := run.checkpoint.saved("tree")) is not None:
                restore(tree, saved)
            run.checkpoint.keep("tree", lambda: tree_state(tree))
        if (guide := search.guide) is not None:

            def explore(node: Node, has_target: bool) -> float:
                guide.explore(node, best, False)
                return -math.inf

            tree.explore, tree.split = explore, guide.split
        elif search.heuristics and self.outcome.blocks is not None:
            tree.explore = Explorer(root, self.method, run, best)

        def report() -> None:
            if run.checkpoint is not None:
                run.checkpoint.tick()
            if observer and wants_stop(observer(self._progress(tree.bound))):
                raise Terminated(*INTERRUPTED)
            if run.time_left <= 0:
                raise Terminated(*OUT_OF_TIME)

        tree.search(report)
        if self._void_beaten_bound():
            tree.proven, tree.least_closed = self.outcome.bound, -math.inf
            tree.search(report)
        self.outcome.termination = _EXHAUSTED if tree.bound == math.inf else _UNRESOLVED

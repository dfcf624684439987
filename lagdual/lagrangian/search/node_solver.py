"""The Lagrangian dual as the tree's node solver, which makes the search a branch-and-price."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Flags
from lagdual.core.run import Run
from lagdual.core.status import Status, Terminated
from lagdual.engine.driver import stop_at_limit
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.reduced_costs import reduced_costs_of
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.lagrangian.solve import solve_relaxation
from lagdual.lagrangian.task import Goal, RelaxedModel, WarmStart
from lagdual.model.switches import switch_rows
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import Bounds, FractionalPoint, Node
from lagdual.tree.pseudocosts import PseudoCosts
from lagdual.tree.search import Tree
from lagdual.tree.subtrees import Subtrees

# A few calls show whether a node can be pruned. One that looks integer is solved to the end.
_NODE_CALLS, _SUM_NODE_CALLS, _INTEGER_NODE_CALLS = 30, 300, 2000
# The memory for the warm starts of the open nodes.
_START_BYTES = 500_000_000


class DualNodeSolver:
    """A `NodeSolver`. It presolves each node, and starts its dual from the parent's."""

    def __init__(
        self, root: NodeProblem, method: Method, run: Run, incumbent: ModelIncumbent
    ) -> None:
        self.root, self.method, self.run, self.incumbent = root, method, run, incumbent
        self.node_calls = _NODE_CALLS
        self.first_sum = math.inf
        """The variables from this one on are `Sums`."""

    def solve(self, node: Node, cutoff: float) -> tuple[float, SolvedNode | None]:
        parent: NodeProblem = node.start or self.root
        if parent.diagrams is not self.root.diagrams:  # It has come from another process.
            parent = replace(parent, diagrams=self.root.diagrams)
        lower, upper = parent.model.lower.copy(), parent.model.upper.copy()
        for decision in node.decisions[node.inherited :]:
            assert isinstance(decision, Bounds)
            places = np.searchsorted(parent.columns, decision.variables)
            lower[places], upper[places] = decision.lower, decision.upper
        if (problem := parent.restricted(lower, upper, self.incumbent)) is None:
            return np.inf, None
        if not problem.model.integer.any():
            return problem.solve_lp(self.incumbent, self.run.time_left), None
        # A step in a sum is a small part of it, and so may leave the node only just infeasible.
        is_sum = node.branch is not None and node.branch.variable >= self.first_sum
        goal = (
            Goal(cutoff, _SUM_NODE_CALLS, is_rough=False)
            if is_sum
            else Goal(cutoff, self.node_calls)
        )
        solved = self.solve_dual(problem, goal)
        is_open = solved.outcome.bound < min(cutoff, self.incumbent.cutoff)
        if is_open and solved.x is not None and not solved.fractional.any():
            solved.problem.complete(solved.x, self.incumbent, self.run.time_left)
            goal = Goal(min(cutoff, self.incumbent.cutoff), _INTEGER_NODE_CALLS, is_rough=False)
            solved = self.solve_dual(solved.problem, goal)
        return solved.outcome.bound, solved

    def fractional_point(self, solved: SolvedNode, cutoff: float) -> FractionalPoint:
        point = point_with_fixings(solved, cutoff, self.run.deadline)
        return point._replace(is_switch=self.is_switch[point.variables])

    @cached_property
    def is_switch(self) -> Flags:
        """By variable of the full model."""
        own = switch_rows(self.root.model.part(np.flatnonzero(~self.root.relaxed))).switch
        return np.isin(np.arange(len(self.root.base)), self.root.columns[own[own >= 0]])

    def solve_dual(self, problem: NodeProblem, goal: Goal) -> SolvedNode:
        """Raises `Terminated` if the run must end, and `BudgetSpent` if the phase must."""
        run, incumbent, model = self.run, self.incumbent, problem.model
        stop_at_limit(run)
        # The tolerance is that of the full objective, of which this node's may be a small part.
        tol = 0.1 * run.limits.tol
        atol = tol * run.limits.scale(min(goal.cutoff, incumbent.objective), incumbent.floor)
        warm = WarmStart(model.sign * problem.multipliers[problem.relaxed], lambda: problem.points)
        diagrams = problem.diagrams
        compiler = diagrams.compiler_for(problem.columns, problem.base) if diagrams else None
        relaxed = RelaxedModel(
            model, problem.relaxed, goal=goal, sizes=problem.sizes, compiler=compiler
        )
        own = run.child(tol=tol, atol=atol, max_calls=min(goal.most_calls, run.calls_left))
        own.worker_pool = own.worker_pool and own.worker_pool.for_nodes()
        outcome = solve_relaxation(relaxed, self.method, own, warm, lp_start=False)
        run.absorb(own)
        if outcome.error is not None:
            raise outcome.error
        if outcome.incumbent.x is not None:
            incumbent.offer(problem.expanded(outcome.incumbent.x))
        if outcome.termination.status in (Status.TIME_LIMIT, Status.INTERRUPTED):
            raise Terminated(*outcome.termination)
        return SolvedNode.of(problem, outcome)


def point_with_fixings(solved: SolvedNode, cutoff: float, deadline: float) -> FractionalPoint:
    problem, outcome = solved.problem, solved.outcome
    model, fixings = problem.model, None
    lower, upper, gap = model.lower, model.upper, cutoff - outcome.bound
    if outcome.dual is not None and (
        costs := reduced_costs_of(outcome.dual, outcome.multipliers, 1.01 * gap, deadline)
    ):
        lower, upper = costs.bounds_below(model, cutoff)
        fixed = (lower != model.lower) | (upper != model.upper)
        fixings = Bounds(problem.columns[fixed], lower[fixed], upper[fixed])
    x = (np.zeros(len(lower)) if solved.x is None else solved.x).clip(lower, upper)
    return FractionalPoint(problem.columns, x, lower, upper, model.integer, fixings, problem)


def branch_and_price(
    root: SolvedNode,
    method: Method,
    run: Run,
    incumbent: ModelIncumbent,
    first_sum: float = math.inf,
) -> Tree[SolvedNode]:
    """The tree below a solved node. Reduced-cost fixing needs blocks that are cheap to solve."""
    solver = DualNodeSolver(root.problem, method, run, incumbent)
    solver.first_sum = first_sum
    pseudocosts = PseudoCosts(len(root.problem.base))
    starts = _START_BYTES // (8 * root.problem.points.size + 40 * root.problem.model.matrix.nnz + 1)
    search = not root.blocks.costly, starts + 2
    return Tree(solver, root, root.outcome.bound, incumbent, pseudocosts, *search)


def on_workers(tree: Tree[SolvedNode], run: Run) -> Subtrees:
    """Lets the run's workers search a tree whose root, method and rule can be pickled."""
    solver, incumbent = tree.solver, tree.incumbent
    assert isinstance(solver, DualNodeSolver) and isinstance(incumbent, ModelIncumbent)
    root, diagrams, method, rule = solver.root, solver.root.diagrams, solver.method, tree.rule
    model = replace(incumbent.model, row_name=str, column_name=str)
    first_sum, most_starts = solver.first_sum, tree.most_starts

    def new_tree(own: Run) -> Tree[SolvedNode]:
        best = ModelIncumbent(model, own.limits)
        worker = DualNodeSolver(replace(root, diagrams=diagrams), method, own, best)
        worker.first_sum = first_sum
        pseudocosts = PseudoCosts(len(root.base))
        return Tree(worker, None, -math.inf, best, pseudocosts, most_starts=most_starts, rule=rule)

    return Subtrees(new_tree, run)

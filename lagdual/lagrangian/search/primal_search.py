"""From the root's dual to a solution and a closed gap: the heuristics, and then the tree."""

import math
from functools import partial
from typing import Any

import numpy as np

from lagdual.blocks.shapes import KNAPSACK, SHAPE_NAMES
from lagdual.blocks.user import USER
from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.errors import OracleError
from lagdual.core.run import Progress, Run
from lagdual.core.status import (
    CUT_SHORT,
    GAP_CLOSED,
    INTERRUPTED,
    OUT_OF_NODES,
    OUT_OF_TIME,
    Status,
    Terminated,
    Termination,
    termination_by,
)
from lagdual.engine.methods.proximal import ProximalBundle
from lagdual.engine.protocol import Method
from lagdual.lagrangian.blocks import LONE
from lagdual.lagrangian.columns.node_solver import MasterNodeSolver, Solved
from lagdual.lagrangian.search.early_solutions import (
    EarlySolutions,
    broken_paths,
    violated,
)
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.node_heuristic import TreeHeuristic
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.node_solver import DualNodeSolver, branch_and_price, on_workers
from lagdual.lagrangian.search.options import Search
from lagdual.lagrangian.search.root_cuts import with_cuts
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.lagrangian.search.sums import Sums, split_sum
from lagdual.lagrangian.search.whole_model import WIDE_GAP, WholeModelSearch
from lagdual.lagrangian.solve import (
    compare_with_incumbent,
    fallback_bound,
    is_beaten,
)
from lagdual.lagrangian.stopping import REFUTED
from lagdual.lagrangian.task import Outcome, RelaxedModel
from lagdual.tree.incumbent import Incumbent, ModelIncumbent
from lagdual.tree.protocol import BranchingRule
from lagdual.tree.saving import restore, tree_state
from lagdual.tree.search import Tree

# The heuristics may do as much work as the run so far, and at least this. A call limit lowers it.
_LEAST_WORK, _LEAST_AFTER_LIMIT, _LEAST_BEFORE_TREE = 10.0, 0.3, 0.3
# Or this fraction of it, once the application's own heuristic has found a solution.
_AFTER_GUIDE = 0.2
# They wait for a tree whose passes soon find their own solutions, if this much work is left.
_WORK_FOR_PASSES = 3.0
# A run with no solution after so much work gives the MIP solver as much to find one. With so few
# nonzeros, it gets half of that before the other heuristics.
_LAST_RESORT, _SMALL_MODEL = 0.8, 5000
# With a wider relative gap, reduced costs fix little, and the tree takes the least bound first.
_WIDE_GAP = 0.01
EXHAUSTED = Termination(Status.INFEASIBLE, "Branching has shown that there is no solution.")
_UNRESOLVED = Termination(Status.STALLED, "Rounding errors keep some branches from being closed.")
_UNPROVEN = Termination(
    Status.STALLED,
    "Some branches cannot be closed. A block's function must prove its answers, and it must take "
    "`decisions` if it has copies and integers that are not binary by the bounds.",
)


class PrimalSearch:
    """The heuristics and the tree, which go on from the root's `outcome` and update it."""

    def __init__(
        self,
        problem: RelaxedModel,
        method: Method,
        run: Run,
        outcome: Outcome,
        search: Search,
        early: EarlySolutions,
    ) -> None:
        self.problem, self.method, self.run, self.early = problem, method, run, early
        self.outcome, self.search, self.root_bound = outcome, search, outcome.bound
        self.tree: Tree[Any] | None = None
        self.master: MasterNodeSolver | None = None
        self.rule: BranchingRule[SolvedNode] | None = search.guide.split if search.guide else None
        self.whole_model: WholeModelSearch | None = None
        self.incumbent = incumbent = ModelIncumbent(problem.model, run.limits)
        incumbent.objective, incumbent.x = outcome.incumbent.objective, outcome.incumbent.x
        incumbent.accepts, incumbent.on_improvement = self._accepts, self._record
        incumbent.objective_limit = search.cutoff

    def solve(self) -> None:
        problem, outcome, incumbent = self.problem, self.outcome, self.incumbent
        try:
            if self.early.incumbent.x is not None:
                incumbent.offer(self.early.incumbent.x)
            self.early.announce(incumbent)
            start = NodeProblem.root(problem.model, problem.relaxed, problem.sizes, outcome.blocks)
            root, checkpoint = SolvedNode.of(start, outcome), self.run.checkpoint
            if checkpoint is not None:
                checkpoint.keep("best", self._saved_solution)
                if (saved := checkpoint.saved("best")) is not None:
                    self._offer_completed(saved["solution"])  # Nonlinear terms may have changed.
            by_master = self._needs_master(root)
            part = "master_tree" if by_master else "tree"
            is_resumed = self.search.branch and checkpoint and checkpoint.saved(part)
            if outcome.recovery is not None and not is_resumed:
                self._repair(outcome.recovery.x)
            where = (
                (root, self.method, self.run, incumbent) if by_master else self._strengthened(root)
            )
            heuristics = Heuristics(*where, problem.is_explicit, problem.separator is None)
            if self.search.heuristics and not is_resumed:
                self._find_solutions(heuristics)
            if self.search.branch:
                self._branch(heuristics, by_master, part)
        except BaseException as error:
            outcome.termination = termination_by(error)
            outcome.error = error if isinstance(error, OracleError) else outcome.error
        if self._void_beaten_bound():
            is_cut_short = outcome.termination.status in CUT_SHORT
            outcome.termination = outcome.termination if is_cut_short else REFUTED
        elif self.tree is not None:
            outcome.bound, outcome.nodes, outcome.estimate = self.tree.bound, self.tree.nodes, None
            if (rounded := self.tree.incumbent.integer_bound(outcome.bound)) is not None:
                outcome.bound = min(float(rounded), incumbent.objective)
            outcome.tree = np.array(self.tree.history).reshape(-1, 2)
            outcome.remarks += self.master.notes() if self.master else []
            outcome.remarks += self.whole_model.notes() if self.whole_model else []
        outcome.incumbent = Incumbent(incumbent.limits, incumbent.floor, incumbent.is_integral)
        if incumbent.x is not None:
            outcome.incumbent.update(incumbent.objective, incumbent.x)
            if compare_with_incumbent(problem, outcome) and outcome.error is None:
                outcome.termination = GAP_CLOSED

    def _needs_master(self, root: SolvedNode) -> bool:
        """Whether the nodes need column generation, which keeps the root's blocks as they are."""
        problem, search, checkpoint = self.problem, self.search, self.run.checkpoint
        if not search.branch or search.guide is not None or root.outcome.dual is None:
            return False
        if problem.separator or search.rule or not problem.is_explicit:
            return True
        if checkpoint is not None and checkpoint.saved("tree"):  # It goes on as it began.
            return False
        has_functions = any(function.kind == USER for function in problem.functions)
        return has_functions or root.blocks.is_symmetric

    def _strengthened(self, root: SolvedNode) -> tuple[SolvedNode, Method, Run, ModelIncumbent]:
        """Where to search: in the model with its cuts, and with further variables to branch on."""
        search, method, run = self.search, self.method, self.run
        if search.branch and search.guide is None and not root.blocks.costly and run.time_left > 0:
            if not root.outcome.is_weak and root.x is not None:
                root = with_cuts(root, method, run)
            sums = Sums(root.problem.model)
            if len(sums) and (longer := sums.root_for(root, method, run)) is not None:
                self.rule = partial(split_sum, sums.width)
                return longer, method, run, sums.incumbent_for(self.incumbent)
        return root, method, run, self.incumbent

    def _find_solutions(self, heuristics: Heuristics) -> None:
        outcome, run, search, root = self.outcome, self.run, self.search, heuristics.root
        if search.guide is not None:
            search.guide.find_solutions(root, self.incumbent, True)
        is_solved = outcome.termination.status is not Status.CALL_LIMIT
        work = max(run.budget.spent, _LEAST_WORK if is_solved else _LEAST_AFTER_LIMIT)
        if search.guide is not None and self.incumbent.x is not None:
            work = max(_AFTER_GUIDE * run.budget.spent, 2 * is_solved)
        if search.branch and not root.blocks.costly:  # The tree soon finds its own solutions.
            work = max(2 * run.budget.spent, _LEAST_BEFORE_TREE)
            if self._suits_passes(root) and run.work_left > _WORK_FOR_PASSES:
                return
        # Where the decomposition proves nothing more, HiGHS should soon have its turn.
        is_brief = search.branch and outcome.is_weak and not root.blocks.is_symmetric
        may_resort = search.branch and not (outcome.is_weak or root.blocks.is_symmetric)
        is_small = self.problem.model.matrix.nnz <= _SMALL_MODEL
        if may_resort and is_small and run.budget.spent > _LAST_RESORT:
            heuristics.spend(min(_LAST_RESORT / 2, run.work_left), heuristics.any_solution)
        heuristics.spend(min(work, run.work_left), heuristics.search, WIDE_GAP * is_brief)
        if may_resort:
            heuristics.spend(min(_LAST_RESORT, run.work_left), heuristics.any_solution)

    def _suits_passes(self, root: SolvedNode) -> bool:
        """With plain knapsacks and whole costs, a few passes often end before a dive would."""
        blocks, is_plain = root.blocks, self.search.guide is None and self.problem.separator is None
        are_knapsacks = set(blocks.kind.tolist()) - {LONE} == {SHAPE_NAMES[KNAPSACK]}
        is_plain &= self.search.rule is None and not blocks.is_symmetric
        return is_plain and are_knapsacks and self.incumbent.is_integral

    def _branch(self, heuristics: Heuristics, by_master: bool, part: str) -> None:
        run, root, incumbent, search = self.run, heuristics.root, heuristics.incumbent, self.search
        self._void_beaten_bound()
        tree = self.tree = (
            self._master_tree(heuristics) if by_master else self._dual_tree(heuristics)
        )
        if run.checkpoint is not None:
            if (saved := run.checkpoint.saved(part)) is not None:
                restore(tree, saved)
            run.checkpoint.keep(part, lambda: tree_state(tree))
        is_plain = self.problem.is_explicit and not (self.problem.separator or search.rule)
        if search.heuristics and search.guide is None and is_plain:
            limit, model = search.node_limit, self.problem.model
            self.whole_model = WholeModelSearch(
                tree, root, run, incumbent, limit, model, self.outcome
            )
            self.whole_model.take_turn_if_due()
        self._search(tree)
        if self._void_beaten_bound():
            tree.proven, tree.least_pruned = self.outcome.bound, -math.inf
            self._search(tree)
        unresolved = _UNRESOLVED if self.problem.is_explicit else _UNPROVEN
        self.outcome.termination = EXHAUSTED if tree.bound == math.inf else unresolved

    def _dual_tree(self, heuristics: Heuristics) -> Tree[SolvedNode]:
        incumbent, width = heuristics.incumbent, len(self.problem.model.cost)
        tree = branch_and_price(heuristics.root, self.method, self.run, incumbent, width)
        tree.proven, tree.rule = self.outcome.bound, self.rule
        if self.outcome.bound == self.root_bound:  # Otherwise that of the cuts is void too.
            tree.proven = heuristics.root.outcome.bound
        if _WIDE_GAP * heuristics.scale < incumbent.objective - tree.proven < math.inf:
            tree.is_depth_first = False
        if (guide := self.search.guide) is not None:
            assert isinstance(tree.solver, DualNodeSolver)
            tree.solver.node_calls = guide.node_calls
            tree.heuristic = lambda node, has_target: guide.find_solutions(node, incumbent, False)
        elif self.search.heuristics:
            tree.heuristic = TreeHeuristic(heuristics, self.method, self.run)
        # The user's own parts may keep state, so they stay in this process.
        is_plain = guide is None and not self.problem.completed and self.method == ProximalBundle()
        if is_plain and self.search.node_limit == math.inf and self.run.worker_pool is not None:
            tree.subtrees = on_workers(tree, self.run)
        return tree

    def _master_tree(self, heuristics: Heuristics) -> Tree[Solved]:
        search, separator, dive = self.search, self.problem.separator, heuristics.with_master()
        dive.generation.run = self.run  # From here on its calls count.
        solver = self.master = MasterNodeSolver(
            dive, separator and separator.find, search.heuristics
        )
        tree = solver.tree(self.outcome.bound)
        if search.rule is not None:
            tree.rule = partial(search.rule.choose, solver)
        if search.heuristics and not heuristics.is_one_unit_off:
            tree.heuristic = TreeHeuristic(heuristics, self.method, self.run).return_if_due

        def tell(bound: float) -> None:
            tree.proven = max(tree.proven, min(bound, tree.cutoff))
            self._report(tree)

        solver.on_root_bound = tell
        return tree

    def _search(self, tree: Tree[Any]) -> None:
        self._heed_node_limit(tree)
        for _ in tree.search():
            if self.whole_model is not None:
                self.whole_model.take_turn_if_due()
            self._report(tree)
            self._heed_node_limit(tree)

    def _report(self, tree: Tree[Any]) -> None:
        if self.run.is_interrupted_by(lambda: self._progress(tree.bound)):
            raise Terminated(*INTERRUPTED)
        if self.run.time_left <= 0:
            raise Terminated(*OUT_OF_TIME)

    def _heed_node_limit(self, tree: Tree[SolvedNode]) -> None:
        nodes = tree.nodes + (0 if self.whole_model is None else self.whole_model.nodes)
        if nodes >= self.search.node_limit and tree.bound < tree.incumbent.cutoff:
            raise Terminated(*OUT_OF_NODES)

    def _accepts(self, x: Floats) -> bool:
        """Whether a solution of the linear model also satisfies what that model leaves out."""
        dual, completed, model = self.outcome.dual, self.problem.completed, self.problem.model
        if completed is not None:  # It allows a nonlinear row less slack.
            return completed(x) is not None
        if dual is None:
            return True
        # At huge multipliers, a violation that passes for rounding can be worth a great deal.
        value, coupling = float(model.cost @ x) + model.constant, dual.coupling
        prices = np.abs(coupling.by_side(self.outcome.multipliers))
        worth = min(float(prices @ coupling.shortfall(coupling.excess(x))), self.root_bound - value)
        tolerance = self.run.limits.tol * self.run.limits.scale(value, model.cost_floor)
        return worth <= 0.1 * tolerance and dual.accepts(x)

    def _void_beaten_bound(self) -> bool:
        """Whether the incumbent refutes the root's bound, which then gives way to the LP's."""
        outcome, x = self.outcome, self.incumbent.x
        if x is None or self.problem.functions or not is_beaten(self.problem.model, outcome, x):
            return False
        outcome.bound = min(fallback_bound(outcome), self.incumbent.objective)
        self.run.timeline.clear()
        return True

    def _saved_solution(self) -> dict[str, Floats] | None:
        if (x := self.incumbent.x) is None or (blocks := self.outcome.blocks) is None:
            return None
        tables = {f"copies{k}": blocks.copies_in(x, k) for k in blocks.functions}
        return {"solution": x} | {k: own.toarray() for k, own in tables.items() if own is not None}

    def _record(self) -> None:
        """Put a new solution on the timeline."""
        self.run.record(
            self._progress(self.outcome.bound if self.tree is None else self.tree.bound)
        )
        self.early.announce(self.incumbent)

    def _progress(self, bound: float) -> Progress:
        run, best, sign = self.run, self.incumbent.objective, self.problem.model.sign
        gap = run.limits.relative(best - bound, best, self.incumbent.floor)
        objective = finite_or_none(sign * best)
        progress = Progress(run.calls, run.elapsed, sign * bound, math.nan, gap, None, objective)
        if self.tree is not None:
            progress.nodes, progress.open_nodes = self.tree.nodes, len(self.tree.open_nodes)
        return progress

    def _offer_completed(self, x: Floats) -> None:
        completed = self.problem.completed
        if (point := x if completed is None else completed(x)) is not None:
            self.incumbent.offer(point)

    def _repair(self, x: Floats) -> None:
        """Try the user's own heuristic, and say what is wrong with an answer that is infeasible."""
        model, repair = self.problem.model, self.search.repair
        if self.problem.completed is not None:
            self._offer_completed(x)
        if repair is None or (point := repair(x)) is None:
            return
        if (fault := broken_paths(self.problem, point)) or not self.incumbent.offer(point):
            fault = fault or violated(model, point)
            self.outcome.remarks.append(f"The repaired solution violates {fault}.")

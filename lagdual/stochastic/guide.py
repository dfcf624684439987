"""Finding solutions for dual decomposition, and choosing where to branch."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.core.run import Run
from lagdual.core.status import GAP_CLOSED, Status, Terminated
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.stochastic.candidates import Candidates
from lagdual.stochastic.copies import Copies
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import Choice, EqualSplit, FractionalPoint, Split

# The fraction of the run's work that candidates may take while it goes on, and at the dual's end.
_FRACTION, _LAST_FRACTION, _LEAST_WORK = 0.25, 0.35, 1.0
# Copies agree if they differ by less than this fraction of their variable's size.
_AGREEING = 1e-6
# Branching on a continuous variable has no end, so the scenarios' own integers take over once its
# copies nearly agree, or once fewer of those are fractional than continuous variables disagree.
_NEARLY_AGREEING = 0.001


class ScenarioGuide:
    """A `Guide`. Its candidates take a fraction of the run's counted work."""

    # A call solves every scenario's MIP, and the parent's multipliers are nearly good enough.
    node_calls = 8

    def __init__(self, copies: Copies, candidates: Candidates, spread: Floats, run: Run) -> None:
        self.copies, self.candidates, self.spread, self.run = copies, candidates, spread, run
        self.work = 0.0

    def watch(self, dual: DualFunction, aggregate: Callable[[], Recovery], bound: float) -> None:
        """Try candidates during the root's dual, and end it as soon as the gap is closed."""
        incumbent = self.candidates.incumbent
        if self.work <= _FRACTION * self.run.budget.spent:
            attempts = self.candidates.attempts(aggregate().x, dual.latest.x[None], 1)
            self._spend(attempts, _FRACTION, bound)
        if incumbent.x is not None:
            dual.offer(incumbent.x)
            if dual.incumbent.x is not None and self._meets(bound):
                raise Terminated(*GAP_CLOSED)

    def find_solutions(self, node: SolvedNode, incumbent: ModelIncumbent, is_root: bool) -> None:
        own, problem = self.candidates.incumbent, node.problem
        if incumbent.x is not None:
            own.offer(incumbent.x)
        if node.x is not None and (is_root or self.work <= _FRACTION * self.run.budget.spent):
            points = problem.expanded(node.x), np.array([*map(problem.expanded, problem.points)])
            if is_root:
                attempts = self.candidates.attempts(*points, 5, is_thorough=True)
                self._spend(attempts, _LAST_FRACTION, node.outcome.bound, _LEAST_WORK)
            else:
                self._spend(self.candidates.attempts(*points, 3), _FRACTION, -math.inf)
        if own.x is not None:
            incumbent.offer(own.x)

    def split(self, node: SolvedNode, point: FractionalPoint) -> Choice | None:
        """The common variable on which the groups' solutions disagree most, integers first."""
        problem, copies, recovery = node.problem, self.copies, node.outcome.recovery
        if node.x is None or recovery is None or not copies.commons:
            return None
        mean = copies.mean(problem.expanded(node.x)[copies.copy])
        centre = np.zeros(len(problem.base))
        centre[copies.copy] = mean[copies.common]
        deviation = np.zeros(len(centre))
        blocks = recovery.partition.of_column[np.isin(problem.columns, copies.copy)]
        for block in np.unique(blocks).tolist():
            columns, weights, solutions, _ = recovery.block(block)
            columns = problem.columns[columns]
            deviation[columns] = weights @ np.abs(solutions - centre[columns])
        mass = np.bincount(copies.common, copies.weight)
        disagreement = copies.mean(deviation[copies.copy]) / self.spread
        common = copies.width + np.arange(copies.commons)
        is_integer = copies.model.integer[common]
        continuous = np.count_nonzero((disagreement > _NEARLY_AGREEING) & ~is_integer)
        least = _NEARLY_AGREEING if node.fractional.sum() > continuous else math.inf
        disagreement *= disagreement > np.where(is_integer, _AGREEING, least)
        is_free = np.isin(common, problem.columns)
        score = disagreement * mass * np.where(is_integer, 10.0, 1.0) * is_free
        if not score.any():
            return None
        chosen = int(score.argmax())
        variable, value = int(common[chosen]), float(mean[chosen])
        if is_integer[chosen]:
            return Split(variable, value)
        # Propagation would not pass a continuous bound on to the copies.
        return EqualSplit(
            np.intersect1d([variable, *copies.copy[copies.common == chosen]], point.variables),
            value,
        )

    def _meets(self, bound: float) -> bool:
        incumbent = self.candidates.incumbent
        value, limits = incumbent.objective, incumbent.limits
        return limits.relative(value - bound, value, incumbent.model.cost_floor) <= limits.tol

    def _spend(
        self, attempts: Iterator[None], fraction: float, bound: float, least_work: float = 0.0
    ) -> None:
        """Run the attempts until they have had their fraction of the work, or the gap is closed."""
        budget = Budget(max(fraction * self.run.budget.spent - self.work, least_work))
        try:
            for _ in attempts:
                if budget.left < 0 or self._meets(bound):
                    break
        except Terminated as conclusion:  # The run itself will see that its time is up.
            if conclusion.termination.status is not Status.TIME_LIMIT:
                raise
        self.work += budget.spent

"""Looking for solutions during the tree: by RENS in a node, and again from the root."""

from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.solved_node import SolvedNode

# The fraction of the run's work for RENS. It shrinks with each fruitless turn.
_RENS_FRACTION = 0.05
# The root's heuristics run again after this much work, for this fraction of the work so far.
_FIRST_RETURN, _RETURN_FRACTION = 1.5, 0.5
# With no solution, the first return comes after this fraction of that work.
_HASTE = 0.4
# The run's work grows by this factor before they do, and by once more for each fruitless return.
_GROWTH = 1.35
# A better solution that closes less than this fraction of the gap does not count.
_LEAST_GAIN = 0.03


class TreeHeuristic:
    """A `NodeHeuristic`. Each of its parts keeps to a fraction of the run's counted work."""

    def __init__(self, at_root: Heuristics, method: Method, run: Run) -> None:
        self.at_root, self.method, self.run = at_root, method, run
        self.incumbent = at_root.incumbent
        self.rens_work, self.rens_fraction, self.fruitless = 0.0, _RENS_FRACTION, 0
        first = _FIRST_RETURN * (_HASTE if self.incumbent.x is None else 1.0)
        self.next_return = max(first, _GROWTH * run.budget.spent)

    def __call__(self, node: SolvedNode, has_target: bool) -> None:
        run = self.run
        self.return_if_due()
        if not has_target and self.rens_work < (work := self.rens_fraction * run.budget.spent):
            before = self.incumbent.objective
            heuristics = Heuristics(node, self.method, run, self.incumbent)
            heuristics.spend(min(work, run.work_left), heuristics.rens)
            self.rens_work += heuristics.budget.spent
            self.rens_fraction = (
                _RENS_FRACTION if self._has_gained(before) else 0.8 * self.rens_fraction
            )

    def _has_gained(self, before: float) -> bool:
        objective = self.incumbent.objective
        return before - objective > _LEAST_GAIN * (objective - self.at_root.root.outcome.bound)

    def return_if_due(self, *_: object) -> None:
        """Only a depth-first search with no target finds solutions soon by itself."""
        run, before, heuristics = self.run, self.incumbent.objective, self.at_root
        if run.budget.spent < self.next_return:
            return
        chosen = heuristics.search if self.incumbent.x is None else heuristics.improve
        heuristics.spend(min(_RETURN_FRACTION * run.budget.spent, run.work_left), chosen)
        self.fruitless = 0 if self._has_gained(before) else self.fruitless + 1
        self.next_return = (_GROWTH + 2**self.fruitless - 1) * run.budget.spent

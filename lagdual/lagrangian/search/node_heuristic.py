"""Looking for solutions during the tree: by RENS in a node, and again from the root."""

from lagdual.core.run import Run
from lagdual.engine.protocol import Method
from lagdual.lagrangian.search.heuristics import Heuristics
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.tree.incumbent import ModelIncumbent

# The fraction of the run's work for RENS.
_RENS_FRACTION = 0.1
# The root's heuristics run again after this much work, for this fraction of the work so far.
_FIRST_RETURN, _RETURN_FRACTION = 1.0, 0.5
_MOST_FRUITLESS_RETURNS = 2


class TreeHeuristic:
    """A `NodeHeuristic`. Each of its parts keeps to a fraction of the run's counted work."""

    def __init__(self, root: SolvedNode, method: Method, run: Run, incumbent: ModelIncumbent):
        self.root, self.method, self.run, self.incumbent = root, method, run, incumbent
        self.rens_work = 0.0
        self.next_return, self.fruitless = max(_FIRST_RETURN, 1.5 * run.budget.spent), 0

    def __call__(self, node: SolvedNode, has_target: bool) -> None:
        run = self.run
        if (
            (has_target or self.root.blocks.costly)
            and self._is_due
            and self.fruitless < _MOST_FRUITLESS_RETURNS
        ):
            self._return_to_root()
        if not has_target and self.rens_work < (work := _RENS_FRACTION * run.budget.spent):
            heuristics = Heuristics(node, self.method, run, self.incumbent)
            heuristics.spend(min(work, run.work_left), heuristics.rens)
            self.rens_work += heuristics.budget.spent

    @property
    def _is_due(self) -> bool:
        return self.run.budget.spent >= self.next_return

    def _return_to_root(self) -> None:
        """Run the root's heuristics again, since costly nodes or a target delay any solution."""
        run, before = self.run, self.incumbent.objective
        heuristics = Heuristics(self.root, self.method, run, self.incumbent, seed=run.calls)
        is_improving = self.root.blocks.costly and self.incumbent.x is not None
        chosen = heuristics.fix_and_optimize if is_improving else heuristics.search
        heuristics.spend(min(_RETURN_FRACTION * run.budget.spent, run.work_left), chosen)
        self.fruitless = self.fruitless + 1 if self.incumbent.objective == before else 0
        self.next_return = 1.5 * run.budget.spent

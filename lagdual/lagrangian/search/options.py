"""What a solve asks of the search that follows its dual."""

import math
from collections.abc import Callable
from typing import NamedTuple, Protocol

from lagdual.core.arrays import Floats
from lagdual.lagrangian.columns.own_rule import OwnRule
from lagdual.lagrangian.search.solved_node import SolvedNode
from lagdual.tree.incumbent import ModelIncumbent
from lagdual.tree.node import Choice, FractionalPoint


class Guide(Protocol):
    """An application's own heuristic and branching rule, which know more than the matrix shows."""

    node_calls: int
    """The most oracle calls for a fractional node."""

    def find_solutions(self, node: SolvedNode, incumbent: ModelIncumbent, is_root: bool) -> None:
        """Offer the incumbent any solutions."""

    def split(self, node: SolvedNode, point: FractionalPoint) -> Choice | None:
        """A `BranchingRule`."""


class Search(NamedTuple):
    """What is to follow the dual."""

    heuristics: bool = True
    branch: bool = False
    repair: Callable[[Floats], Floats | None] | None = None
    """The user's function, from the aggregate solution to a feasible one."""
    guide: Guide | None = None
    dual_tol: float | None = None
    """The root dual's own tolerance, if that is to be less than the gap's."""
    start: Floats | None = None
    """The user's starting solution, with NaN where they have left a variable open."""
    cutoff: float = math.inf
    node_limit: float = math.inf
    on_solution: Callable[[Floats, float], bool] | None = None
    """Is told of each better solution, and returns whether to stop."""
    rule: OwnRule | None = None

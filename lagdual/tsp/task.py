"""What a run of the TSP is given, and what it finds."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import OracleError
from lagdual.core.status import Termination
from lagdual.tsp.cities import Cities
from lagdual.tsp.dual import OneTreeDual, Tour
from lagdual.tsp.one_tree.candidates import Restrictions, keys_of_ends
from lagdual.tsp.one_tree.trees import OneTrees
from lagdual.tsp.stopping import SubtourSolution


class WarmStart(NamedTuple):
    """Penalties by node, and an earlier run's special node, candidate edges and their usage.

    The names of the fields are keys in checkpoints.
    """

    penalties: Floats
    special: int | None = None
    keys: Ints | None = None
    usage: Floats | None = None


class Task(NamedTuple):
    """An instance, with the user's restrictions, tour and oracle, and what else is asked for."""

    cities: Cities
    restrictions: Restrictions
    tour: Tour | None
    own_oracle: Callable[[OneTrees], Callable[[Floats], Ints]] | None = None
    effort: float = 0.0
    """Of the search for tours. With none there is no search."""
    earlier_tour: Tour | None = None
    """A warm start's, for the search to go on from."""
    node_limit: float | None = None
    """None for no branching."""

    @property
    def is_beyond_bound(self) -> bool:
        return bool(self.effort) or self.node_limit is not None


@dataclass
class Outcome:
    """What a run found, in terms of nodes and edge numbers."""

    termination: Termination
    penalties: Floats
    bound: float = -math.inf
    estimate: float | None = None
    dual: OneTreeDual | None = None
    subtours: SubtourSolution | None = None
    error: OracleError | None = None
    notes: tuple[str, ...] = ()
    nodes: int | None = None
    """Of the tree. If there has been one, `bound` may be above what `penalties` prove."""
    tree: Floats | None = None
    """For a picture: each node's parent and bound."""

    @property
    def tour(self) -> Tour | None:
        return None if self.dual is None or self.bound == math.inf else self.dual.tour

    def warm_start(self) -> WarmStart | None:
        if self.dual is None or not math.isfinite(self.bound):
            return None
        return warm_start_at(self.dual, self.penalties)


def warm_start_at(dual: OneTreeDual, penalties: Floats) -> WarmStart:
    trees, usage = dual.trees, dual.usage
    keys = keys_of_ends(trees.edges.ends[: len(usage)], trees.cities)
    return WarmStart(penalties, trees.special, keys, usage)

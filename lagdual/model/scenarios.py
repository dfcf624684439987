"""A stochastic program as arrays: one model for each scenario, and the scenario tree."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, sums_by
from lagdual.core.errors import InputError
from lagdual.core.memory import require_memory
from lagdual.model.family import Family

# Probabilities rounded to three digits may miss 1 by the first. Beyond the second, a note says so.
_MOST_MISSING, _UNREMARKABLE = 0.011, 1e-8
# Measured: for each row, column and coefficient of an extensive form, and each scenario's column.
_BYTES_AN_ITEM, _BYTES_A_COLUMN = 300, 16


@dataclass(frozen=True)
class Scenarios:
    """Scenarios in the same node must agree on that stage's columns (nonanticipativity)."""

    family: Family
    """Each member is one scenario's model, with the columns and rows of all stages."""
    probability: Floats
    stage: Ints
    """Each column's stage, counted from 0."""
    node: Ints
    """Each scenario's node in each stage but the last. The root is 0, and numbers are unique."""
    name: Callable[[int], str] = "scenario {}".format
    node_name: Callable[[int], str] = lambda node: f"node {node}" if node else "ROOT"
    notes: tuple[str, ...] = ()
    """What the user should know of how they were read."""

    def __len__(self) -> int:
        return len(self.probability)

    @property
    def stages(self) -> int:
        return self.node.shape[1] + 1

    @cached_property
    def row_stage(self) -> Ints:
        """The latest stage of each row's columns."""
        entries = self.family.pattern.tocoo()
        stage = np.zeros(entries.shape[0], np.int64)
        np.maximum.at(stage, entries.row, self.stage[entries.col])
        return stage

    def extensive_bytes(self, nodes: Floats | None = None) -> float:
        """The memory that solving the extensive form takes, given each stage's count of nodes."""
        if nodes is None:
            nodes = np.array([*(len(np.unique(each)) for each in self.node.T), len(self)], float)
        entries = np.diff(self.family.pattern.indptr) + 1
        sizes = sums_by(
            np.r_[self.stage, self.row_stage], np.r_[0 * self.stage + 1, entries], len(nodes)
        )
        return float(_BYTES_AN_ITEM * sizes @ nodes + _BYTES_A_COLUMN * nodes[-1] * len(self.stage))

    def require_extensive_memory(self, nodes: Floats | None = None) -> None:
        what = f"the extensive form of {len(self):,} scenarios in {self.stages} stages"
        require_memory(self.extensive_bytes(nodes), what, "use fewer scenarios or stages")

    @cached_property
    def is_random_row(self) -> Flags:
        return np.isin(np.arange(len(self.row_stage)), self.family.places.row)

    def take(self, chosen: Ints, probability: Floats) -> Scenarios:
        """Some scenarios, with new probabilities."""
        return replace(
            self,
            family=replace(self.family, values=self.family.values[chosen]),
            probability=probability,
            node=self.node[chosen],
            name=lambda number: self.name(int(chosen[number])),
        )


def normalized(probability: Floats, owner: str = "the scenarios") -> tuple[Floats, tuple[str, ...]]:
    """The probabilities rescaled to sum to 1, and a warning if that changes them."""
    if not (probability >= 0).all():
        raise InputError(f"a probability of {owner} is {probability[~(probability >= 0)][0]:g}")
    total = math.fsum(probability)
    if not abs(total - 1) <= _MOST_MISSING:
        raise InputError(f"the probabilities of {owner} sum to {total:.9g}, not to 1")
    note = f"The probabilities of {owner} sum to {total:.9g}, and were rescaled to 1."
    return probability / total, (note,) * (abs(total - 1) > _UNREMARKABLE)

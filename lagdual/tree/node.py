"""A node of the tree, and the branching decisions that define it. All of it is plain data."""

import math
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints


class Bounds(NamedTuple):
    """The decision `lower <= x[variables] <= upper`. A later decision overrides an earlier one."""

    variables: Ints
    lower: Floats
    upper: Floats


class Total(NamedTuple):
    """The decision `lower <= coefficients @ x[variables] <= upper`."""

    variables: Ints
    coefficients: Floats
    lower: float
    upper: float


class Count(NamedTuple):
    """Of identical blocks, between `lower` and `upper` have `x[variables] >= least`."""

    variables: Ints
    least: Floats
    lower: float
    upper: float


class Pair(NamedTuple):
    """In each of identical blocks, two binaries are equal; or they are not both 1."""

    first: int
    second: int
    is_together: bool


type Decision = Bounds | Total | Count | Pair
"""A node solver need only know the kinds that its own branching rules choose."""


class Branch(NamedTuple):
    """How a node differs from its parent's fractional point, for the pseudo-costs."""

    variable: int
    is_up: bool
    distance: float


class Node(NamedTuple):
    """An open node: the root problem, restricted by `decisions`."""

    bound: float
    """Its parent's, which holds for it too."""
    decisions: tuple[Decision, ...] = ()
    branch: Branch | None = None
    start: Any = None
    """The node solver's own warm start from the parent. It is never saved, and may be None."""
    inherited: int = 0
    """How many of the decisions `start` already obeys."""
    parent: int = -1
    """Its parent's place in the tree's `history`."""


class FractionalPoint(NamedTuple):
    """The solution of a node's relaxation, in the variables that the node has not fixed."""

    variables: Ints
    """Ascending."""
    values: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    fixings: Bounds | None = None
    """From reduced-cost fixing: what every solution below the cutoff obeys. `lower` and `upper`
    include it."""
    start: Any = None
    """For the node's children."""
    is_switch: Flags | bool = False
    """The variables to branch on before others, as long as one of them is fractional."""

    @property
    def candidates(self) -> Flags:
        is_first = self.is_switch & (np.abs(self.values - self.values.round()) > 0.01)
        return (
            is_first
            if (is_first := is_first & self.unfixed_integers).any()
            else self.unfixed_integers
        )

    @property
    def unfixed_integers(self) -> Flags:
        return self.integer & (np.ceil(self.lower) < np.floor(self.upper))


class Split(NamedTuple):
    """What a branching rule chooses: a variable, and the value at which to divide its range."""

    variable: int
    value: float

    def children(self, point: FractionalPoint) -> list[tuple[Decision, Branch | None]]:
        """Two decisions that cover the range between them, so no rule can lose a solution.

        The more promising comes last. There are none if the variable cannot be split there.
        """
        place = int(np.searchsorted(point.variables, self.variable))
        if place == len(point.variables) or point.variables[place] != self.variable:
            return []
        lower, upper, value = point.lower[place], point.upper[place], self.value
        if not point.integer[place]:
            return EqualSplit(np.array([self.variable]), value).children(point)
        if not np.ceil(lower) < np.floor(upper):
            return []
        below = min(max(math.floor(value), np.ceil(lower)), np.floor(upper) - 1)
        fraction = value - below
        down = self._within(lower, below), Branch(self.variable, False, fraction)
        up = self._within(below + 1, upper), Branch(self.variable, True, 1 - fraction)
        # Going up decides more than going down does, so it reaches a solution sooner.
        return [down, up] if fraction > 0.3 else [up, down]

    def _within(self, lower: float, upper: float) -> Bounds:
        return Bounds(np.array([self.variable]), np.array([lower], float), np.array([upper], float))


class EqualSplit(NamedTuple):
    """Continuous variables that are equal in every solution, and where to divide their range."""

    variables: Ints
    value: float

    def children(self, point: FractionalPoint) -> list[tuple[Decision, Branch | None]]:
        places = np.searchsorted(point.variables, self.variables)
        lower, upper = point.lower[places].max(), point.upper[places].min()
        sides = [(lower, self.value), (self.value, upper)] if lower < self.value < upper else []
        ends = (np.tile(np.c_[list(side)], len(places)) for side in sides)
        return [(Bounds(self.variables, low, high), None) for low, high in ends]


class TotalSplit(NamedTuple):
    """A sum that is an integer in every solution, and its value now."""

    variables: Ints
    coefficients: Floats
    value: float

    def children(self, point: FractionalPoint) -> list[tuple[Decision, Branch | None]]:
        return [
            (Total(self.variables, self.coefficients, *side), None) for side in _sides(self.value)
        ]


class CountSplit(NamedTuple):
    """The number of identical blocks with `x[variables] >= least`, and its value now."""

    variables: Ints
    least: Floats
    value: float

    def children(self, point: FractionalPoint) -> list[tuple[Decision, Branch | None]]:
        return [(Count(self.variables, self.least, *side), None) for side in _sides(self.value)]


class PairSplit(NamedTuple):
    """Two binaries of identical blocks, each of which is 1 in at most one block."""

    first: int
    second: int

    def children(self, point: FractionalPoint) -> list[tuple[Decision, Branch | None]]:
        return [(Pair(*self, is_together), None) for is_together in (False, True)]


type Choice = Split | EqualSplit | TotalSplit | CountSplit | PairSplit


def _sides(value: float) -> list[tuple[float, float]]:
    return [(-math.inf, math.floor(value)), (math.floor(value) + 1, math.inf)]

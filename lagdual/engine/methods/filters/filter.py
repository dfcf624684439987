"""The filter: pairs of a violation and an objective, none of which dominates another."""

import math
from typing import NamedTuple

# Fletcher and Leyffer's γ and 1 − β; Karas et al.'s α_f and 1 − α_c.
_MARGIN = 1e-4


class Pair(NamedTuple):
    violation: float
    objective: float


class Filter:
    """A point is acceptable if it beats each pair by a margin, in violation or in objective.

    The objective's margin is in proportion to a violation: the point's own if the envelope is
    `tilted`, as Fletcher and Leyffer's (3.3) is, and else the pair's.
    """

    def __init__(self, ceiling: float, tilted: bool) -> None:
        self.pairs, self.tilted = [Pair(ceiling, -math.inf)], tilted

    def accepts(self, point: Pair, *temporary: Pair) -> bool:
        return all(self._passes(point, pair) for pair in (*self.pairs, *temporary))

    def add(self, new: Pair) -> None:
        """Add a pair and drop those it dominates. A feasible pair would block restoration."""
        if new.violation > 0:
            others = [p for p in self.pairs if p[0] < new.violation or p[1] < new.objective]
            self.pairs = [*others, new]

    def safe_violation(self, *temporary: Pair) -> float:
        """The violation up to which a point is acceptable, whatever its objective."""
        violations = (pair.violation for pair in (*self.pairs, *temporary))
        return (1 - _MARGIN) * min(each for each in violations if each > 0)

    def _passes(self, point: Pair, pair: Pair) -> bool:
        margin = _MARGIN * (point if self.tilted else pair).violation
        less_violated = point.violation <= (1 - _MARGIN) * pair.violation
        return less_violated or point.objective <= pair.objective - margin

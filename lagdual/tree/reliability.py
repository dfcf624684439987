"""Reliability branching: a node's LP gives variables their first pseudo-costs.

T. Achterberg, T. Koch and A. Martin, "Branching rules revisited".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lagdual.core.budget import Budget
from lagdual.tree.node import Branch, FractionalPoint, Split
from lagdual.tree.pseudocosts import PseudoCosts

# Strong branching tries at most so many variables in a node, and each so often in all.
_CANDIDATES, _RELIABLE = 15, 4
_INTEGRAL = 1e-6


@dataclass
class ReliabilityBranching:
    """Strong branching takes at most a `fraction` of the work that `budget` counts."""

    pseudocosts: PseudoCosts
    budget: Budget
    fraction: float = 0.2
    _spent: float = 0.0

    def choose(
        self,
        point: FractionalPoint,
        values_with: Callable[[int, int], list[float]],
        bound: float,
        room: float,
    ) -> Split:
        """`values_with(j, k)` gives the LP's values with xⱼ <= k, and with xⱼ > k.

        `bound` is its value now. A rise counts as no more than `room`.
        """
        pseudocosts, fraction = self.pseudocosts, point.values % 1
        is_fractional = (np.abs(fraction - 0.5) < 0.5 - _INTEGRAL) & point.unfixed_integers
        is_new = is_fractional & (pseudocosts.table[1][:, point.variables].min(axis=0) < _RELIABLE)
        order = np.argsort(-pseudocosts.scores(point) * is_new, kind="stable")
        now = Budget()
        for place in order[: min(np.count_nonzero(is_new), _CANDIDATES)].tolist():
            if self._spent + now.spent > self.fraction * self.budget.spent:
                break
            variable, below = int(point.variables[place]), math.floor(point.values[place])
            for is_up, value in enumerate(values_with(variable, below)):
                branch = Branch(variable, bool(is_up), abs(is_up - fraction[place]))
                pseudocosts.update(branch, min(value - bound, room))
        self._spent += now.spent
        return pseudocosts.choose(point)

"""A term of conditional value at risk.

R. T. Rockafellar and S. Uryasev, "Optimization of conditional value-at-risk": it is the least over
η of η + E[max(cost - η, 0)] / (1 - level). So η becomes the last variable of the first stage.
"""

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.core.oracle import Answer, Request
from lagdual.model.family import Family, Kind, Places
from lagdual.model.scenarios import Scenarios


@dataclass(frozen=True)
class Risk:
    """(1 - weight) times the mean cost, plus `weight` times the mean of the worst 1 - `level`."""

    weight: float = 0.0
    level: float = 0.95

    def __post_init__(self) -> None:
        if not (isinstance(self.weight, numbers.Real) and 0 <= self.weight <= 1):
            raise InputError(f"the weight of CVaR must be from 0 to 1, not {self.weight!r}")
        if not (isinstance(self.level, numbers.Real) and 0 < self.level < 1):
            raise InputError(f"the level of CVaR must lie between 0 and 1, not {self.level!r}")

    @property
    def _tail_price(self) -> float:
        return self.weight / (1 - self.level)

    def threshold(self, costs: Floats, probability: Floats) -> float:
        """The best η: the value at risk."""
        order = np.argsort(costs, kind="stable")
        place = int(np.searchsorted(np.cumsum(probability[order]), self.level))
        return float(costs[order[min(place, len(order) - 1)]])

    def of(self, costs: Floats, probability: Floats) -> float:
        """The risk measure of these costs. An infeasible scenario counts even at probability 0."""
        if (costs == math.inf).any():
            return math.inf
        costs, probability = costs[probability > 0], probability[probability > 0]
        mean = float(probability @ costs) if self.weight < 1 else 0.0
        if not self.weight:
            return mean
        threshold = self.threshold(costs, probability)
        tail = costs > threshold
        # What the worse outcomes leave of the tail is taken at the threshold.
        rest = max(1 - self.level - float(probability[tail].sum()), 0.0)
        worst = float(probability[tail] @ costs[tail]) + (rest * threshold if rest else 0.0)
        return (1 - self.weight) * mean + self._tail_price * worst

    def added_to(self, scenarios: Scenarios) -> Scenarios:
        """The scenarios with two more columns, η and the excess, and cost - η - excess <= 0."""
        if not self.weight:
            return scenarios
        family = scenarios.family
        core, places, values = family.core, family.places, family.values
        height, width = core.matrix.shape
        wide, row = core.padded(height, width + 2), np.r_[core.cost, -1.0, -1.0]
        core = replace(
            wide,
            cost=np.r_[(1 - self.weight) * core.cost, self.weight, self._tail_price],
            constant=(1 - self.weight) * core.constant,
            matrix=sp.csr_array(sp.vstack([wide.matrix, sp.csr_array(row[None])])),
            row_lower=np.r_[core.row_lower, -np.inf],
            row_upper=np.r_[core.row_upper, -core.constant],
            lower=np.r_[core.lower, -np.inf, 0.0],
            upper=np.r_[core.upper, np.inf, np.inf],
            row_name=lambda i: wide.row_name(i) if i < height else "cvar",
            column_name=lambda j: (
                wide.column_name(j) if j < width else ("value_at_risk", "cvar_excess")[j - width]
            ),
        )
        paid = places.of(Kind.COST, Kind.CONSTANT)
        is_cost = places.kind[paid] == Kind.COST
        kind = np.where(is_cost, Kind.ENTRY, Kind.ROW_UPPER)
        added = kind, np.full(len(kind), height), places.column[paid]
        places = Places(*map(np.append, places, added))
        values = np.c_[values, values[:, paid] * np.where(is_cost, 1.0, -1.0)]
        values[:, np.flatnonzero(paid)] *= 1 - self.weight
        stage = np.r_[scenarios.stage, 0, scenarios.stages - 1]
        return replace(scenarios, family=Family(core, places, values), stage=stage)

    def around(self, function: Callable[..., Answer]) -> Callable[[Floats, Request], Answer]:
        """Turn a scenario's cost Q(x) into (1 - weight) Q + weight max(Q - η, 0) / (1 - level)."""

        def adjusted(cost: float, threshold: float) -> float:
            return (1 - self.weight) * cost + self._tail_price * max(cost - threshold, 0.0)

        def answer(x: Floats, request: Request) -> Answer:
            inner = function(x[:-1], request._replace(accuracy=request.accuracy * (1 - self.level)))
            if inner.value is None:
                cuts = [replace(c, subgradient=np.append(c.subgradient, 0.0)) for c in inner.cuts]
                return Answer(cuts=cuts)
            price = self._tail_price * (inner.value > x[-1])
            slope = np.append((1 - self.weight + price) * np.asarray(inner.subgradient), -price)
            bound = None if inner.bound is None else adjusted(inner.bound, x[-1])
            return Answer(adjusted(inner.value, x[-1]), slope, bound=bound, primal=inner.primal)

        return answer

"""Completing a first stage: the best later decisions for every scenario, as quickly as can be."""

import math
import time
from dataclasses import replace

import numpy as np

from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.core.arrays import Floats, Ints
from lagdual.core.oracle import Request
from lagdual.model.partition import connect
from lagdual.stochastic.stages import Stages

_MOST_PIECES = 32


class _Piece:
    """One independent part of every scenario. It remembers its last answer."""

    def __init__(self, recourse: LinearRecourse, linked: Ints, columns: Ints) -> None:
        self.recourse, self.linked, self.columns = recourse, linked, columns
        self._last: tuple[bytes, Floats, Floats] | None = None

    def solve(self, x: Floats, request: Request) -> tuple[Floats, Floats] | None:
        """Each scenario's cost and columns, or None if one has no solution."""
        x = x[self.linked]
        if self._last is None or self._last[0] != x.tobytes():
            costs, rows = [], []
            for _, cost, y in self.recourse.solutions(
                np.arange(len(self.recourse.value)), x, request
            ):
                if y is None:
                    return None
                costs.append(cost)
                rows.append(y)
            self._last = x.tobytes(), np.array(costs), np.array(rows)[:, : len(self.columns)]
        return self._last[1:]


class Completion:
    """A search over independent parts together would take the product of their nodes."""

    def __init__(self, stages: Stages) -> None:
        self.stages, whole = stages, stages.subproblems
        family, linked = whole.family, len(whole.linked)
        assert family is not None
        is_own = np.arange(len(family.core.cost)) >= linked
        tying = np.ones(len(family.core.row_lower), bool)
        found = connect(replace(family.core, matrix=family.pattern), tying, is_own)
        of_row = np.where(found.of_row < 0, 0, found.of_row % _MOST_PIECES)
        of_column = np.where(
            np.isin(found.of_column, found.of_row), found.of_column % _MOST_PIECES, 0
        )
        self._pieces = []
        for number in np.unique(np.r_[0, of_row]).tolist():
            rows, own = (
                np.flatnonzero(of_row == number),
                np.flatnonzero(is_own & (of_column == number)),
            )
            # The first piece pays for whatever is random in the first stage's cost.
            used = (
                np.arange(linked)
                if not number
                else np.intersect1d(family.pattern[rows].indices, np.arange(linked))
            )
            part = family.part(rows, np.r_[used, own])
            part = part.solvable(len(used)) if not number else part.costless(np.arange(len(used)))
            recourse = LinearRecourse(part, len(used), whole.name)
            self._pieces.append(
                _Piece(recourse, whole.linked[used], stages.own_columns[own - linked])
            )

    def __call__(self, x: Floats, accuracy: float, time_left: float) -> tuple[float, Floats | None]:
        """The expected cost, and each scenario's columns if that is finite."""
        stages, deadline = self.stages, time.perf_counter() + time_left
        if (total := stages.first_cost(x)) == math.inf:
            return math.inf, None
        table = np.zeros((len(stages.scenarios), len(stages.scenarios.stage)))
        table[:, stages.first_columns] = x
        for piece in self._pieces:
            request = Request(
                accuracy / len(self._pieces), time_left=deadline - time.perf_counter()
            )
            if (found := piece.solve(x, request)) is None:
                return math.inf, None
            total, table[:, piece.columns] = (
                total + float(stages.scenarios.probability @ found[0]),
                found[1],
            )
        return total, stages.by_scenario(table)

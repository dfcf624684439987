"""Evaluating a first stage: the best later decisions in every scenario, and their expected cost."""

import math
import time
from dataclasses import replace

import numpy as np

from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.core.arrays import Floats, Ints
from lagdual.core.oracle import Request
from lagdual.model.partition import connect
from lagdual.stochastic.stages import Stages

# Each piece has a solver of its own, so further components are dealt among these.
_MOST_PIECES = 32


class _Piece:
    """Some independent components of every scenario. It remembers its last answer."""

    def __init__(self, recourse: LinearRecourse, linked: Ints, columns: Ints) -> None:
        self.recourse, self.linked, self.columns = recourse, linked, columns
        self._last: tuple[bytes, Floats, Floats] | None = None

    def solve(self, x: Floats, request: Request) -> tuple[Floats, Floats] | None:
        """Each scenario's cost and columns, or None if one has no solution."""
        x = x[self.linked]
        if self._last is None or self._last[0] != x.tobytes():
            costs, rows = [], []
            members = np.arange(len(self.recourse.value))
            for _, cost, y in self.recourse.solutions(members, x, request):
                if y is None:
                    return None
                costs.append(cost)
                rows.append(y)
            self._last = x.tobytes(), np.array(costs), np.array(rows)[:, : len(self.columns)]
        return self._last[1:]


class Completion:
    """Solves a scenario's components apart. One search would take the product of their nodes."""

    def __init__(self, stages: Stages) -> None:
        self.stages, subproblems = stages, stages.subproblems
        family, linked = subproblems.family, len(subproblems.linked)
        assert family is not None
        is_own = np.arange(len(family.core.cost)) >= linked
        tying = np.ones(len(family.core.row_lower), bool)
        found = connect(replace(family.core, matrix=family.pattern), tying, is_own)
        of_row = np.where(found.of_row < 0, 0, found.of_row % _MOST_PIECES)
        has_rows = np.isin(found.of_column, found.of_row)
        of_column = np.where(has_rows, found.of_column % _MOST_PIECES, 0)
        self._pieces = []
        for number in np.unique(np.r_[0, of_row]).tolist():
            rows = np.flatnonzero(of_row == number)
            own = np.flatnonzero(is_own & (of_column == number))
            # The first piece pays for whatever is random in the first stage's cost.
            used = np.arange(linked)
            if number:
                used = np.intersect1d(family.pattern[rows].indices, used)
            part = family.part(rows, np.r_[used, own])
            part = part.solvable(len(used)) if not number else part.costless(np.arange(len(used)))
            recourse = LinearRecourse(part, len(used), subproblems.name)
            columns = stages.own_columns[own - linked]
            self._pieces.append(_Piece(recourse, subproblems.linked[used], columns))

    def __call__(self, x: Floats, accuracy: float, time_left: float) -> tuple[float, Floats | None]:
        """The expected cost, and each scenario's columns if that is finite."""
        stages, deadline = self.stages, time.perf_counter() + time_left
        if (total := stages.first_cost(x)) == math.inf:
            return math.inf, None
        table = np.zeros((len(stages.scenarios), len(stages.scenarios.stage)))
        table[:, stages.first_columns] = x
        for piece in self._pieces:
            time_left = deadline - time.perf_counter()
            request = Request(accuracy / len(self._pieces), time_left=time_left)
            if (found := piece.solve(x, request)) is None:
                return math.inf, None
            costs, table[:, piece.columns] = found
            total += float(stages.scenarios.probability @ costs)
        return total, stages.by_scenario(table)

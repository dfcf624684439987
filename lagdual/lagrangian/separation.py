"""Relax-and-cut: relaxed rows that the user's function supplies as they are violated."""

from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Progress
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.frontends.source import Rows
from lagdual.lagrangian.stopping import RelaxationStopping
from lagdual.lagrangian.task import Separator
from lagdual.model.linear import FEASIBILITY_TOL, LinearModel

NEW_ROWS = Termination(None, "There are rows to add.")
# New rows cost a new master problem, and an aggregate needs some calls to heed the last ones.
_CALLS_BETWEEN = 10


class CutPool:
    """Every row that the separator has given. One joins the model once a solution violates it."""

    def __init__(self, model: LinearModel, separator: Separator) -> None:
        self.separator = separator
        self.added: list[Any] = []
        """The originals of the rows that have joined, in order."""
        self._first_row, self._name = len(model.row_lower), model.row_name
        self._waiting = model.part(np.zeros(0, np.int64))
        self._originals: list[Any] = []
        self._violated = np.zeros(0, bool)
        self._seen: set[tuple[Any, ...]] = set()

    @property
    def has_violated(self) -> bool:
        return bool(self._violated.any())

    def accepts(self, x: Floats, tol: float = FEASIBILITY_TOL) -> bool:
        """Whether x satisfies the waiting rows, and any new ones that the separator finds."""
        if not self._waiting.broken_rows(x, tol).any():
            self._take(self.separator.find(x))
        broken = self._waiting.broken_rows(x, tol)
        self._violated |= broken
        return not broken.any()

    def extended(self, model: LinearModel) -> LinearModel:
        """Move the violated rows from the pool into the model, and return that."""
        joining, staying = np.flatnonzero(self._violated), np.flatnonzero(~self._violated)
        rows = self._waiting.part(joining)
        self.added += [self._originals[row] for row in joining]
        self._waiting = replace(self._waiting.part(staying), row_name=str)
        self._originals = [self._originals[row] for row in staying]
        self._violated = self._violated[staying]
        longer = model.with_rows(rows.matrix, rows.row_lower, rows.row_upper)
        return replace(longer, row_name=self._row_name)

    def _row_name(self, row: int) -> str:
        first = self._first_row
        return self._name(row) if row < first else self.separator.row_name(row - first)

    def _take(self, rows: Rows) -> None:
        matrix, new = rows.matrix, []
        for row, limits in enumerate(zip(rows.lower.tolist(), rows.upper.tolist(), strict=True)):
            own = slice(matrix.indptr[row], matrix.indptr[row + 1])
            key = limits, matrix.indices[own].astype(np.int64).tobytes(), matrix.data[own].tobytes()
            if key not in self._seen:
                self._seen.add(key)
                new.append(row)
        if new:
            self._waiting = self._waiting.with_rows(matrix[new], rows.lower[new], rows.upper[new])
            self._originals += [rows.originals[row] for row in new]
            self._violated = np.append(self._violated, np.zeros(len(new), bool))


class SeparatingStopping:
    """Ends a stage of the run when there are rows to add. It converges only if there are none."""

    def __init__(self, stopping: RelaxationStopping, pool: CutPool) -> None:
        self.stopping, self.pool = stopping, pool
        self.due = stopping.run.calls + _CALLS_BETWEEN

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        stopping, run = self.stopping, self.stopping.run
        check = stopping.judge(aggregate)
        termination = check.termination
        if termination is not None and termination.status is not Status.CONVERGED:
            return check
        if termination is None and run.calls < self.due and not check.converged_if_proven:
            return check
        assert stopping.primal_estimate is not None
        self.due = run.calls + _CALLS_BETWEEN
        self.pool.accepts(stopping.recover(stopping.primal_estimate).x, run.limits.tol)
        return check._replace(termination=NEW_ROWS) if self.pool.has_violated else check

    def progress(self) -> Progress:
        return self.stopping.progress()

"""What `Relaxation` and `Problem` share: the `solve` method."""

import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.api.result import Result, Vocabulary
from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.errors import InputError
from lagdual.core.run import Limits, Observer, Run
from lagdual.formats.saved_result import read_result
from lagdual.methods.choice import choose_method
from lagdual.methods.protocol import Method
from lagdual.relaxation.result import figures_of
from lagdual.relaxation.solve import RelaxedModel, WarmStart, solve_relaxation
from lagdual.report.progress import observing


class Solvable(ABC):
    """A linear model with some rows relaxed."""

    @abstractmethod
    def _read(self) -> tuple[RelaxedModel, Vocabulary]: ...

    def solve(
        self,
        method: str | Method = "proximal",
        *,
        tol: float = 1e-6,
        atol: float | None = None,
        time_limit: float | None = None,
        max_calls: int | None = None,
        warm_start: Any = None,
        lp_start: bool = True,
        callback: Observer | None = None,
        progress: bool = False,
    ) -> Result:
        """Maximize the Lagrangian dual, and recover a primal solution.

        Args:
            method: A method's name, or a configured one such as `ProximalBundle(max_cuts=50)`.
            tol: The relative error allowed in the bound, and in the relaxed constraints.
            atol: An absolute error in the bound that is good enough, for values near zero.
            time_limit: Seconds. The result then holds the best bound so far.
            max_calls: The most oracle calls, each of which solves every block.
            warm_start: An earlier result, the path of a saved one, or multipliers.
            lp_start: Whether to start from the LP relaxation's duals, if there is no warm start.
            callback: Called with a `Progress` after each oracle call. Returning True stops the run.
            progress: Whether to show progress on standard error.

        Raises:
            InputError: The model or an option cannot be used.
            OracleError: A block's solver failed. Its `result` is the best result so far.
        """
        run = Run(Limits(tol, atol, time_limit, max_calls))
        chosen = choose_method(method)
        problem, vocabulary = self._read()
        warm = None if warm_start is None else _warm_start(warm_start, problem, vocabulary)
        with observing(callback, progress, problem.model.sense) as observer:
            outcome = solve_relaxation(problem, chosen, run, observer, warm, lp_start)
        figures = vars(figures_of(problem.model, outcome, run))
        result = Result(**figures, _problem=problem, _outcome=outcome, _vocabulary=vocabulary)
        if outcome.error is not None:
            outcome.error.result = result
            raise outcome.error
        return result


def _warm_start(source: Any, problem: RelaxedModel, vocabulary: Vocabulary) -> WarmStart:
    if isinstance(source, str | os.PathLike):
        source = read_result(Path(source), "multipliers")["multipliers"]
    if not isinstance(source, Result):
        return WarmStart(_multipliers(source, problem))
    multipliers = _multipliers(source.multipliers, problem)
    recovery = source._outcome.recovery
    if recovery is None or not vocabulary.same_columns(source._vocabulary):
        return WarmStart(multipliers)
    return WarmStart(multipliers, recovery.layers)


def _multipliers(source: Any, problem: RelaxedModel) -> Floats:
    """One multiplier for each relaxed row. A mapping may leave rows out, or name others too."""
    rows = np.flatnonzero(problem.relaxed).tolist()
    if isinstance(source, Mapping):
        named: dict[Any, Any] = {}
        for key, value in source.items():
            by_index = isinstance(value, Mapping) and hasattr(key, "is_indexed")
            pairs = (
                [(key[index], each) for index, each in value.items()]
                if by_index
                else [(key, value)]
            )
            named.update((getattr(row, "name", row), each) for row, each in pairs)
        names = [problem.model.row_name(row) for row in rows]
        if named and names and named.keys().isdisjoint(names):
            raise InputError(
                f"the warm start has multipliers for {next(iter(named))} and the like, "
                f"but none for a relaxed constraint, such as {names[0]}"
            )
        source = [named.get(name, 0.0) for name in names]
    return checked_vector("the warm start's multipliers", source, len(rows), InputError)

"""The one loop that runs every method: limits, timing, progress, interruption and the bound."""

import math
import time

import numpy as np

from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.oracle import Oracle, Request
from lagdual.core.run import Observer, Run
from lagdual.core.status import INTERRUPTED, OUT_OF_TIME, Concluded, Ending, Status, is_interrupt
from lagdual.core.stopping import StoppingRule, Verdict
from lagdual.methods.protocol import MethodState, Query

# A run has stalled after this many calls, and as many again as came before, without progress.
_PATIENCE = 1000
_GRACE = 0.25


class Driver:
    """Alternates a method and an oracle until the stopping rule or a limit ends the run."""

    def __init__(
        self,
        method: MethodState,
        oracle: Oracle,
        stopping: StoppingRule,
        run: Run,
        observer: Observer | None = None,
    ) -> None:
        self.method, self.oracle, self.stopping = method, oracle, stopping
        self.run, self.observer = run, observer
        self.error: OracleError | None = None
        """Why the run failed. The caller raises it once the best result is attached."""
        self._verdict: Verdict | None = None
        self._marked_call = 0
        self._marked_value = self._marked_residual = math.inf

    def solve(self) -> Ending:
        try:
            query = self._ask()
            while isinstance(query, Query):
                if ending := self._limit_reached():
                    return ending
                self._call(query)
                query = self._ask()
                if self._observer_stops() and isinstance(query, Query):
                    return INTERRUPTED
        except Concluded as conclusion:
            return conclusion.ending
        except OracleError as error:
            if isinstance(error, ContradictionError):
                self.run.best_bound = math.inf
            error.args = (f"oracle call {self.run.calls}: {error}",)
            self.error = error
            return Ending(Status.FAILED, f"The run failed at {error}")
        except BaseException as error:
            if is_interrupt(error):
                return INTERRUPTED
            raise
        # An oracle that was cut short by the clock looks inexact or stuck.
        cut_short = query.status in (Status.INEXACT, Status.STALLED) and self.run.time_left <= 0
        return OUT_OF_TIME if cut_short else query

    def _ask(self) -> Query | Ending:
        while True:
            began = time.perf_counter()
            # The grace lets a quick master make use of the call that the limit fell in.
            aggregate = self.method.aggregate(began + max(self.run.time_left, 0.0) + _GRACE)
            self.run.master_seconds += time.perf_counter() - began
            if isinstance(aggregate, Ending):
                return aggregate
            if aggregate is not None:
                self.run.iterations += 1
                self._verdict = verdict = self.stopping.judge(aggregate)
                if verdict.ending is not None:
                    return verdict.ending
                self._mark_progress(aggregate.value, verdict)
            query = self.method.query(self._verdict)
            if query is not None:
                return query

    def _call(self, query: Query) -> None:
        run = self.run
        run.calls += 1
        request = Request(query.accuracy, query.target, max(run.time_left, 0.0))
        began = time.perf_counter()
        try:
            evaluation = self.oracle.evaluate(query.point, request)
        finally:
            answered = time.perf_counter()
            run.oracle_seconds += answered - began
        if evaluation.bound < run.best_bound:
            run.best_bound, run.best_point = evaluation.bound, query.point
        self.method.tell(evaluation)
        run.master_seconds += time.perf_counter() - answered

    def _observer_stops(self) -> bool:
        answer = None if self.observer is None else self.observer(self.stopping.progress())
        # Only a truth value counts: a callback that logs may well return a count or a handle.
        return isinstance(answer, bool | np.bool_) and bool(answer)

    def _mark_progress(self, value: float, verdict: Verdict) -> None:
        lower = value < self._marked_value - verdict.tolerance
        if lower or verdict.residual < 0.99 * self._marked_residual:
            self._marked_call = self.run.calls
            self._marked_value = min(value, self._marked_value)
            self._marked_residual = min(verdict.residual, self._marked_residual)

    def _limit_reached(self) -> Ending | None:
        run = self.run
        if run.calls_left <= 0:
            return Ending(Status.CALL_LIMIT, "The limit on oracle calls was reached.")
        # The first call is always made: it is the one that gives a bound.
        if run.calls and run.time_left <= 0:
            return OUT_OF_TIME
        idle = run.calls - self._marked_call
        if idle > _PATIENCE + self._marked_call:
            return Ending(Status.STALLED, f"The last {idle} oracle calls brought no progress.")
        return None

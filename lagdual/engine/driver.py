"""The one loop that runs every method: limits, timing, progress, interruption and the bound."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from lagdual.core.arrays import Floats
from lagdual.core.budget import BudgetSpent, charge, work_left
from lagdual.core.checks import call_user
from lagdual.core.errors import ContradictionError, OracleError, TooLargeError
from lagdual.core.inspection import Call, Iterate
from lagdual.core.options import out_of_memory
from lagdual.core.oracle import Evaluation, Oracle, Request
from lagdual.core.run import Run
from lagdual.core.status import (
    INTERRUPTED,
    OUT_OF_TIME,
    OUT_OF_WORK,
    Status,
    Terminated,
    Termination,
    is_interrupt,
)
from lagdual.core.stopping import Aggregate, ConvergenceCheck, StoppingRule
from lagdual.engine.protocol import MethodState, Query

# A run has stalled after this many calls, and as many again as came before, without progress.
_PATIENCE = 1000
_GRACE = 0.25  # seconds past the time limit, for the master to use the last call's cuts
# The counted work of a turn of this loop, and of each number in the cuts that it takes in.
_CALL_WORK, _CUT_WORK = 2.5e-4, 2e-8
_STUCK = Status.INEXACT, Status.STALLED
_STOPPED_BY_RULE = Termination(Status.INTERRUPTED, "Your stopping rule ended the run.")


def limit_reached(run: Run) -> Termination | None:
    """The termination for a user's limit or a work budget that forbids another call, if any."""
    if run.calls_left <= 0:
        return Termination(Status.CALL_LIMIT, "The limit on oracle calls was reached.")
    # The first call is always made: it is the one that gives a bound.
    if run.calls and run.time_left <= 0:
        return OUT_OF_TIME
    return OUT_OF_WORK if run.calls and work_left() <= 0 else None


def stop_at_limit(run: Run) -> None:
    """Raise `Terminated` if the run must end, and `BudgetSpent` if the phase must."""
    if (limit := limit_reached(run)) is not None:
        raise BudgetSpent if limit is OUT_OF_WORK else Terminated(*limit)


class Driver:
    """Alternates a method and an oracle until the stopping rule or a limit ends the run."""

    def __init__(
        self,
        method: MethodState,
        oracle: Oracle,
        stopping: StoppingRule,
        run: Run,
        multipliers: Callable[[Floats], Any] | None = None,
    ) -> None:
        """`multipliers` turns a point into the user's own form of it, for their callback."""
        self.multipliers = multipliers
        self.method, self.oracle, self.stopping, self.run = method, oracle, stopping, run
        self.error: OracleError | None = None
        """Why the run failed. The caller raises it once the best result is attached."""
        self._aggregate: Aggregate | None = None
        self._check: ConvergenceCheck | None = None
        self._convergence: Termination | None = None  # reached, but the user's rule went on
        self._progress_call = run.calls
        self._progress_value = self._progress_residual = math.inf

    @property
    def iterate(self) -> Iterate | None:
        if (aggregate := self._aggregate) is None:
            return None
        centre, slope, method = aggregate.centre.copy(), aggregate.slope.copy(), self.method
        error = aggregate.value - aggregate.offset - float(slope @ centre)
        measures = error, method.predicted, method.t, aggregate.measure
        return Iterate(self.run.calls, centre, aggregate.value, slope, *measures)

    def solve(self) -> Termination:
        query = self.begin()
        while isinstance(query, Query):
            query = self.turn(query, self.oracle.evaluate)
        return query

    def begin(self) -> Query | Termination:
        """The first query."""
        try:
            return self._checked(self._ask())
        except BaseException as error:
            return self._termination_for(error)

    def request(self, query: Query) -> Request:
        return Request(query.accuracy, query.target, max(self.run.time_left, 0.0))

    def turn(self, query: Query, evaluate: Callable[..., Evaluation]) -> Query | Termination:
        """Answer one query by `evaluate(point, request)`, and find the next."""
        try:
            self._call(query, evaluate)
            try:
                following = self._ask()
            except Terminated as end:  # The observer is still told of the last call.
                following = end.termination
            if self.run.is_interrupted_by(self.stopping.progress) and isinstance(following, Query):
                following = INTERRUPTED
            return self._checked(following)
        except BaseException as error:
            return self._termination_for(error)

    def _checked(self, query: Query | Termination) -> Query | Termination:
        """Apply the limits to a query, or correct the reason that a termination gives."""
        if isinstance(query, Query):
            query = self._limit_reached() or query
        elif query.status in _STUCK and self._check is not None:
            query = self._check.fallback or query
        if isinstance(query, Query):
            return query
        # An oracle that was cut short by the clock looks inexact or stuck.
        if query.status in _STUCK and self.run.time_left <= 0:
            query = OUT_OF_TIME
        return self._convergence or query

    def _termination_for(self, error: BaseException) -> Termination:
        """The termination that an exception stands for. Any other exception is raised again."""
        if isinstance(error, Terminated):
            return error.termination
        if isinstance(error, OracleError):
            if isinstance(error, ContradictionError):
                self.run.void_proofs()
            error.args = (f"oracle call {self.run.calls}: {error}",)
            self.error = error
            return Termination(Status.FAILED, f"The run failed at {error}")
        if is_interrupt(error):
            return INTERRUPTED
        if isinstance(error, TooLargeError | MemoryError) and self._aggregate is not None:
            cause = out_of_memory(error) if isinstance(error, MemoryError) else str(error)
            return Termination(Status.STALLED, f"The run cannot go on, since {cause}.")
        raise error

    def _ask(self) -> Query | Termination:
        """Solve master problems and check convergence, until there is a query or a termination."""
        while True:
            began = time.perf_counter()
            aggregate = self.method.aggregate(began + max(self.run.time_left, 0.0) + _GRACE)
            self.run.master_seconds += time.perf_counter() - began
            if isinstance(aggregate, Termination):
                return aggregate
            if aggregate is not None:
                self.run.iterations += 1
                if self.multipliers is not None:
                    self.run.multipliers = partial(self.multipliers, aggregate.centre)
                self._aggregate, check = aggregate, self.stopping.judge(aggregate)
                if self.method.stopping is not None:
                    check = self._overruled(check, self.method.stopping)
                self._check = check
                if check.termination is not None:
                    return check.termination
                self._mark_progress(aggregate.value, check)
            query = self.method.query(self._check)
            if query is not None:
                return query
            self._note_late_step()
            if self.run.time_left < -_GRACE:
                return OUT_OF_TIME

    def _note_late_step(self) -> None:
        """BT may find only from the next master problem that its last trial was a serious step."""
        history, value = self.run.history, self.method.value
        if history and history[-1].kind == "trial" and history[-1].centre_value != value:
            history[-1] = history[-1]._changed(kind="serious", centre_value=value)

    def _overruled(self, check: ConvergenceCheck, rule: Callable[..., object]) -> ConvergenceCheck:
        """Let the user's rule decide when to stop. Only our own test can report `converged`."""
        if check.termination is not None:
            if check.termination.status is not Status.CONVERGED:
                return check
            self._convergence = check.termination
        if call_user("the stopping rule", rule, self.iterate):
            return check._replace(termination=_STOPPED_BY_RULE)
        return check if self._convergence is None else ConvergenceCheck(0.0, check.residual)

    def _call(self, query: Query, evaluate: Callable[..., Evaluation]) -> None:
        """Call the oracle, record the bound that it proves, and give the method its answer."""
        run, method = self.run, self.method
        run.calls += 1
        request, step = self.request(query), (method.t, method.predicted)
        proposed_t = getattr(method, "proposed_t", None)
        safeguard = getattr(method, "safeguard", None)
        began = time.perf_counter()
        try:
            evaluation = evaluate(query.point, request)
        finally:
            answered = time.perf_counter()
            run.oracle_seconds += answered - began
        run.prove(evaluation.bound, query.point)
        charge(_CALL_WORK + _CUT_WORK * (len(evaluation.cuts.slope) + len(query.point)))
        kind = method.tell(evaluation)
        seconds = answered - run.started
        call = Call(run.calls, seconds, evaluation.value, kind, method.value, *step)
        if safeguard is not None and proposed_t not in (None, call.t):
            call.proposed_t, call.safeguard = proposed_t, safeguard
        run.history.append(call)
        run.master_seconds += time.perf_counter() - answered

    def _mark_progress(self, value: float, check: ConvergenceCheck) -> None:
        """Note the call if the value or the residual has improved noticeably."""
        lower = value < self._progress_value - check.tolerance
        if lower or check.residual < 0.99 * self._progress_residual:
            self._progress_call = self.run.calls
            self._progress_value = min(value, self._progress_value)
            self._progress_residual = min(check.residual, self._progress_residual)

    def _limit_reached(self) -> Termination | None:
        run = self.run
        if (termination := limit_reached(run)) is not None:
            return termination
        idle, limits = run.calls - self._progress_call, run.limits
        if idle > _PATIENCE + self._progress_call:
            return Termination(Status.STALLED, f"The last {idle} oracle calls brought no progress.")
        if run.calls >= self.method.most_calls and limits.max_calls is limits.time_limit is None:
            message = f"With no limit given, this method stops after {run.calls:,} oracle calls."
            return Termination(Status.CALL_LIMIT, message)
        return None

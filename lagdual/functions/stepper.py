"""`Stepper`: a method that is stepped by hand."""

from typing import Any, Literal

from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.checks import sign_of
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.inspection import BundleCut, Call, Iterate, signed_calls
from lagdual.core.options import entry_point
from lagdual.core.oracle import Request
from lagdual.core.status import Status, Termination
from lagdual.engine.protocol import Query
from lagdual.functions.result import FunctionResult
from lagdual.functions.run import FunctionRun

_UNFINISHED = Termination(Status.INTERRUPTED, "The run has not ended.")


class Stepper:
    """A run in which you are the loop: `ask` for a point, and `tell` the answer there.

    Args:
        x0: The start.
        sense: "min" or "max".
        terms: For a sum, the number of its functions. Each `tell` then takes a list of answers.
        inexact: Whether your answers heed `request`, so that asking again can improve one.
        **options: Those of `minimize`, except `args`, `callback` and `progress`.
    """

    @entry_point(lambda: FunctionRun.__init__)
    def __init__(
        self,
        x0: ArrayLike,
        *,
        sense: Literal["min", "max"] = "min",
        terms: int | None = None,
        inexact: bool = False,
        **options: Any,
    ) -> None:
        if not (terms is None or (isinstance(terms, int) and terms >= 1)):
            raise InputError(f"terms must be an integer, at least 1, not {terms!r}")
        if "args" in options:
            raise InputError("there is no option 'args', since you call the function yourself")
        self._sign = sign_of(sense)
        askers = [self.ask] * (terms or 1)  # They stand for the functions, and are never called.
        self._run = FunctionRun(askers, terms is not None, x0, self._sign, **options)
        self._run.oracle.controllable = inexact
        self._run.run.observer = self._run.run.record
        self._next = self._run.driver.begin()

    @property
    def done(self) -> bool:
        return isinstance(self._next, Termination)

    def ask(self) -> Floats:
        """The next point. It stays the same until you `tell`."""
        return self._query.point.copy()

    @property
    def request(self) -> Request:
        """The accuracy and the target that the method asks for at that point."""
        return self._run.oracle.request_of_each(self._run.driver.request(self._query))

    def tell(self, *answer: Any) -> None:
        """Give `value, subgradient`, that pair or an `Answer`; for a sum, a list of them.

        An answer that cannot be read raises `OracleError`, and may be given again.
        """
        run, query = self._run, self._query
        given = answer[0] if len(answer) == 1 else answer
        count = len(run.oracle.functions)
        if run.is_sum and not (isinstance(given, list | tuple) and len(given) == count):
            raise InputError(f"tell needs a list of {count} answers, not {given!r:.60}")
        evaluation = run.oracle.read(query.point, given if run.is_sum else [given])
        self._next = run.driver.turn(query, lambda *_: evaluation)
        if run.driver.error is not None:
            self.result()

    @property
    def iterate(self) -> Iterate | None:
        """The centre and the aggregate, in your sense. None until there is a centre."""
        iterate, sign = self._run.driver.iterate, self._sign
        if iterate is None:
            return None
        return iterate._replace(value=sign * iterate.value, slope=sign * iterate.slope)

    @property
    def bundle(self) -> list[BundleCut]:
        """The cuts, with the weights that gave the next point."""
        return self._run.driver.method.snapshot().listed(len(self._run.start.point), self._sign)

    @property
    def history(self) -> tuple[Call, ...]:
        return signed_calls(self._run.run.history, self._sign)

    def result(self) -> FunctionResult:
        """The result so far. The run can go on afterwards."""
        return self._run.result(self._next if isinstance(self._next, Termination) else _UNFINISHED)

    @property
    def _query(self) -> Query:
        if isinstance(self._next, Termination):
            raise LagdualError(f"the run has ended {self._next.status}: read `result()`")
        return self._next

"""A user's function as an oracle, and when its minimization is done."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.checks import call_user, checked_number, checked_vector
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.oracle import Answer, Cut, Evaluation, Request, takes_request
from lagdual.core.primal import combine
from lagdual.core.run import Progress, Run
from lagdual.core.status import Ending, Status
from lagdual.core.stopping import Aggregate, Verdict


class FunctionOracle:
    """Checks a function's answers, and negates them (`sign` -1) if it is maximized."""

    terms = 1
    constant = 0.0
    combine = staticmethod(combine)

    def __init__(self, function: Callable[..., Any], dimension: int, sign: float) -> None:
        self.function, self.sign = function, sign
        self.linear = np.zeros(dimension)
        self.controllable = takes_request(function)

    def evaluate(self, point: Floats, request: Request) -> Evaluation:
        sign = self.sign
        request = request._replace(target=sign * request.target)
        keywords = {"request": request} if self.controllable else {}
        answer = _as_answer(call_user("the function", self.function, point.copy(), **keywords))
        cuts = list(answer.cuts)
        if answer.value is not None:
            cuts.insert(0, Cut(answer.value, answer.subgradient, primal=answer.primal))  # type: ignore[arg-type]
        elif not any(cut.feasibility for cut in cuts):
            raise OracleError("the answer has neither a value nor a feasibility cut")

        signs = np.array([1.0 if cut.feasibility else sign for cut in cuts])
        values = signs * [checked_number("the value", cut.value) for cut in cuts]
        slopes = [checked_vector("the subgradient", cut.subgradient, len(point)) for cut in cuts]
        rows = signs[:, None] * slopes
        terms = [FEASIBILITY if cut.feasibility else 0 for cut in cuts]
        primals = [copy.deepcopy(cut.primal) for cut in cuts]
        batch = Cuts.from_rows(terms, values - rows @ point, rows, primals)
        if answer.value is None:
            return Evaluation(math.inf, math.inf, batch)
        if answer.bound is None or sign * answer.bound == math.inf:
            return Evaluation(values[0], math.inf, batch, rows[0])
        bound = sign * checked_number("the bound", answer.bound)
        if bound < values[0] - 1e-9 * abs(values[0]):
            raise ContradictionError(
                f"the bound {answer.bound:g} is on the wrong side of the value {answer.value:g}"
            )
        return Evaluation(values[0], bound, batch, rows[0], np.array([bound]))


def _as_answer(returned: Any) -> Answer:
    if isinstance(returned, Answer):
        return returned
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise OracleError(
            f"the function must return (value, subgradient) or an Answer, not {returned!r:.60}"
        )
    value = checked_number("the value", returned[0])
    return Answer(value, returned[1], bound=value)


class FunctionStopping:
    """Stops on the method's optimality measure (§4.2), and keeps the latest aggregate."""

    def __init__(self, run: Run, domain: Domain, sign: float) -> None:
        self.run, self.domain, self.sign = run, domain, sign
        self.latest: Aggregate | None = None
        self.floor_of_f = -math.inf
        """A proven lower bound on f over the domain."""
        self.residual = math.inf
        self._first_value = math.nan
        self._first_measure = 0.0

    def judge(self, aggregate: Aggregate) -> Verdict:
        if self.latest is None:
            self._first_value, self._first_measure = aggregate.value, aggregate.measure
        self.latest = aggregate
        slope = aggregate.slope
        corner = np.where(slope > 0, self.domain.lower, np.where(slope < 0, self.domain.upper, 0.0))
        self.floor_of_f = max(self.floor_of_f, aggregate.offset + float(slope @ corner))

        limits = self.run.limits
        decrease = self._first_value - aggregate.value
        # A start at the minimum never decreases, so the first measure stands in for the decrease.
        floor = 1e-3 * max(decrease, 1e-3 * self._first_measure)
        tolerance = limits.tol * limits.scale(aggregate.value, floor)
        distance = aggregate.measure + max(self.run.best_bound - aggregate.value, 0.0)
        self.residual = limits.relative(distance, aggregate.value, floor)
        ending = None
        if distance <= tolerance:
            ending = Ending(Status.CONVERGED, "The optimality measure is within the tolerance.")
        elif decrease > 1e20 * max(self._first_measure, 1.0):
            ending = Ending(Status.UNBOUNDED, "The value improves without any sign of a limit.")
        return Verdict(tolerance, self.residual, aggregate.measure <= tolerance / 2, ending)

    def progress(self) -> Progress:
        estimate = self.latest.value if self.latest else math.nan
        run, sign = self.run, self.sign
        return Progress(
            run.calls, run.elapsed, sign * self.floor_of_f, sign * estimate, self.residual
        )

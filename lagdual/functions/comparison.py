"""`compare`: methods side by side on a set of problems."""

import math
import numbers
import os
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Literal, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError, OracleError, UnsupportedError
from lagdual.core.options import entry_point
from lagdual.core.oracle import Request, takes_request
from lagdual.engine.methods.choice import GENERAL_METHODS, choose_method
from lagdual.engine.methods.own import is_own_method
from lagdual.engine.protocol import Method
from lagdual.frontends.scipy_input import read_bounds
from lagdual.functions.api import minimize
from lagdual.functions.given_constraints import GivenConstraints
from lagdual.problems.case import Case
from lagdual.problems.collection import convex, get
from lagdual.report.profile import draw_profile, text_table

Measure = Literal["calls", "seconds"]
UNSUPPORTED = "unsupported"
# The relative violation at which another code's point still counts as feasible.
_SLACK = 1e-7


class Trial(NamedTuple):
    """One method on one problem."""

    problem: str
    method: str
    calls: int | None
    """The calls until the value was within the accuracy. None if it never was."""
    seconds: float | None
    all_calls: int
    """The calls until the run ended."""
    error: float
    """The relative error of the best value."""
    status: str
    message: str
    """Why the run failed, if it did."""


@dataclass(frozen=True, repr=False)
class Comparison:
    """What `compare` found. It prints as a table."""

    trials: tuple[Trial, ...]
    accuracy: float

    def total(self, method: str, measure: Measure = "calls") -> float:
        """A method's cost over all problems. Infinite if it missed the accuracy on one."""
        costs = self._costs(measure)
        if method not in costs:
            raise InputError(f"no method {method!r} was compared, only {', '.join(costs)}")
        return sum(costs[method])

    def profile(self, measure: Measure = "calls") -> dict[str, Floats]:
        """For each method, its cost on each problem over the best method's. A miss is infinite."""
        costs = self._costs(measure)
        best = np.min(list(costs.values()), axis=0)
        best = np.where(best < np.inf, best, 1.0)
        return {method: np.array(own) / best for method, own in costs.items()}

    def plot(self, path: str | os.PathLike[str] | None = None, measure: Measure = "calls") -> Any:
        """Dolan and Moré's performance profile, as a Matplotlib figure. `path` saves it."""
        what = "oracle calls" if measure == "calls" else "time"
        return draw_profile(self.profile(measure), what, self.accuracy, path)

    def __repr__(self) -> str:
        methods = list(self._costs("calls"))
        rows: dict[str, list[str]] = {}
        for trial in self.trials:
            rows.setdefault(trial.problem, [trial.problem]).append(_cell(trial))
        totals = ["total"]
        for method in methods:
            own = [trial for trial in self.trials if trial.method == method]
            solved = sum(trial.calls is not None for trial in own)
            calls = f"{self.total(method)} ({sum(trial.all_calls for trial in own)})"
            totals.append(calls if solved == len(own) else f"{solved} of {len(own)} solved")
        caption = f"Oracle calls to within {self.accuracy:g}, and (to the end of the run)"
        table = text_table([["problem", *methods], *rows.values(), totals])
        failures = [f"{t.method} on {t.problem}: {t.message}" for t in self.trials if t.message]
        return "\n\n".join([caption, table, *failures])

    def _costs(self, measure: Measure) -> dict[str, list[float]]:
        if measure not in ("calls", "seconds"):
            raise InputError(f"measure must be 'calls' or 'seconds', not {measure!r}")
        costs: dict[str, list[float]] = {}
        for trial in self.trials:
            cost = getattr(trial, measure)
            costs.setdefault(trial.method, []).append(math.inf if cost is None else cost)
        return costs


@entry_point(lambda: minimize)
def compare(
    methods: Iterable[Any] | Mapping[str, Any] = tuple(GENERAL_METHODS),
    problems: Iterable[Any] | Mapping[str, Any] | None = None,
    *,
    accuracy: float = 1e-5,
    max_calls: int = 2000,
    **options: Any,
) -> Comparison:
    """Run each method on each problem, and count its calls until the value is accurate.

    Args:
        methods: Names or configured methods, or a dict of them by label. A function `solve(case)`
            stands for a code of your own: its calls of `case.fun` are counted.
        problems: `lagdual.problems.Case`s, their names, or relaxations, whose duals are compared;
            or a dict of them by name. By default, the convex collection.
        accuracy: The error allowed, relative to max(|minimum|, floor). Where the minimum is not
            known, the best value that any method finds stands for it. A point counts only if it
            violates no nonlinear constraint by more than this.
        max_calls: The most calls in one run.
        **options: Further options of `minimize`. `tol` is a tenth of `accuracy` by default.
    """
    if not (isinstance(accuracy, numbers.Real) and 0 < accuracy < 1):
        raise InputError(f"accuracy must be a number between 0 and 1, not {accuracy!r}")
    labelled, cases = _labelled(methods), _cases(problems)
    options = {"tol": accuracy / 10, "max_calls": max_calls} | options
    # The kernels are loaded before any clock starts.
    minimize(lambda x: (abs(x[0]), np.sign(x)), [1.0], bounds=[(-1, 2)])
    trials = []
    for case in cases:
        runs = {
            label: _RecordedRun(case, method, accuracy, options)
            for label, method in labelled.items()
        }
        found = min((value for run in runs.values() for value in run.values), default=0.0)
        minimum = found if case.minimum is None else case.minimum
        trials += [run.trial(label, minimum) for label, run in runs.items()]
    return Comparison(tuple(trials), accuracy)


class _OutOfCalls(BaseException):
    """Ends a user's own solver, past any `except Exception` that it has."""


class _RecordedRun:
    """One run, with the value and the time of each call."""

    def __init__(self, case: Case, method: Any, accuracy: float, options: dict[str, Any]) -> None:
        self.case, self.most_calls = case, options["max_calls"]
        self.values: list[float] = []
        self.times: list[float] = []
        self.message = ""
        width = np.size(case.x0)
        self.box = read_bounds(case.bounds, width)
        self.constraints, self.accuracy = GivenConstraints(case.constraints, width), accuracy
        self.inexact = takes_request(case.fun)
        fun = self._with_request if self.inexact else self
        self.began = time.perf_counter()
        own = {"bounds": case.bounds, "constraints": case.constraints, "convex": case.convex}
        try:
            if isinstance(method, str | Method) or is_own_method(method):
                self.status = str(minimize(fun, case.x0, method=method, **own | options).status)
            else:
                method(replace(case, fun=self._checked, x0=np.array(case.x0, np.float64)))
                self.status = "ended"
        except UnsupportedError:
            self.status = UNSUPPORTED
        except OracleError as error:
            self.status, self.message = "failed", str(error)
        except _OutOfCalls:
            self.status = "call_limit"

    def _with_request(self, x: Floats, request: Request) -> Any:
        return self(x, request=request)

    def _checked(self, x: Floats) -> Any:
        """Answer another code's call. A value outside the bounds or linear rows does not count."""
        answer = self._with_request(x, Request()) if self.inexact else self(x)
        x = np.ravel(x)
        sides = [(x, abs(x), self.box)]
        for matrix, (_, entry, sign, limit) in self.constraints.linear.values():
            row_sides = sign * (matrix @ x)[entry], (abs(matrix) @ abs(x))[entry]
            sides.append((*row_sides, (np.array(-np.inf), sign * limit)))
        for value, size, (lower, upper) in sides:
            if (np.maximum(lower - value, value - upper) > _SLACK * np.maximum(size, 1)).any():
                self.values[-1] = math.inf
        return answer

    def __call__(self, x: Floats, **keywords: Request) -> Any:
        if self.most_calls is not None and len(self.values) >= self.most_calls:
            raise _OutOfCalls
        answer: Any = self.case.fun(x, **keywords)
        # An inexact answer counts for what it proves.
        value = answer.bound if hasattr(answer, "bound") else answer[0]
        value = math.nan if value is None else float(np.asarray(value).item())
        self.times.append(time.perf_counter() - self.began)
        rows = self.constraints.nonlinear
        violation = 0.0 if rows is None else rows.evaluate(np.ravel(x)).values.max(initial=0.0)
        counts = math.isfinite(value) and violation <= self.accuracy
        self.values.append(value if counts else math.inf)
        return answer

    def trial(self, label: str, minimum: float) -> Trial:
        errors = np.full(len(self.values), math.inf)
        if math.isfinite(minimum):
            scale = max(abs(minimum), self.case.floor) or 1.0
            errors = (np.array(self.values) - minimum) / scale
        near = np.flatnonzero(errors <= self.accuracy).tolist()
        calls, seconds = (near[0] + 1, self.times[near[0]]) if near else (None, None)
        error = float(errors.min(initial=math.inf))
        termination = self.status, self.message
        return Trial(self.case.name, label, calls, seconds, len(errors), error, *termination)


def _labelled(methods: Any) -> dict[str, str | Method | Callable[..., Any]]:
    if isinstance(methods, Mapping):
        labelled = {str(label): method for label, method in methods.items()}
    else:
        labelled = {}
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        for number, method in enumerate(methods if several else [methods], 1):
            name = getattr(method, "__name__", type(method).__name__)
            label = method if isinstance(method, str) else name
            labelled[f"{label} {number}" if label in labelled else label] = method
    if not labelled:
        raise InputError("there are no methods to compare")
    for method in labelled.values():
        if isinstance(method, type) or not callable(method):
            choose_method(method)
    return labelled


def _cases(problems: Any) -> list[Case]:
    if problems is None:
        return convex()
    if isinstance(problems, Mapping):
        cases = [replace(_case(each, 0), name=str(name)) for name, each in problems.items()]
    else:
        several = isinstance(problems, Iterable) and not isinstance(problems, str)
        cases = [_case(each, k) for k, each in enumerate(problems if several else [problems], 1)]
    if not cases:
        raise InputError("problems must be one or more lagdual.problems.Case, not none")
    if wrong := [case.name for case in cases if not callable(case.fun)]:
        raise InputError(f"the `fun` of {wrong[0]!r} must be one function")
    names = [case.name for case in cases]
    if repeated := [name for name in names if names.count(name) > 1]:
        raise InputError(f"two problems are named {repeated[0]!r}")
    return cases


def _case(problem: Any, number: int) -> Case:
    """A problem as a `Case`. Relaxations are duck-typed, since this layer cannot import them."""
    problem = get(problem) if isinstance(problem, str) else problem
    problem = problem.dual() if callable(getattr(problem, "dual", None)) else problem
    if hasattr(problem, "_as_case"):
        return problem._as_case(f"relaxation {number}")
    if not isinstance(problem, Case):
        raise InputError(
            f"problems must be one or more lagdual.problems.Case or relaxations, "
            f"not {problem!r:.60}"
        )
    return problem


def _cell(trial: Trial) -> str:
    if trial.status == UNSUPPORTED:
        return "n/a"
    reached = f"off by {trial.error:.0e}" if trial.calls is None else trial.calls
    return f"{reached} ({trial.all_calls}{', failed' * (trial.status == 'failed')})"

"""`minimize` and `maximize`: any nonsmooth function, given its subgradients."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lagdual.api.scipy_input import read_bounds, read_linear_constraints
from lagdual.core.arrays import Floats
from lagdual.core.checks import checked_vector
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import ContradictionError, InputError
from lagdual.core.primal import combine
from lagdual.core.run import Limits, Observer, Run, Seconds
from lagdual.core.status import Status
from lagdual.methods.choice import choose_method
from lagdual.methods.driver import Driver
from lagdual.methods.functions import FunctionOracle, FunctionStopping
from lagdual.methods.protocol import Method, Start
from lagdual.report.progress import observing


@dataclass(frozen=True, eq=False)
class FunctionResult:
    """The result of `minimize` or `maximize`. docs/results.md defines each field."""

    x: Floats
    fun: float
    status: Status
    message: str
    nit: int
    nfev: int
    bound: float
    subgradient: Floats | None
    error: float | None
    primal: Any
    seconds: Seconds

    @property
    def success(self) -> bool:
        return self.status is Status.CONVERGED


def minimize(fun: Callable[..., Any], x0: ArrayLike, **options: Any) -> FunctionResult:
    """Minimize a convex function.

    Args:
        fun: `fun(x)` returns `(value, subgradient)`, or an `Answer`. If it has a parameter named
            `request`, that gets a `Request`.
        x0: The start, which is projected onto the constraints.
        **options: `bounds`, a SciPy `Bounds` or a list of pairs; `constraints`, one or more
            `LinearConstraint`; `warm_start`, an earlier result; and `method`, `tol`, `atol`,
            `time_limit`, `max_calls`, `callback` and `progress`, as for `Relaxation.solve`.
    """
    return _optimize(fun, x0, 1.0, **options)


def maximize(fun: Callable[..., Any], x0: ArrayLike, **options: Any) -> FunctionResult:
    """Maximize a concave function, such as a Lagrangian dual. See `minimize`."""
    return _optimize(fun, x0, -1.0, **options)


def _optimize(
    fun: Callable[..., Any],
    x0: ArrayLike,
    sign: float,
    /,
    *,
    method: str | Method = "proximal",
    bounds: Any = None,
    constraints: Any = (),
    tol: float = 1e-6,
    atol: float | None = None,
    time_limit: float | None = None,
    max_calls: int | None = None,
    warm_start: FunctionResult | None = None,
    callback: Observer | None = None,
    progress: bool = False,
) -> FunctionResult:
    run = Run(Limits(tol, atol, time_limit, max_calls))
    point = checked_vector("x0", x0, np.size(x0), InputError)
    if warm_start is not None:
        earlier = getattr(warm_start, "x", warm_start)
        point = checked_vector("the warm start", earlier, len(point), InputError)
    domain = Domain(*read_bounds(bounds, len(point)), _as_cuts(constraints, len(point)))
    oracle = FunctionOracle(fun, len(point), sign)
    stopping = FunctionStopping(run, domain, sign)
    state = choose_method(method).start(oracle, Start(point, domain))
    with observing(callback, progress, "min" if sign > 0 else "max") as observer:
        driver = Driver(state, oracle, stopping, run, observer)
        status, message = driver.solve()

    x, value = domain.clip(point), math.nan
    subgradient = error = primal = None
    aggregate = stopping.latest
    if aggregate is not None:
        x, value = aggregate.centre, aggregate.value
    proven = run.best_point is not None and math.isfinite(run.best_bound)
    if proven and run.best_point is not None:
        x, value = run.best_point, run.best_bound
    trusted = not isinstance(driver.error, ContradictionError)
    if aggregate is not None and trusted:
        subgradient = sign * aggregate.slope
        error = value - aggregate.offset - float(aggregate.slope @ x)
        primal = _aggregate_primal(aggregate.mixture)
    bound = sign * (min(stopping.floor_of_f, run.best_bound) if trusted else -math.inf)
    counts = run.iterations, run.calls
    result = FunctionResult(
        x,
        float(sign * value),
        status,
        message,
        *counts,
        bound,
        subgradient,
        error,
        primal,
        run.seconds,
    )
    if driver.error is not None:
        driver.error.result = result
        raise driver.error
    return result


def _as_cuts(constraints: Any, width: int) -> Cuts:
    matrix, lower, upper = read_linear_constraints(constraints, width)
    above, below = np.flatnonzero(np.isfinite(upper)), np.flatnonzero(np.isfinite(lower))
    rows = sp.vstack([matrix[above], -matrix[below]])
    offsets = np.concatenate([-upper[above], lower[below]])
    return Cuts.from_rows(np.full(len(offsets), FEASIBILITY), offsets, rows)


def _aggregate_primal(mixture: Any) -> Any:
    """A feasibility cut's primal is a ray. One that has none adds nothing."""
    parts = [
        (float(weight), primal)
        for term, weight, primal in zip(*mixture, strict=True)
        if term != FEASIBILITY or primal is not None
    ]
    return combine([weight for weight, _ in parts], [primal for _, primal in parts])

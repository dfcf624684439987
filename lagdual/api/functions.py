"""`minimize` and `maximize`: any nonsmooth function, given its subgradients."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from lagdual.api.function_run import FunctionResult, FunctionRun, listed_functions
from lagdual.core.run import Observer
from lagdual.report.progress import observing

Functions = Callable[..., Any] | Sequence[Callable[..., Any]]


def minimize(fun: Functions, x0: ArrayLike, args: Any = (), **options: Any) -> FunctionResult:
    """Minimize a nonsmooth function.

    Args:
        fun: `fun(x, *args)` returns `(value, subgradient)`, or an `Answer`. If it has a parameter
            named `request`, that gets a `Request`. A list of functions stands for their sum.
        x0: The start, which is projected onto the bounds and linear constraints.
        args: Further arguments of `fun`.
        **options: `bounds`, a SciPy `Bounds` or a list of pairs; `constraints`, one or more
            `LinearConstraint`, `NonlinearConstraint`, or oracles for c(x) <= 0;
            `convex`, which if False asks only for a stationary point;
            `warm_start`, an earlier result; `bundle`, cuts that are known to hold; and `method`,
            `tol`, `atol`, `time_limit`, `max_calls`, `callback` and `progress`, as for
            `Relaxation.solve`.

    Raises:
        InputError: An argument cannot be used.
        OracleError: `fun` failed or contradicted itself. Its `result` is the best result so far.
    """
    return _optimize(fun, x0, 1.0, args=args, **options)


def maximize(fun: Functions, x0: ArrayLike, args: Any = (), **options: Any) -> FunctionResult:
    """Maximize a concave function, such as a Lagrangian dual. See `minimize`."""
    return _optimize(fun, x0, -1.0, args=args, **options)


def _optimize(
    fun: Functions,
    x0: ArrayLike,
    sign: float,
    /,
    *,
    callback: Observer | None = None,
    progress: bool = False,
    **options: Any,
) -> FunctionResult:
    run = FunctionRun(listed_functions(fun), isinstance(fun, Sequence), x0, sign, **options)
    with observing(callback, progress, "min" if sign > 0 else "max") as run.driver.observer:
        ending = run.driver.solve()
    return run.result(ending)

"""`minimize` and `maximize`: any nonsmooth function, given its subgradients."""

from collections.abc import Callable, Sequence
from typing import Any

from numpy.typing import ArrayLike

from lagdual.core.options import entry_point
from lagdual.core.run import Observer
from lagdual.functions.result import FunctionResult
from lagdual.functions.run import FunctionRun, listed_functions
from lagdual.solving import solving

Functions = Callable[..., Any] | Sequence[Callable[..., Any]]


@entry_point(lambda: FunctionRun.__init__)
def _optimize(
    fun: Functions,
    x0: ArrayLike,
    sign: float,
    /,
    *,
    workers: int | None = None,
    executor: Any = None,
    asynchronous: bool = False,
    checkpoint: Any = None,
    callback: Observer | None = None,
    progress: bool = False,
    **options: Any,
) -> FunctionResult:
    run = FunctionRun(listed_functions(fun), isinstance(fun, Sequence), x0, sign, **options)
    identity = sign, run.start.point, run.start.domain.lower, run.start.domain.upper
    pool = workers, executor, asynchronous
    with solving(run.run, run.sense, callback, progress, checkpoint, lambda: identity, pool):
        if run.run.checkpoint is not None:
            run.resume(run.run.checkpoint)
        run.oracle.use_workers(run.run.worker_pool)
        termination = run.driver.solve()
    return run.result(termination)


@entry_point(lambda: _optimize)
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
            `warm_start`, an earlier result or a saved one; `keep_bundle`, your word that the cuts
            of that result or of the checkpoint still hold; `bundle`, such cuts as a list;
            and `method`, `tol`, `atol`, `time_limit`, `max_calls`, `workers`, `executor`,
            `asynchronous`, `checkpoint`, `callback` and `progress`, as for `Relaxation.solve`.

    Raises:
        InputError: An argument cannot be used.
        OracleError: `fun` failed or contradicted itself. Its `result` is the best result so far.
    """
    return _optimize(fun, x0, 1.0, args=args, **options)


@entry_point(lambda: _optimize)
def maximize(fun: Functions, x0: ArrayLike, args: Any = (), **options: Any) -> FunctionResult:
    """Maximize a concave function, such as a Lagrangian dual. See `minimize`."""
    return _optimize(fun, x0, -1.0, args=args, **options)

"""`minimize` and `maximize`: any nonsmooth function, given its subgradients."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from numpy.typing import ArrayLike

from lagdual.core.options import entry_point
from lagdual.core.run import Observer
from lagdual.files.checkpoint import checkpointed
from lagdual.functions.result import FunctionResult
from lagdual.functions.run import FunctionRun, listed_functions
from lagdual.parallel.workers import WorkerPool
from lagdual.report.progress import observing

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
    make = partial(FunctionRun, listed_functions(fun), isinstance(fun, Sequence), x0, sign)
    run = make(**options)
    identity = sign, run.start.point, run.start.domain.lower, run.start.domain.upper
    with (
        checkpointed(run.run, checkpoint, lambda: identity),
        WorkerPool(workers, executor, asynchronous) as worker_pool,
    ):
        if (checkpointer := run.run.checkpoint) is not None:
            if (saved := checkpointer.saved("function")) is not None:
                options["warm_start"] = saved["point"]
                run = make(**options)
                run.run.checkpoint = checkpointer
            stopping = run.stopping
            checkpointer.keep(
                "function",
                lambda: None if stopping.latest is None else {"point": stopping.latest.centre},
            )
        run.oracle.share_out(worker_pool)
        with observing(run.run, callback, progress, run.sense) as run.driver.observer:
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
            `warm_start`, an earlier result; `bundle`, cuts that are known to hold; and `method`,
            `tol`, `atol`, `time_limit`, `max_calls`, `workers`, `executor`, `asynchronous`,
            `checkpoint`, `callback` and `progress`, as for `Relaxation.solve`.

    Raises:
        InputError: An argument cannot be used.
        OracleError: `fun` failed or contradicted itself. Its `result` is the best result so far.
    """
    return _optimize(fun, x0, 1.0, args=args, **options)


@entry_point(lambda: _optimize)
def maximize(fun: Functions, x0: ArrayLike, args: Any = (), **options: Any) -> FunctionResult:
    """Maximize a concave function, such as a Lagrangian dual. See `minimize`."""
    return _optimize(fun, x0, -1.0, args=args, **options)

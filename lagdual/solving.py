"""How every solve starts and ends, whatever its application."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from lagdual.core.errors import OracleError
from lagdual.core.run import Observer, Run
from lagdual.files.checkpoint import checkpointed
from lagdual.parallel.workers import WorkerPool
from lagdual.report.progress import observing


@contextmanager
def solving(
    run: Run,
    sense: str,
    callback: Observer | None,
    progress: bool,
    checkpoint: Any = None,
    identity: Callable[[], Any] = tuple,
    workers: tuple[int | None, Any, bool] = (None, None, False),
) -> Iterator[None]:
    """Give a run its checkpoint, its workers and its observer, and release them afterwards.

    `identity` gives the data that a checkpoint must have been made with. `workers` has the options
    `workers`, `executor` and `asynchronous`.
    """
    try:
        with (
            checkpointed(run, checkpoint, identity),
            WorkerPool(*workers) as run.worker_pool,
            observing(run, callback, progress, sense) as run.observer,
        ):
            yield
    finally:
        run.worker_pool = run.observer = run.multipliers = None


def finished[AnyResult](result: AnyResult, error: OracleError | None) -> AnyResult:
    """Return the result. If an error ended the run, attach the result to it and raise it."""
    if error is not None:
        error.result = result
        raise error
    return result

"""Running a HiGHS object: its limits, its counted work, Ctrl-C, and its thread scheduler."""

import math
import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from enum import Enum
from typing import Any

import highspy

from lagdual.core.budget import charge, work_left
from lagdual.core.worker import THIS_THREAD


class SolverStatus(Enum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded or infeasible"
    STOPPED = "stopped at a limit"
    FAILED = "failed"


_Status, _ERROR = highspy.HighsModelStatus, highspy.HighsStatus.kError
_OUTCOMES = {
    _Status.kOptimal: SolverStatus.OPTIMAL,
    _Status.kInfeasible: SolverStatus.INFEASIBLE,
    _Status.kUnbounded: SolverStatus.UNBOUNDED,
    _Status.kUnboundedOrInfeasible: SolverStatus.UNBOUNDED,
    _Status.kTimeLimit: SolverStatus.STOPPED,
    _Status.kIterationLimit: SolverStatus.STOPPED,
    _Status.kSolutionLimit: SolverStatus.STOPPED,
    _Status.kInterrupt: SolverStatus.STOPPED,
}


def new_highs(**options: Any) -> Any:
    """A silent HiGHS object that uses one thread."""
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, **options}.items():
        highs.setOptionValue(name, value)
    return highs


def allow_time(highs: Any, time_left: float) -> None:
    """HiGHS measures its time limit from the object's first run, not from the next."""
    highs.setOptionValue("time_limit", highs.getRunTime() + max(time_left, 0.0))


def run(
    highs: Any,
    interruptible: bool,
    retried: tuple[SolverStatus, ...] = (SolverStatus.FAILED,),
    is_mip: bool = False,
) -> SolverStatus:
    """Run HiGHS. A bad basis can defeat a warm start, so a `retried` status gets a cold start.

    A MIP also stops when the budget of work that is being enforced is spent.
    """
    outcome = _run_once(highs, interruptible, is_mip)
    if outcome in retried:
        highs.clearSolver()
        outcome = _run_once(highs, interruptible, is_mip)
    return outcome


@contextmanager
def scheduler_restored() -> Iterator[None]:
    """Around another library's use of HiGHS: stop a scheduler that it has started."""
    was_running = _has_other_scheduler()
    try:
        yield
    finally:
        if not was_running:
            highspy.Highs.resetGlobalScheduler(True)


def _has_other_scheduler() -> bool:
    """Whether the user's own run has left this thread a scheduler with several threads."""
    if new_highs().run() == _ERROR:
        return True
    highspy.Highs.resetGlobalScheduler(True)
    return False


def _run_once(highs: Any, interruptible: bool, is_mip: bool) -> SolverStatus:
    """Run HiGHS and charge its work, leaving its thread scheduler as it was.

    A thread's first run starts the scheduler, and later runs must ask for as many threads. So we
    stop any scheduler that we start, and use one that the user's own run has left.
    """
    is_shared = False
    try:
        has_failed = _run_listening(highs, interruptible, is_mip) == _ERROR
        if is_shared := has_failed and _has_other_scheduler():
            highs.setOptionValue("threads", 0)
            has_failed = _run_listening(highs, interruptible, is_mip) == _ERROR
    finally:
        if is_shared:
            highs.setOptionValue("threads", 1)
        else:
            highspy.Highs.resetGlobalScheduler(True)
    charge(_work_done(highs, is_mip))
    return _OUTCOMES.get(None if has_failed else highs.getModelStatus(), SolverStatus.FAILED)


def _run_listening(highs: Any, interruptible: bool, is_mip: bool) -> Any:
    """Run HiGHS until it ends, the budget is spent, the run is cancelled or Ctrl-C is pressed."""
    reasons: list[Callable[[Any], bool]] = []
    if is_mip and work_left() < math.inf:
        reasons.append(_MipWork(highs).is_spent)
    if interruptible and (cancelled := THIS_THREAD.cancelled) is not None:
        reasons.append(lambda event: cancelled.is_set())
    is_main = interruptible and threading.current_thread() is threading.main_thread()
    if not (is_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        return _run_until(highs, reasons)
    pressed: list[bool] = []
    # Raising inside the callback would unwind through HiGHS, so the handler only takes note.
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        status = _run_until(highs, [*reasons, lambda event: bool(pressed)])
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt
    return status


def _run_until(highs: Any, reasons: list[Callable[[Any], bool]]) -> Any:
    def pass_on(event: Any) -> None:
        for must_stop in reasons:
            if must_stop(event):
                event.data_in.user_interrupt = True

    if not reasons:
        return highs.run()
    hooks = highs.cbSimplexInterrupt, highs.cbIpmInterrupt, highs.cbMipInterrupt
    try:
        for hook in hooks:
            hook.subscribe(pass_on)
        return highs.run()
    finally:
        for hook in hooks:
            hook.unsubscribe(pass_on)


def work_of_pivot(size: int, rows: int) -> float:
    """The counted work of a pivot, where `size` is nonzeros + rows + columns. Rates are fitted."""
    return 2.8e-5 + 2e-10 * size + 2e-9 * rows


def _size(highs: Any) -> int:
    return highs.getNumNz() + highs.getNumRow() + highs.getNumCol()


def _work_done(highs: Any, is_mip: bool) -> float:
    size, pivots = _size(highs), max(highs.getInfoValue("simplex_iteration_count")[1], 0)
    if is_mip:
        return 0.005 + 4e-6 * size + pivots * (1.1e-4 + 4.5e-9 * size)
    steps = max(highs.getInfoValue("ipm_iteration_count")[1], 0)
    return 1e-4 + 1.2e-7 * size * (1 + steps) + pivots * work_of_pivot(size, highs.getNumRow())


class _MipWork:
    """Estimates a running MIP's work from its callbacks, since HiGHS reports pivots only later.

    It calls back at fixed places in its algorithm, so the same search always stops at the same one.
    """

    def __init__(self, highs: Any) -> None:
        size = _size(highs)
        self.left, self.rate = work_left() - 3e-6 * size, 2.8e-5 * size**0.75
        self.calls = 0

    def is_spent(self, event: Any) -> bool:
        # The first calls follow each other quickly, and so do those in the tree.
        self.calls += 1
        is_root = event.data_out.mip_node_count <= 0
        self.left -= self.rate * (min(self.calls / 12, 1.0) if is_root else 0.2)
        return self.left < 0

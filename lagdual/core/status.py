"""How a run ends."""

from enum import StrEnum
from typing import NamedTuple

from lagdual.core.errors import OracleError


class Status(StrEnum):
    """The outcome of a run. Each member equals its lower-case name as a string."""

    CONVERGED = "converged"
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time_limit"
    CALL_LIMIT = "call_limit"
    INEXACT = "inexact"
    STALLED = "stalled"
    INTERRUPTED = "interrupted"
    FAILED = "failed"
    NODE_LIMIT = "node_limit"
    CUTOFF = "cutoff"

    def __repr__(self) -> str:
        return repr(self.value)


class Termination(NamedTuple):
    """Why a method has stopped, in plain words.

    With a status, the run is over. With none, only a phase of it is, such as a node of the tree.
    """

    status: Status | None
    message: str


_LIMITS = Status.TIME_LIMIT, Status.CALL_LIMIT, Status.NODE_LIMIT
CUT_SHORT = *_LIMITS, Status.INTERRUPTED, Status.FAILED
"""The statuses of a run that was stopped before it had come to its own end."""

INTERRUPTED = Termination(Status.INTERRUPTED, "The run was interrupted.")
GAP_CLOSED = Termination(Status.OPTIMAL, "A feasible solution meets the bound.")
EMPTY_DOMAIN = Termination(Status.INFEASIBLE, "No point satisfies the constraints.")
OUT_OF_TIME = Termination(Status.TIME_LIMIT, "The time limit was reached.")
OUT_OF_NODES = Termination(Status.NODE_LIMIT, "The limit on nodes was reached.")
OUT_OF_TIME_IN_SET_UP = Termination(
    Status.TIME_LIMIT, "The time limit was reached before the model had been read and split."
)
OUT_OF_WORK = Termination(None, "The phase has spent its budget of work.")
UNBOUNDED_OR_INFEASIBLE = (
    "The problem is unbounded or infeasible, and no solution was found to tell."
)


class Terminated(Exception):
    """Ends a run from inside an oracle, which has found that there is nothing to optimize."""

    def __init__(self, status: Status | None, message: str) -> None:
        super().__init__(message)
        self.termination = Termination(status, message)

    def __reduce__(self) -> tuple[type, Termination]:
        return Terminated, self.termination


def is_interrupt(error: BaseException | None) -> bool:
    """Whether this is Ctrl-C. Compiled code can pass it on wrapped in a SystemError."""
    while isinstance(error, SystemError):
        error = error.__cause__
    return isinstance(error, KeyboardInterrupt)


def termination_by(error: BaseException) -> Termination:
    """The termination that an exception stands for. Any other exception is raised again."""
    if isinstance(error, Terminated):
        return error.termination
    if isinstance(error, OracleError):
        return Termination(Status.FAILED, f"The run failed: {error}")
    if is_interrupt(error):
        return INTERRUPTED
    raise error

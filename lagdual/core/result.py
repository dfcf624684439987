"""The base class of results: the fields that every application reports."""

from dataclasses import dataclass
from typing import Any, Literal

from lagdual.core.arrays import finite_or_none
from lagdual.core.inspection import Call
from lagdual.core.run import Progress, Seconds
from lagdual.core.status import Status

NO_GAP = 1e-9
"""A relative gap that is only rounding."""


@dataclass(frozen=True, repr=False, eq=False)
class ResultBase:
    """A run's outcome, in the user's sense. docs/results.md defines each field."""

    status: Status
    message: str
    sense: Literal["min", "max"]
    bound: float
    integer_bound: int | None
    estimate: float | None
    objective: float | None
    gap: float | None
    primal_objective: float | None
    violation: float | None
    oracle_calls: int
    iterations: int
    seconds: Seconds
    notes: tuple[str, ...]
    history: tuple[Call, ...]
    timeline: tuple[Progress, ...]

    def __post_init__(self) -> None:
        # Every application ends `optimal` at its tolerance, and only here is the gap known.
        if self.status is Status.OPTIMAL and self.gap is not None and self.gap > NO_GAP:
            gap = f"{self.gap:.2%}" if self.gap >= 1e-4 else f"{self.gap:.1e}"
            object.__setattr__(self, "message", f"The gap of {gap} is within the tolerance.")

    def to_dict(self) -> dict[str, Any]:
        """The JSON summary. What is unknown or infinite is None."""
        return {
            "status": self.status.value,
            "message": self.message,
            "sense": self.sense,
            "bound": finite_or_none(self.bound),
            "integer_bound": self.integer_bound,
            "estimate": self.estimate,
            "objective": self.objective,
            "gap": self.gap,
            "oracle_calls": self.oracle_calls,
            "iterations": self.iterations,
            "primal": {"objective": self.primal_objective, "violation": self.violation},
            "seconds": self.seconds._asdict(),
            "notes": list(self.notes),
        }

    def __repr__(self) -> str:
        shown = f"status={self.status!r}, bound={self.bound!r}, objective={self.objective!r}"
        return f"{type(self).__name__}({shown})"

"""The summary of a run, for people."""

import math
from collections.abc import Sequence
from decimal import ROUND_CEILING, ROUND_FLOOR, Context, Decimal
from typing import NamedTuple

from lagdual.core.result import ResultBase

Row = tuple[str, str]
_DIGITS = 9


def number(value: float | None) -> str:
    return "none" if value is None or not math.isfinite(value) else f"{value:.{_DIGITS}g}"


def bound_text(bound: float, sense: str) -> str:
    """A bound in few digits, rounded outward so that it stays true beyond rounding errors."""
    if not math.isfinite(bound):
        return "none"
    outward = Context(_DIGITS, ROUND_FLOOR if sense == "min" else ROUND_CEILING)
    return number(float(outward.plus(Decimal(f"{bound:.13g}"))))


class Summary(NamedTuple):
    """A result's common fields, with the rows and the wording that its application adds."""

    result: ResultBase
    details: Sequence[Row] = ()
    bounds: Sequence[Row] = ()
    solution: str | None = "solution"
    """The word for a solution, such as "tour", or None if none is sought."""
    subject: str = "the"
    """The words before "minimum" or "maximum", which say whose optimum is bounded."""
    caveat: str = ""
    """What a reader of the bound must know."""
    meaning: str = ""
    """What the best solution's value shows."""

    @property
    def rows(self) -> list[Row]:
        result = self.result
        rows = [("Status", f"{result.status}. {result.message}"), *self._bound_rows()]
        if result.primal_objective is not None:
            violation = f"violation {result.violation:.1e}"
            rows.append(("Aggregate", f"{number(result.primal_objective)}  ({violation})"))
        best = "none found"
        if result.objective is not None:
            gap = "" if result.gap is None else f"  (gap {result.gap:.4%})"
            best = number(result.objective) + gap + (self.meaning and f"  ({self.meaning})")
        rows += [] if self.solution is None else [(f"Best {self.solution}", best)]
        rows += self.details
        total, oracle, master = result.seconds
        work = f"{total:.2f} s  (oracle {oracle:.2f} s, master {master:.2f} s)"
        rows.append(("Work", f"{counted(result.oracle_calls, 'oracle call')} in {work}"))
        return rows + [("Note", note) for note in result.notes]

    def __str__(self) -> str:
        return "\n".join(f"{label:<15}{text}" for label, text in self.rows)

    def _bound_rows(self) -> list[Row]:
        result, estimate = self.result, self.result.estimate
        side, kind = ("lower", "minimum") if result.sense == "min" else ("upper", "maximum")
        bound = bound_text(result.bound, result.sense)
        if math.isfinite(result.bound):
            bound += f"  (proven {side} bound on {self.subject} {kind})"
        rows = [("Bound", bound)]
        if self.solution == "value" and not math.isfinite(result.bound):
            # A plain "none" would hide that the best value is a bound from the other side.
            rows = [(f"{side.title()} bound", f"none proven on the {kind}")]
        if result.integer_bound is not None:
            rows.append(("Integer bound", str(result.integer_bound)))
        rows += self.bounds
        same = estimate is None or math.isclose(estimate, result.bound, rel_tol=1e-8, abs_tol=1e-9)
        if not same:
            rows.append(("Estimate", f"{number(estimate)}  (not proven)"))
        return rows


def labelled(label: str, lines: Sequence[str]) -> list[Row]:
    return [("" if k else label, line) for k, line in enumerate(lines)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

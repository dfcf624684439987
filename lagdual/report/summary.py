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
    """The figures of a run, with what its application adds."""

    figures: ResultBase
    details: Sequence[Row] = ()
    bounds: Sequence[Row] = ()
    solution: str | None = "solution"
    """What one is called, or None if none is sought."""
    subject: str = "the"
    """Whose optimum is bounded."""
    caveat: str = ""
    """What a reader of the bound must know."""

    @property
    def rows(self) -> list[Row]:
        figures = self.figures
        rows = [("Status", f"{figures.status}. {figures.message}"), *self._bound_rows()]
        if figures.primal_objective is not None:
            violation = f"violation {figures.violation:.1e}"
            rows.append(("Aggregate", f"{number(figures.primal_objective)}  ({violation})"))
        best = "none found"
        if figures.objective is not None:
            gap = "" if figures.gap is None else f"  (gap {figures.gap:.4%})"
            best = number(figures.objective) + gap
        rows += [] if self.solution is None else [(f"Best {self.solution}", best)]
        rows += self.details
        total, oracle, master = figures.seconds
        work = f"{total:.2f} s  (oracle {oracle:.2f} s, master {master:.2f} s)"
        rows.append(("Work", f"{counted(figures.oracle_calls, 'oracle call')} in {work}"))
        return rows + [("Note", note) for note in figures.notes]

    def __str__(self) -> str:
        return "\n".join(f"{label:<15}{text}" for label, text in self.rows)

    def _bound_rows(self) -> list[Row]:
        figures, estimate = self.figures, self.figures.estimate
        side, kind = ("lower", "minimum") if figures.sense == "min" else ("upper", "maximum")
        bound = bound_text(figures.bound, figures.sense)
        if math.isfinite(figures.bound):
            bound += f"  (proven {side} bound on {self.subject} {kind})"
        rows = [("Bound", bound)]
        if figures.integer_bound is not None:
            rows.append(("Integer bound", str(figures.integer_bound)))
        rows += self.bounds
        if estimate is not None and not math.isclose(
            estimate, figures.bound, rel_tol=1e-8, abs_tol=1e-9
        ):
            rows.append(("Estimate", f"{number(estimate)}  (not proven)"))
        return rows


def labelled(label: str, lines: Sequence[str]) -> list[Row]:
    return [("" if k else label, line) for k, line in enumerate(lines)]


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"

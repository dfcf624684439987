"""What a verification has found."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, finite_or_none
from lagdual.report.summary import bound_text, number
from lagdual.tree.incumbent import rounded_up

# Two exact evaluations may differ by this much, relative to the value.
_AGREEMENT = 2e-7


def numbers(saved: Any) -> Floats:
    """Saved values as an array. Refuses null and NaN, which would pass every test for a fault."""
    if not np.isfinite(values := np.array(saved, np.float64)).all():
        raise ValueError("a saved value is not a finite number")
    return values


def cancellation(size: float) -> float:
    """A bound on the rounding error of a sum whose terms' magnitudes add up to `size`."""
    return 8 * EPSILON * size


@dataclass
class Findings:
    """Collects the outcome of each check. Methods take values in the sense of minimization."""

    saved: dict[str, Any]
    confirmed: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    uncovered: list[str] = field(default_factory=list)
    proven: float | None = None
    _is_integral: bool = False

    @property
    def sign(self) -> float:
        return 1.0 if self.saved["sense"] == "min" else -1.0

    @property
    def verdict(self) -> str:
        return "failed" if self.failures else "partial" if self.uncovered else "verified"

    def check_sense(self, sign: float) -> None:
        if sign != self.sign:
            self.failures.append("The input is optimized in the other sense.")

    def check_bound(
        self, proven: float, floor: float, rests_on: str | None = None, is_strict: bool = False
    ) -> None:
        """Compare the saved bound with the one that has been `proven` again.

        `rests_on` names a search that may have improved on the multipliers' bound. `is_strict` says
        that the proof involves neither a solver's tolerance nor branching.
        """
        saved, ceiling = self.saved, proven
        claimed = self.sign * float(numbers(saved["bound"]))
        slack = _AGREEMENT * max(abs(claimed), floor)
        if self._is_integral and math.isfinite(proven):
            ceiling = math.ceil(proven) if is_strict else rounded_up(proven)
        # A run that may branch rounds its bound up, even if it needs no tree.
        if proven < claimed - slack <= ceiling and claimed.is_integer() and not is_strict:
            proven = float(ceiling)
        self.proven = self.sign * proven
        shown, rounded = bound_text(self.proven, saved["sense"]), saved.get("integer_bound")
        claim = bound_text(saved["bound"], saved["sense"])
        if proven >= claimed - slack:
            self.confirmed.append(f"The bound {claim} holds: it is proven again as {shown}.")
            if rounded is not None and self.sign * numbers(rounded) > ceiling:
                self.uncovered.append(f"That falls just short of the integer bound {rounded}.")
        elif rests_on is None:
            self.failures.append(f"The saved bound is {claim}, but its proof gives {shown}.")
        else:
            self.confirmed.append(f"A bound of {shown} holds.")
            step = f"The step from there to {claim}"
            self.uncovered.append(f"{step} rests on {rests_on}, which is not saved.")
        self._check_consistency(claimed, slack)

    def check_rounding(self, is_integral: bool) -> None:
        """Record whether the objective is integral. Call it before `check_bound`."""
        self._is_integral = is_integral
        if self.saved.get("integer_bound") is not None and not is_integral:
            self.failures.append("There is an integer bound, but the objective is not integral.")

    def check_solution(
        self, value: float, fault: str | None, floor: float, may_be_better: bool = False
    ) -> None:
        """Compare the saved objective with its true `value`. `fault` is any violation found."""
        claimed = self.sign * float(numbers(self.saved["objective"]))
        excess = max(value - claimed, 0.0) if may_be_better else abs(value - claimed)
        bound, slack = self.saved["bound"], 10 * _AGREEMENT * max(abs(claimed), floor)
        if fault is not None:
            self.failures.append(f"The saved solution violates {fault}.")
        elif not excess <= slack:
            found = number(self.sign * value)
            self.failures.append(
                f"The saved solution's objective is {found}, not {number(self.saved['objective'])}."
            )
        elif bound is not None and self.sign * bound > value + slack:
            self.failures.append("The saved bound passes the solution's true objective.")
        else:
            self.confirmed.append(
                f"The solution is feasible, and its objective is {number(self.sign * value)}."
            )

    def to_dict(self) -> dict[str, Any]:
        lists = {name: getattr(self, name) for name in ("confirmed", "failures", "uncovered")}
        return {"verdict": self.verdict, "proven_bound": finite_or_none(self.proven), **lists}

    def __str__(self) -> str:
        rows = [("Verdict", self.verdict)]
        rows += [("Failed", text) for text in self.failures]
        rows += [("Confirmed", text) for text in self.confirmed]
        rows += [("Not covered", text) for text in self.uncovered]
        return "\n".join(f"{label:<15}{text}" for label, text in rows)

    def _check_consistency(self, claimed: float, slack: float) -> None:
        rounded, objective = self.saved.get("integer_bound"), self.saved.get("objective")
        if rounded is not None and self.sign * rounded > math.ceil(claimed):
            self.failures.append(f"The integer bound {rounded} does not follow from the bound.")
        if objective is not None and claimed > self.sign * objective + slack:
            self.failures.append("The saved bound passes the saved solution's objective.")

"""The result of `minimize` and `maximize`."""

import os
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.inspection import BundleCut, Call, Snapshot
from lagdual.core.result import ResultBase
from lagdual.core.run import Progress, Seconds
from lagdual.core.status import Status
from lagdual.files.saved_result import write_result
from lagdual.files.value_table import Values
from lagdual.report.page import Section, ranking
from lagdual.report.presentable import Presentable
from lagdual.report.summary import Summary, number

_MOST_SHOWN = 6


@dataclass(frozen=True, eq=False)
class FunctionResult(Presentable):
    """The best point, with SciPy's names for what SciPy has too."""

    x: Floats
    fun: float
    status: Status
    message: str
    nit: int
    nfev: int
    bound: float
    subgradient: Floats | None
    error: float | None
    primal: Any
    violation: float
    multipliers: list[Floats] | None
    seconds: Seconds
    history: tuple[Call, ...] = field(repr=False)
    timeline: tuple[Progress, ...] = field(repr=False)
    _snapshot: Snapshot = field(repr=False)
    _sign: float = field(repr=False)
    _is_proven: bool = field(default=False, repr=False)
    """Whether the function is known to reach `fun`. An inexact oracle may not show that."""

    @property
    def success(self) -> bool:
        """Whether the run has converged."""
        return self.status is Status.CONVERGED

    @cached_property
    def bundle(self) -> list[BundleCut]:
        """The last cuts, with their weights."""
        return self._snapshot.listed(len(self.x), self._sign)

    def to_dict(self) -> dict[str, Any]:
        """The JSON summary: the keys of every result, and `x`, `fun` and `violation`."""
        own = {"fun": finite_or_none(self.fun), "violation": finite_or_none(self.violation)}
        return self._summary().result.to_dict() | {"x": self.x.tolist(), **own}

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result as JSON, with its bundle. `warm_start` accepts the file."""
        bundle = [
            vars(cut) | {"slope": cut.slope.tolist(), "primal": _as_numbers(cut.primal)}
            for cut in self.bundle
        ]
        multipliers = self.multipliers and [each.tolist() for each in self.multipliers]
        write_result(Path(path), self.to_dict() | {"multipliers": multipliers, "bundle": bundle})

    def _summary(self) -> Summary:
        base = ResultBase(
            self.status,
            self.message,
            "min" if self._sign > 0 else "max",
            self.bound,
            **dict.fromkeys(("integer_bound", "estimate", "gap", "primal_objective", "violation")),
            objective=finite_or_none(self.fun),
            oracle_calls=self.nfev,
            iterations=self.nit,
            seconds=self.seconds,
            notes=(),
            history=self.history,
            timeline=self.timeline,
        )
        entries = [*map(number, self.x[:_MOST_SHOWN]), *["…"] * (len(self.x) > _MOST_SHOWN)]
        details = [("At", f"[{', '.join(entries)}]")]
        details += [("Violation", f"{self.violation:.1e}")] if self.violation else []
        side = "an upper bound on the minimum" if self._sign > 0 else "a lower bound on the maximum"
        meaning = f"{side}; for a Lagrangian dual, your bound" if self._is_proven else ""
        return Summary(base, details, solution="value", meaning=meaning)

    def _sections(self) -> list[Section]:
        point = ((f"x[{j}]", x) for j, x in enumerate(self.x.tolist()))
        sections = [ranking("The best point", "Its entries.", ("variable", "value"), point)]
        if prices := self._named_multipliers():
            caption = "A multiplier is how fast the optimum improves as its limit rises."
            heads = "constraint", "multiplier"
            sections.append(ranking("The most expensive constraints", caption, heads, prices))
        return sections

    def _values_by_field(self) -> dict[str, Values]:
        return {"x": enumerate(self.x.tolist()), "multipliers": self._named_multipliers()}

    def _named_multipliers(self) -> list[tuple[str, float]]:
        return [
            (f"constraints[{entry}][{row}]", value)
            for entry, values in enumerate(self.multipliers or ())
            for row, value in enumerate(values.tolist())
        ]


def _as_numbers(primal: Any) -> Any:
    """A cut's primal solution for JSON, if it is an array or a number, and else None."""
    is_numeric = isinstance(primal, np.ndarray | list | tuple | float | int)
    return np.asarray(primal, float).tolist() if is_numeric else None

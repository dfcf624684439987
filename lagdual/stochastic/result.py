"""The result of a stochastic program, in the user's own terms."""

import numbers
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.benders.base_result import first_stage_rows, first_stage_section
from lagdual.core.arrays import Floats, finite_or_none
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.named_values import NamedValues
from lagdual.core.result import ResultBase
from lagdual.files.saved_result import write_result
from lagdual.files.value_table import Values
from lagdual.report.page import Section, picture
from lagdual.report.pictures import draw_costs
from lagdual.report.presentable import Presentable
from lagdual.report.summary import Row, Summary, number
from lagdual.stochastic.instance import Instance
from lagdual.stochastic.intervals import CONFIDENCE, Intervals
from lagdual.stochastic.task import StochasticOutcome


@dataclass(frozen=True)
class ScenarioResult:
    """What the solution does in one scenario. Its cost includes the first stage's."""

    name: str
    probability: float
    cost: float
    solution: Any


@dataclass(frozen=True, repr=False, eq=False)
class StochasticResult(ResultBase, Presentable):
    """First-stage decisions and a proven bound. docs/stochastic.md defines each field."""

    by: str
    scenarios: int
    stages: int
    sampled: bool
    intervals: Intervals | None
    _found: StochasticOutcome
    _instance: Instance
    _gives_arrays: bool

    @classmethod
    def of(
        cls,
        found: StochasticOutcome,
        instance: Instance,
        sample: tuple[int, int] | None,
        intervals: Intervals | None,
        gives_arrays: bool,
    ) -> StochasticResult:
        scenarios, risk = instance.scenarios, instance.risk
        notes = [*scenarios.notes, *found.result.notes]
        if risk.weight:
            notes.append(
                f"The objective gives CVaR at level {risk.level:g} a weight of {risk.weight:g}."
            )
        if sample is not None:
            notes.append(
                f"The bound and the objective are those of a sample of {sample[0]:,} with seed "
                f"{sample[1]}, not of the whole distribution."
            )
        return cls(
            **vars(replace(found.result, notes=tuple(notes))),
            by=found.by,
            scenarios=len(scenarios),
            stages=scenarios.stages,
            sampled=sample is not None,
            intervals=intervals,
            _found=found,
            _instance=instance,
            _gives_arrays=gives_arrays,
        )

    @cached_property
    def first_stage(self) -> Any:
        """The best solution's first-stage variables, or None."""
        named = self._first_stage
        return np.array([*named.values()]) if named and self._gives_arrays else named

    @cached_property
    def decisions(self) -> dict[str, NamedValues]:
        """For each node of the tree but the leaves, its own variables."""
        scenarios, decisions = self._instance.scenarios, {}
        for stage, nodes in enumerate(scenarios.node.T):
            for node, scenario in zip(*np.unique(nodes, return_index=True), strict=True):
                if own := self._named(int(scenario), scenarios.stage == stage)[1]:
                    decisions[scenarios.node_name(int(node))] = own
        return decisions

    @cached_property
    def scenario_costs(self) -> Floats:
        """The objective in each scenario, in their order."""
        return self._instance.sign * self._instance.costs(self._solved) + 0.0

    def scenario(self, key: Any) -> ScenarioResult:
        """The solution in one scenario, given by its name or by its index from 0."""
        scenarios = self._instance.scenarios
        may_be_name = self._instance.pyomo or isinstance(key, str)
        place = self._place_of.get(str(key)) if may_be_name else None
        if place is None and isinstance(key, numbers.Integral) and 0 <= int(key) < len(scenarios):
            place = int(key)
        if place is None:
            raise InputError(f"there is no scenario {key!r}. The first is {scenarios.name(0)!r}")
        return self._scenario(place, self._gives_arrays)

    @cached_property
    def vss(self) -> float | None:
        """The value of the stochastic solution: how much worse planning for the mean would be."""
        value = self._instance.value_of_mean_solution() if self.objective is not None else None
        return None if value is None else max(value - self._minimized, 0.0)

    @cached_property
    def evpi(self) -> float | None:
        """The expected value of perfect information: the gain from knowing the scenario first."""
        if self.objective is None:
            return None
        return max(self._minimized - self._instance.wait_and_see_value(), 0.0)

    def to_dict(self, outcomes: bool = False) -> dict[str, Any]:
        """The JSON summary. It has `vss` and `evpi` once they have been asked for."""
        content = super().to_dict() | {
            "by": self.by,
            "scenarios": self.scenarios,
            "stages": self.stages,
            "sampled": self.sampled,
            "first_stage": self._first_stage,
            "intervals": self.intervals and self.intervals.to_dict(),
            **{name: finite_or_none(vars(self).get(name)) for name in ("vss", "evpi")},
        }
        if outcomes and self._found.x is not None:
            each = (vars(self._scenario(k, False)) for k in range(self.scenarios))
            content["outcomes"] = [one | {"cost": finite_or_none(one["cost"])} for one in each]
        return content

    def save(self, path: str | os.PathLike[str], outcomes: bool = False) -> None:
        """Write the result as JSON, with each scenario if asked. `warm_start` accepts the file."""
        decisions = {"decisions": self.decisions} if self.stages > 2 and self._is_solved else {}
        write_result(Path(path), self.to_dict(outcomes) | decisions | self._found.proof())

    def _summary(self) -> Summary:
        how = {"benders": "Benders", "dual": "dual"}[self.by]
        details = first_stage_rows(self._first_stage) + self._interval_rows()
        for name in ("vss", "evpi"):
            if name in vars(self):
                value = vars(self)[name]
                details.append((name.upper(), "infinite" if value == np.inf else number(value)))
        details.append(
            ("Scenarios", f"{self.scenarios:,} in {self.stages} stages, by {how} decomposition")
        )
        summary = Summary(self, details + self._found.rows)
        caveat = "All this holds for the sample, not for the whole distribution."
        return summary._replace(subject="the sample's", caveat=caveat) if self.sampled else summary

    def _sections(self) -> list[Section]:
        sections = first_stage_section(self._first_stage)
        if self._is_solved and (known := np.isfinite(self.scenario_costs)).any():
            figure = draw_costs(self.scenario_costs[known], self._probability[known])
            caption = "The objective that the best first stage leads to, over the scenarios."
            sections.append(picture("Scenario costs", caption, figure))
        return sections

    def _values_by_field(self) -> dict[str, Values]:
        fields: dict[str, Values] = {"first_stage": (self._first_stage or {}).items()}
        if self._is_solved:
            names = list(map(self._instance.scenarios.name, range(self.scenarios)))
            fields["scenario_costs"] = zip(names, self.scenario_costs.tolist(), strict=True)
            fields["probability"] = zip(names, self._probability.tolist(), strict=True)
        if self._is_solved and self.stages > 2:
            fields["decisions"] = [
                (f"{name}@{node}", value)
                for node, own in self.decisions.items()
                for name, value in own.items()
            ]
        return fields

    @property
    def _is_solved(self) -> bool:
        return self._found.x is not None and self._found.error is None

    @property
    def _probability(self) -> Floats:
        return self._instance.scenarios.probability

    def _interval_rows(self) -> list[Row]:
        if self.intervals is None:
            return []
        lower, upper, gap, count = self.intervals
        spans = [
            f"{number(side.mean)} ± {side.high - side.mean:.3g}"
            if np.isfinite(side.mean)
            else "none"
            for side in (lower, upper)
        ]
        return [
            ("True optimum", f"at {CONFIDENCE:.0%} confidence, from {count} more samples:"),
            ("  from below", spans[0]),
            ("  from above", spans[1]),
            ("  gap", f"at most {gap.high:.3g}" if np.isfinite(gap.high) else "none"),
        ]

    @property
    def _solved(self) -> StochasticOutcome:
        if self._found.x is None:
            raise LagdualError(f"the run ended {self.status} with no solution")
        return self._found

    @property
    def _minimized(self) -> float:
        assert self.objective is not None
        return self._instance.sign * self.objective

    @cached_property
    def _first_stage(self) -> NamedValues | None:
        x, names = self._found.x, self._instance.first_names
        return None if x is None else NamedValues.of(names, x[: len(names)])

    @cached_property
    def _place_of(self) -> dict[str, int]:
        return {self._instance.scenarios.name(k): k for k in range(self.scenarios)}

    def _named(self, scenario: int, chosen: Any = True) -> tuple[float, NamedValues | None]:
        cost, values = self._instance.solution(scenario, self._solved)
        names = np.array(self._instance.column_names(scenario), object)
        shown = np.not_equal(names, np.array(None)) & chosen
        return cost, None if values is None else NamedValues.of(names[shown], values[shown])

    def _scenario(self, place: int, as_array: bool) -> ScenarioResult:
        scenarios, (cost, named) = self._instance.scenarios, self._named(place)
        solution = np.array([*named.values()]) if named and as_array else named
        probability, cost = float(scenarios.probability[place]), float(self._instance.sign * cost)
        return ScenarioResult(scenarios.name(place), probability, cost + 0.0, solution)

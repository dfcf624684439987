"""Scenarios with convex nonlinear terms, as a problem in two stages."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.benders.convex import FirstStageFunctions, convex_subproblem
from lagdual.benders.problem import Subproblems, TwoStage
from lagdual.benders.pyomo_split import convex_part, term_pattern
from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.frontends.pyomo.reading import OBJECTIVE
from lagdual.frontends.pyomo.scenarios import PyomoScenarios
from lagdual.model.linear import LinearModel
from lagdual.model.scenarios import Scenarios
from lagdual.stochastic.risk import Risk
from lagdual.stochastic.stages import Stages


class ConvexStages(Stages):
    """`Stages` in which each scenario's subproblem pays the first stage's cost too."""

    def __init__(self, scenarios: Scenarios, source: PyomoScenarios, risk: Risk) -> None:
        if scenarios.stages > 2:
            raise InputError(f"{source.nonlinear} is not linear, which needs two stages")
        super().__init__(scenarios)
        self.source, self.risk = source, risk
        self._read = [source.by_name[scenarios.name(k)] for k in range(len(scenarios))]
        curved = [row for each in self._read for row in each.arrays.terms]
        self._is_shared = (scenarios.row_stage == 0) & ~scenarios.is_random_row
        self._is_shared &= ~np.isin(np.arange(len(self._is_shared)), curved)
        self._functions: dict[str, FirstStageFunctions] = {}

    @cached_property
    def first(self) -> LinearModel:
        first = self._first_stage(self._is_shared)
        first = replace(first, cost=0 * first.cost, constant=0.0)
        if not self.risk.weight:
            return first
        return replace(
            first.padded(len(first.row_lower), len(first.cost) + 1),
            cost=np.r_[first.cost, self.risk.weight],
            lower=np.r_[first.lower, -np.inf],
            upper=np.r_[first.upper, np.inf],
        )

    @cached_property
    def subproblems(self) -> Subproblems:
        functions = [self._subproblem(scenario) for scenario in range(len(self._read))]
        kind = functions[0].kind
        if self.risk.weight:
            functions = list(map(self.risk.around, functions))
        linked, weight = np.arange(len(self.first.cost)), self.scenarios.probability
        return Subproblems(linked, weight, self._name, functions=functions, kind=kind)

    @property
    def problem(self) -> TwoStage:
        return TwoStage(self.first, [self.subproblems], self.floor, list(self._functions.values()))

    def first_cost(self, x: Floats) -> float:
        for functions in self.problem.functions:
            rows = functions.constraints.evaluate(x)
            if (rows.values > 1e-6 * (np.abs(rows.slopes) @ np.maximum(np.abs(x), 1.0))).any():
                return math.inf
        return super().first_cost(x)

    def mean_solution(self, keeps_integers: bool, time_left: float) -> None:
        """Nonlinear terms have no mean."""

    def _subproblem(self, scenario: int) -> Any:
        arrays, order = self._read[scenario]
        source, linked, order = self.source, len(self.first_columns), order[order >= 0]
        height = len(arrays.model.row_lower)
        is_later = term_pattern(arrays, True)[:height][:, order[linked:]].sum(axis=1) > 0
        is_early = ~is_later & np.isin(np.arange(height), list(arrays.terms))
        try:
            if is_early.any():
                early = convex_part(arrays, np.flatnonzero(is_early), order[:linked], [])
                if self.risk.weight:
                    model = early.model.padded(len(early.model.row_lower), linked + 1)
                    early = replace(early, model=model, variables=[*early.variables, None])
                functions = FirstStageFunctions(early, source.convex)
                self._functions.setdefault(functions.signature, functions)
            rows = np.flatnonzero(~is_early & ~self._is_shared[:height])
            rest = convex_part(arrays, rows, order, arrays.terms.get(OBJECTIVE, []))
            return convex_subproblem(rest, linked, source.solver, source.convex)
        except InputError as error:
            raise InputError(f"{self._name(scenario)}: {error}") from error

"""Scenarios as a problem in two stages. With more, each branch from the root is one subproblem."""

import math
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lagdual.benders.extensive import with_first_stage
from lagdual.benders.problem import LAYOUT, Subproblems, TwoStage
from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.benders.recourse.protocol import SolvableAlone, UnboundedRecourse
from lagdual.benders.split import presolved, split_at
from lagdual.core.arrays import Flags, Floats, Ints, group_by, sums_by
from lagdual.core.oracle import Request
from lagdual.model.extensive import extensive_form
from lagdual.model.family import Family, Kind, stacked
from lagdual.model.linear import SOLVER_TOL, LinearModel
from lagdual.model.partition import connect
from lagdual.model.scenarios import Scenarios
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import solve_mip
from lagdual.stochastic.risk import Risk

# Beyond so many scenarios, shared bases save more than parts do. Memory limits the coefficients.
_MOST_IN_PARTS, _MOST_ENTRIES = 2000, 20_000_000


class Branches(NamedTuple):
    """A tree's branches, each as one scenario of a two-stage program."""

    scenarios: Scenarios
    of_scenario: Ints
    column: Ints
    """By original scenario and column: the column in its branch."""


def merged(scenarios: Scenarios, label: Ints) -> Branches:
    """Join the scenarios that have the same label into their extensive form."""
    scenarios.require_extensive_memory()
    of_scenario = np.unique(label, return_inverse=True)[1]
    order, starts = group_by(of_scenario, int(of_scenario.max()) + 1)
    probability = sums_by(of_scenario, scenarios.probability, len(starts) - 1)
    models, column = [], np.empty((len(scenarios), len(scenarios.stage)), np.int64)
    for chosen, total in zip(np.split(order, starts[1:-1]), probability, strict=True):
        equal = np.full(len(chosen), 1 / len(chosen))
        given = scenarios.probability[chosen] / total if total else equal
        model, column[chosen] = extensive_form(scenarios.take(chosen, given))
        models.append(model)
    shape = np.max([model.matrix.shape for model in models], axis=0)
    family = stacked([model.padded(*shape) for model in models])
    stage = 1 * (np.arange(shape[1]) >= np.count_nonzero(scenarios.stage == 0))

    def name(branch: int) -> str:
        first, others = order[starts[branch]], starts[branch + 1] - starts[branch] - 1
        return scenarios.name(int(first)) + f" with {others:,} more" * bool(others)

    root = np.zeros((len(models), 1), np.int64)
    return Branches(Scenarios(family, probability, stage, root, name), of_scenario, column)


class Stages:
    """Scenarios in two stages. Costs are minimized, and x has the first stage's columns."""

    def __init__(self, scenarios: Scenarios) -> None:
        self.original = scenarios
        self._branches = merged(scenarios, scenarios.node[:, 1]) if scenarios.stages > 2 else None
        self.scenarios = scenarios = self._branches.scenarios if self._branches else scenarios
        self.first_columns = np.flatnonzero(scenarios.stage == 0)
        self.own_columns = np.flatnonzero(scenarios.stage > 0)

    @cached_property
    def first(self) -> LinearModel:
        return self._first_stage((self.scenarios.row_stage == 0) & ~self.scenarios.is_random_row)

    @cached_property
    def subproblems(self) -> Subproblems:
        """The scenarios' second stages. They also pay any random part of the first stage's cost."""
        scenarios, family = self.scenarios, self.scenarios.family
        rows = np.flatnonzero((scenarios.row_stage > 0) | scenarios.is_random_row)
        random_costs = family.places.column[family.places.of(Kind.COST)]
        used = np.r_[family.pattern[rows].indices, random_costs]
        linked = np.flatnonzero(np.isin(self.first_columns, used))
        cost = np.where(scenarios.stage == 0, 0.0, family.core.cost)
        family = replace(family, core=replace(family.core, cost=cost, constant=0.0))
        family = family.part(rows, np.r_[self.first_columns[linked], self.own_columns])
        return Subproblems(linked, scenarios.probability, self._name, family)

    @property
    def problem(self) -> TwoStage:
        every = self.subproblems
        counts, parts = every.weight > 0, [every]
        if not counts.all():  # Scenarios of probability 0 must be feasible, but may be unbounded.
            improbable = every.take(np.flatnonzero(~counts)).costless()
            parts = [every.take(np.flatnonzero(counts)), improbable]
        return TwoStage(self.first, parts, self.floor)

    def for_benders(self, layout: int = LAYOUT) -> TwoStage:
        """The problem, with its scenarios as one block-diagonal LP where that is the quicker.

        They then share no duals. But they are solved in parts, and get stronger cuts for integers.
        """
        problem, every = self.problem, self.subproblems
        if layout == 1 or every.family is None or every.is_integer or not len(self.own_columns):
            return replace(problem, layout=layout)
        family, count, width = every.family, len(every.weight), len(self.first_columns)
        is_own = np.arange(len(family.core.cost)) >= len(every.linked)
        found = connect(
            replace(family.core, matrix=family.pattern),
            np.ones(len(family.core.row_lower), bool),
            is_own,
        )
        if (found.of_row < 0).any():  # The first stage would take such rows of every scenario.
            return problem
        largest = np.bincount(found.of_row, minlength=1).max()
        has_parts = 2 * largest < len(found.of_row) and count <= _MOST_IN_PARTS
        is_small = count * (family.pattern.nnz + len(is_own)) <= _MOST_ENTRIES
        if not (is_small and (has_parts or self.first.integer.any())):
            return problem
        full = with_first_stage(self.first, [every])
        is_first = np.arange(len(full.cost)) < width
        split = split_at(presolved(full, is_first), is_first)
        (part,), (columns,) = split.problem.parts, split.own_columns

        def name(block: int) -> str:
            return self._name(int(columns[block][0] - width) // len(self.own_columns))

        return TwoStage(split.problem.first, [replace(part, name=name)], self.floor)

    @property
    def has_integer_recourse(self) -> bool:
        return bool(self.scenarios.family.integer[self.own_columns].any())

    @cached_property
    def floor(self) -> float:
        return self.original.family.member(int(self.original.probability.argmax())).cost_floor

    def first_cost(self, x: Floats) -> float:
        """The first stage's own cost, or inf if x violates its constraints."""
        first = self.first
        if first.as_solution(x, SOLVER_TOL) is None:
            return math.inf
        return first.constant + float(first.cost @ x)

    def expected_cost(self, x: Floats, time_left: float = math.inf) -> float:
        return Risk().of(self._branch_costs(x, time_left), self.scenarios.probability)

    def costs(self, x: Floats) -> Floats:
        """Each scenario's cost at x. If any is infeasible, all are infinite."""
        if self._branches is None:
            return self._branch_costs(x, math.inf)
        return np.array([self.solution(scenario, x)[0] for scenario in range(len(self.original))])

    def solution(self, scenario: int, x: Floats) -> tuple[float, Floats | None]:
        """A scenario's cost, and all its columns."""
        branch = scenario if self._branches is None else int(self._branches.of_scenario[scenario])
        key = branch, x.tobytes()
        if key not in self._solved:
            self._solved[key] = self._recourse.solution(branch, x[self.subproblems.linked])
        cost, own = self._solved[key]
        if own is None:
            return cost, None
        values = np.zeros(len(self.scenarios.stage))
        own = own[: len(self.own_columns)]
        values[self.first_columns], values[self.own_columns[: len(own)]] = x, own
        if self._branches is None:
            return self.first_cost(x) + cost, values
        model = self.original.family.member(scenario)
        values = values[self._branches.column[scenario]]
        return model.constant + float(model.cost @ values), values

    def by_scenario(self, table: Floats) -> Floats:
        """Turn a table of each branch's columns into one of each scenario's."""
        branches = self._branches
        return table if branches is None else table[branches.of_scenario[:, None], branches.column]

    def mean_solution(self, keeps_integers: bool, time_left: float) -> Floats | None:
        """The first stage that solves the mean-value problem, or else None."""
        model, is_first = mean_model(self.original), self.original.stage == 0
        if keeps_integers and model.integer.any():
            found = solve_mip(model, model.cost, time_left=time_left).solutions
            return found[-1][is_first] if found else None
        program = LinearProgram(model, presolve=True)
        program.set_cost(model.cost)
        is_solved = program.solve(time_left) is SolverStatus.OPTIMAL
        return program.solution()[is_first] if is_solved else None

    @cached_property
    def _recourse(self) -> SolvableAlone:
        return self.subproblems.member_solver()

    @cached_property
    def _solved(self) -> dict[tuple[int, bytes], tuple[float, Floats | None]]:
        """A cache, so that the scenarios of one branch all get the same optimal solution."""
        return {}

    def _branch_costs(self, x: Floats, time_left: float) -> Floats:
        if (own := self.first_cost(x)) == math.inf:
            return np.full(len(self.scenarios), math.inf)
        linked = x[self.subproblems.linked]
        return own + least_costs(self._recourse, linked, time_left)

    def _name(self, scenario: int) -> str:
        name = self.scenarios.name(scenario)
        return name if name.lower().startswith("scenario") else f"scenario {name}"

    def _first_stage(self, rows: Flags) -> LinearModel:
        """The first stage with these rows, and with the tightest bounds of any scenario."""
        family = self.scenarios.family.part(np.flatnonzero(rows), self.first_columns)
        places, values = family.places, family.values
        tightest = np.where(places.of(Kind.UPPER), values.min(axis=0), values.max(axis=0))
        return family.filled(np.where(places.of(Kind.COST, Kind.CONSTANT), 0.0, tightest))


def least_costs(recourse: SolvableAlone, x: Floats, time_left: float) -> Floats:
    """Each member's optimal cost at x. If any is infeasible, all are infinite."""
    members = range(len(recourse.value))
    recourse.move(x)
    try:
        if recourse.solve(members, Request(time_left=time_left)):
            return np.full(len(members), math.inf)
        if not recourse.is_integer:
            return recourse.bound.copy()
    except UnboundedRecourse:
        pass
    if isinstance(recourse, LinearRecourse):
        found = recourse.solutions(np.arange(len(members)), x, Request(time_left=time_left))
        return np.array([solution.value for solution in found])
    return np.array([recourse.solution(member, x)[0] for member in members])


def wait_and_see_costs(scenarios: Scenarios) -> Floats:
    """Each scenario's optimal cost, if it may choose its own first stage."""
    linked = np.zeros(0, np.int64)
    alone = Subproblems(linked, scenarios.probability, scenarios.name, scenarios.family)
    return least_costs(alone.member_solver(), np.zeros(0), math.inf)


def mean_model(scenarios: Scenarios) -> LinearModel:
    """The mean-value problem, in which each random number is replaced by its mean."""
    family: Family = scenarios.family
    counts = scenarios.probability > 0
    values = family.values if counts.all() else family.values[counts]
    return replace(family.filled(scenarios.probability[counts] @ values), integer=family.integer)

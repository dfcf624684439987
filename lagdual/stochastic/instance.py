"""A finite set of scenarios with its risk measure: solving it, and evaluating a first stage."""

import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from lagdual.benders.base_result import base_result, work_rows
from lagdual.benders.options import groups_for
from lagdual.benders.resuming import saved_layout
from lagdual.benders.solve import Plan, solve_two_stage
from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.core.errors import InputError
from lagdual.core.run import Limits, Run
from lagdual.core.status import Status
from lagdual.model.distribution import sample_of
from lagdual.model.scenarios import Scenarios
from lagdual.stochastic.risk import Risk
from lagdual.stochastic.stages import Stages, wait_and_see_costs
from lagdual.stochastic.task import StochasticOutcome, Task

# The most calls of an auxiliary Benders run: on a sample, or to test for unboundedness.
_PROBING_CALLS = 100
# With this many scenarios of this many nonzeros, a sample is solved first, to this tolerance.
_MANY, _DEAR, _ROUGH_TOL = 2000, 500, 1e-5


class Instance:
    """Its values are those of the minimized program. With CVaR, a solved x ends with its η."""

    def __init__(self, scenarios: Scenarios, risk: Risk, pyomo: Any) -> None:
        self.scenarios, self.risk, self.pyomo = scenarios, risk, pyomo
        self.sign, self.sense = scenarios.family.core.sign, scenarios.family.core.sense
        self.is_linear = pyomo is None or not pyomo.nonlinear

    @cached_property
    def stages(self) -> Stages:
        return self._stages(self.risk) if self.risk.weight else self.neutral

    @cached_property
    def neutral(self) -> Stages:
        """The risk-neutral stages, without CVaR."""
        return self._stages(Risk())

    @property
    def identity(self) -> Any:
        scenarios = self.scenarios
        return scenarios.family, scenarios.probability, scenarios.stage, scenarios.node, self.risk

    @cached_property
    def first_names(self) -> list[str]:
        columns = np.flatnonzero(self.scenarios.stage == 0).tolist()
        return list(map(self.scenarios.family.core.column_name, columns))

    def column_names(self, scenario: int) -> list[str | None]:
        """The name of each column in a scenario, or None where it has no variable."""
        return self.pyomo.column_names(self.scenarios.name(scenario)) if self.pyomo else self._names

    def solve(self, by: str | None, run: Run, task: Task) -> StochasticOutcome:
        """Solve by the decomposition named. The default is Benders, if that can close the gap."""
        stages = self.stages
        if not self.is_linear and (by == "dual" or (by is None and stages.has_integer_recourse)):
            return self._by_nonlinear_dual(run, task)
        at_mean = stages.mean_solution(False, run.time_left)
        start = at_mean if task.start is None else task.start
        if by == "benders" or (by is None and not len(stages.problem.nonbinary_links())):
            near = self._sample_solution(run, task) if task.start is None else None
            is_near = near is not None or task.start is not None
            task = task._replace(start=start if near is None else near)
            return self._by_benders(run, task, is_near)
        if at_mean is None:  # It may be unbounded or infeasible, which Benders shows far sooner.
            probe = run.child(max_calls=_PROBING_CALLS)
            found = self._by_benders(probe, Task())
            if found.result.status in (Status.UNBOUNDED, Status.INFEASIBLE):
                return found
        from lagdual.stochastic.dual import solve_by_dual

        return solve_by_dual(stages, run, task)

    def _by_nonlinear_dual(self, run: Run, task: Task) -> StochasticOutcome:
        from lagdual.stochastic.convex_stages import ConvexStages
        from lagdual.stochastic.nonlinear_dual import solve_nonlinear_dual

        if self.risk.weight or task.group_size > 1:
            what = "CVaR" if self.risk.weight else "groups"
            raise InputError(
                f"{self.pyomo.nonlinear} is not linear, so dual decomposition cannot have {what}"
            )
        assert isinstance(self.stages, ConvexStages)
        return solve_nonlinear_dual(self.stages, run, task)

    def _sample_solution(self, run: Run, task: Task) -> Floats | None:
        """A start from solving a tenth of the scenarios, if they are many and large."""
        scenarios, problem = self.scenarios, self.stages.problem
        is_dear = scenarios.family.pattern.nnz >= _DEAR and len(scenarios) >= _MANY
        has_integers = problem.first.integer.any() or problem.has_integer_recourse
        is_plain = problem.is_linear and not has_integers
        is_resumed = run.checkpoint is not None and run.checkpoint.saved("benders")
        if not (is_dear and is_plain and scenarios.stages == 2) or is_resumed:
            return None
        sample = sample_of(scenarios, len(scenarios) // 10, np.random.default_rng(0))
        smaller = Instance(sample, self.risk, None)
        own = run.child(tol=_ROUGH_TOL, atol=None, max_calls=_PROBING_CALLS)
        with Budget(0.2 * run.work_left):
            near = smaller._sample_solution(own, task)
            start = smaller.stages.mean_solution(False, run.time_left) if near is None else near
            plan = Plan(task.method, None, start, near is not None)
            outcome = solve_two_stage(smaller.stages.problem, own, plan)
        if outcome.termination.status is Status.INTERRUPTED:
            raise KeyboardInterrupt
        own.calls = own.iterations = 0  # They are a tenth of the size of the run's own.
        run.absorb(own)
        return outcome.cost.incumbent.x

    def _by_benders(self, run: Run, task: Task, is_near: bool = False) -> StochasticOutcome:
        problem = self.stages.for_benders(saved_layout(run))
        plan = Plan(task.method, groups_for(task.cuts, problem.count), task.start, is_near, is_near)
        outcome = solve_two_stage(problem, run, plan)
        if outcome.termination.status is Status.INEXACT and len(problem.nonbinary_links()):
            outcome.notes.append("Dual decomposition can: use by='dual', or --by dual.")
        result, x = base_result(outcome, run), outcome.cost.incumbent.x
        rows, proof = work_rows(outcome), outcome.saved_proof
        return StochasticOutcome("benders", result, x, None, rows, outcome.error, proof)

    def with_threshold(self, x: Floats) -> Floats:
        """Append the value at risk η to a user's first stage, if there is CVaR."""
        if not self.risk.weight:
            return x
        threshold = self.risk.threshold(self.neutral.costs(x), self.scenarios.probability)
        return np.append(x, threshold if math.isfinite(threshold) else 0.0)

    def value_at(self, x: Floats) -> float:
        """The objective with the first stage fixed at x, which has no η."""
        scenarios = self.scenarios
        if not self.risk.weight:
            return self.neutral.expected_cost(x)
        if scenarios.stages == 2:
            return self.risk.of(self.neutral.costs(x), scenarios.probability)
        # Later decisions depend on η, so it takes a solve of its own.
        if self.neutral.first_cost(x) == math.inf:
            return math.inf
        family = scenarios.family.fixed(scenarios.stage == 0, x)
        fixed = Instance(replace(scenarios, family=family), self.risk, None)
        result = fixed.solve(None, Run(Limits()), Task(branch=True)).result
        if result.status is Status.UNBOUNDED:
            return -math.inf
        return math.inf if result.objective is None else self.sign * result.objective

    def solution(self, scenario: int, found: StochasticOutcome) -> tuple[float, Floats | None]:
        """A scenario's own cost, and its columns."""
        assert found.x is not None
        scenarios = self.scenarios
        if found.costs is not None and found.table is not None:
            return float(found.costs[scenario]), found.table[scenario]
        if scenarios.stages == 2 and (found.table is None or self.risk.weight):
            # With CVaR, a scenario outside the tail may have had no reason to do its best.
            return self.neutral.solution(scenario, found.x[: len(self.first_names)])
        is_known = found.table is not None
        values = found.table[scenario] if is_known else self.stages.solution(scenario, found.x)[1]  # type: ignore[index]
        if values is None:
            return math.inf, None
        model, values = scenarios.family.member(scenario), values[: len(scenarios.stage)]
        return model.constant + float(model.cost @ values), values

    def costs(self, found: StochasticOutcome) -> Floats:
        assert found.x is not None
        if self.scenarios.stages == 2 and found.table is None:
            return self.neutral.costs(found.x[: len(self.first_names)])
        return np.array([self.solution(k, found)[0] for k in range(len(self.scenarios))])

    def value_of_mean_solution(self) -> float | None:
        """EEV: the objective at the mean-value problem's solution, or None if it has none."""
        x = self.neutral.mean_solution(True, math.inf)
        return None if x is None else self.value_at(x)

    def wait_and_see_value(self) -> float:
        """WS: the objective if each scenario were known before the first stage is decided."""
        scenarios = self.scenarios
        if self.is_linear:
            return self.risk.of(wait_and_see_costs(scenarios), scenarios.probability)
        costs = np.zeros(len(scenarios))
        for k in range(len(costs)):
            alone = Instance(scenarios.take(np.array([k]), np.ones(1)), Risk(), self.pyomo)
            costs[k] = self.sign * alone.solve(None, Run(Limits()), Task()).result.bound
        return self.risk.of(costs, scenarios.probability)

    @cached_property
    def _names(self) -> list[str | None]:
        return list(map(self.scenarios.family.core.column_name, range(len(self.scenarios.stage))))

    def _stages(self, risk: Risk) -> Stages:
        if self.is_linear:
            return Stages(risk.added_to(self.scenarios))
        from lagdual.stochastic.convex_stages import ConvexStages

        return ConvexStages(self.scenarios, self.pyomo, risk)

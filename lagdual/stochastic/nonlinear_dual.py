"""Dual decomposition of scenarios with nonlinear terms, such as convex quadratic costs.

The scenarios become blocks of one Pyomo model, whose nonanticipativity constraints are relaxed as
any others would be. So a scenario may be whatever a block of a relaxation may be.
"""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.engine.methods.choice import choose_method
from lagdual.frontends.pyomo.joined_scenarios import JoinedScenarios
from lagdual.frontends.pyomo.source import PyomoSource
from lagdual.lagrangian.search.options import Search
from lagdual.lagrangian.search.outer_approximation import OuterApproximation
from lagdual.lagrangian.search.stages import solve_model
from lagdual.lagrangian.task import RelaxedModel
from lagdual.stochastic.convex_stages import ConvexStages
from lagdual.stochastic.dual import stochastic_outcome
from lagdual.stochastic.task import StochasticOutcome, Task


def solve_nonlinear_dual(stages: ConvexStages, run: Run, task: Task) -> StochasticOutcome:
    joined, width = (
        JoinedScenarios(stages.source, stages.scenarios, stages.first),
        len(stages.first_columns),
    )
    source = PyomoSource(joined.model, {}, stages.source.solver)
    problem = RelaxedModel(**vars(source.relaxed([joined.model.nonanticipativity])[0]))
    is_used = joined.column >= 0

    def at_mean(aggregate: Floats) -> Floats | None:
        """Fix the first stage at the mean of its copies, and solve each scenario there."""
        assert problem.completed is not None
        first, x = stages.first, aggregate.copy()
        mean = stages.scenarios.probability @ aggregate[joined.column[:, :width]]
        x[:width] = np.where(first.integer, mean.round(), mean).clip(first.lower, first.upper)
        for scenario, (columns, used) in enumerate(zip(joined.column, is_used, strict=True)):
            if (values := stages.solution(scenario, x[:width].copy())[1]) is None:
                return None
            x[columns[used]] = values[used]
        return problem.completed(x)

    method = task.method or choose_method("proximal")
    if problem.squares is not None:
        search = Search(task.heuristics, task.branch)
        outcome = OuterApproximation(problem, method, run, search).solve(None, False)
    else:
        is_convex = task.heuristics and not stages.has_integer_recourse
        branch = task.branch and bool(problem.model.integer.any())
        search = Search(task.heuristics, branch, at_mean if is_convex else None)
        outcome = solve_model(problem, method, run, search, None, False)
    x = outcome.incumbent.x
    table = None if x is None else np.where(is_used, x[joined.column], 0.0)
    found = stochastic_outcome(
        problem, outcome, run, table, stages.first_columns, len(joined.column)
    )
    return found._replace(costs=None if table is None else problem.model.sign * joined.costs(table))

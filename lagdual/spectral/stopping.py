"""The stopping rule of the semidefinite dual."""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.run import Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import ActiveCuts, Aggregate, ConvergenceCheck
from lagdual.engine.dual_stopping import MATCHED, DualStopping, PrimalEstimate
from lagdual.model.factored import Factored
from lagdual.spectral.bundle.function import single_cut
from lagdual.spectral.low_rank import LowRank
from lagdual.spectral.program import Program

_NO_SOLUTION = "The multipliers prove that no X{} satisfies the constraints."


class SemidefiniteStopping(DualStopping):
    """Ends the run when a matrix X ⪰ 0 satisfies the rows, and its objective matches the bound."""

    def __init__(self, program: Program, run: Run, sign: float, low_rank: LowRank | None) -> None:
        super().__init__(run, program.floor, sign)
        self.program, self.low_rank = program, low_rank
        self.centre: Floats | None = None
        self._measured = 0.0, np.zeros(len(program.rhs))  # the estimate's value and slope
        matrix, costs = program.matrix, np.abs(program.slack_costs)
        reach = program.trace * matrix.constant_norm + program.floor
        reach += float(np.sum(costs * (np.abs(program.rhs) + program.trace * matrix.norms)))
        self._below_any_objective = program.constant - 2 * reach
        """No X of the right trace has an objective as low as this."""

    def offer(self, factor: Floats) -> None:
        """Keep X = F Fᵀ as the primal estimate, if it is better than the present one."""
        self._consider(single_cut(Factored.of(factor)), *self.program.measure(factor))

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        moved, self.centre = aggregate.centre is not self.centre, aggregate.centre
        self.estimate = -aggregate.value
        if moved and self.primal_estimate is not None:
            self.primal_estimate = self._primal_estimate(
                self.primal_estimate.active_cuts, *self._measured
            )
        self._consider(aggregate.active_cuts, aggregate.offset, aggregate.slope)
        tol = self.run.limits.tol
        if moved and self.low_rank is not None and self.residual > tol:
            factor = _combined(aggregate.active_cuts).heaviest(2 * self.low_rank.rank)
            self.offer(self.low_rank.repaired(factor))
        if self.residual <= tol:
            self.recover()
        assert self.primal_estimate is not None
        if self.run.best_bound < self._below_any_objective:
            within = " within the trace bound" if self.program.trace_is_assumed else ""
            infeasible = Termination(Status.INFEASIBLE, _NO_SOLUTION.format(within))
            return ConvergenceCheck(0.0, 0.0, termination=infeasible)
        check = self.check(self.primal_estimate, MATCHED if self.residual <= tol else None)
        looks_infeasible = aggregate.value + check.tolerance < self._below_any_objective
        return check._replace(converged_if_proven=True) if looks_infeasible else check

    def recover(self) -> Floats | None:
        """The primal estimate's factor. A large one is truncated, so it is measured again."""
        if self.primal_estimate is None:
            return None
        primal = _combined(self.primal_estimate.active_cuts)
        self.primal_estimate = None
        self._consider(single_cut(primal), *self.program.measure(primal.factor))
        return primal.factor

    def _consider(self, active: ActiveCuts, value: float, slope: Floats) -> None:
        latest = self._primal_estimate(active, value, slope)
        if self.keep_better(latest) is latest:
            self._measured = value, slope

    def _primal_estimate(self, active: ActiveCuts, value: float, slope: Floats) -> PrimalEstimate:
        program, violations = self.program, self.program.violations(slope)
        prices = 0 * slope if self.centre is None else np.abs(self.centre - program.slack_costs)
        worst = float((violations / program.row_sizes).max(initial=0.0))
        objective = -program.objective(value, slope)
        return PrimalEstimate(active, objective, worst, float(prices @ violations))


def _combined(active: ActiveCuts) -> Factored:
    if len(active.weight) == 1 and active.weight[0] == 1:
        return active.primal[0]
    return Factored.combine(active.weight.tolist(), active.primal.tolist())

"""When the semidefinite bound is found."""

import numpy as np

from lagdual.core.arrays import Floats, objects
from lagdual.core.run import Run
from lagdual.core.status import Status, Termination
from lagdual.core.stopping import ActiveCuts, Aggregate, ConvergenceCheck
from lagdual.engine.dual_stopping import MATCHED, DualStopping, PrimalEstimate
from lagdual.model.factored import Factored
from lagdual.spectral.low_rank import LowRank
from lagdual.spectral.program import Program

_NO_SOLUTION = "The multipliers prove that no X{} satisfies the constraints."


class SemidefiniteStopping(DualStopping):
    """Ends the run when a matrix X ⪰ 0 satisfies the rows, and its objective matches the bound."""

    def __init__(self, program: Program, run: Run, sign: float, low_rank: LowRank | None) -> None:
        super().__init__(run, program.floor, sign)
        self.program, self.low_rank = program, low_rank
        self.centre: Floats | None = None
        self._measured = 0.0, np.zeros(len(program.rhs))  # what the record was made from
        matrix, costs = program.matrix, np.abs(program.slack_costs)
        reach = program.trace * matrix.constant_norm + program.floor
        reach += float(np.sum(costs * (np.abs(program.rhs) + program.trace * matrix.norms)))
        self._worst = program.constant - 2 * reach
        """No X of the right trace has an objective as low as this."""

    def offer(self, factor: Floats) -> None:
        """Consider X = F Fᵀ, measured from F itself."""
        mixture = ActiveCuts(np.zeros(1, np.int64), np.ones(1), objects([Factored.of(factor)]))
        self._consider(mixture, *self.program.measure(factor))

    def judge(self, aggregate: Aggregate) -> ConvergenceCheck:
        moved, self.centre = aggregate.centre is not self.centre, aggregate.centre
        self.estimate = -aggregate.value
        if moved and self.record is not None:
            self.record = self._record(self.record.mixture, *self._measured)
        self._consider(aggregate.mixture, aggregate.offset, aggregate.slope)
        tol = self.run.limits.tol
        if moved and self.low_rank is not None and self.residual > tol:
            factor = _combined(aggregate.mixture).heaviest(2 * self.low_rank.rank)
            self.offer(self.low_rank.repaired(factor))
        if self.residual <= tol:
            self.recover()
        assert self.record is not None
        if self.run.best_bound < self._worst:
            within = " within the trace bound" if self.program.trace_is_assumed else ""
            return ConvergenceCheck(
                0.0, 0.0, termination=Termination(Status.INFEASIBLE, _NO_SOLUTION.format(within))
            )
        check = self.check(self.record, MATCHED if self.residual <= tol else None)
        hopeless = aggregate.value + check.tolerance < self._worst
        return check._replace(settled=True) if hopeless else check

    def recover(self) -> Floats | None:
        """The record's factor. A large one is truncated, so the record is measured anew."""
        if self.record is None:
            return None
        primal = _combined(self.record.mixture)
        mixture = ActiveCuts(np.zeros(1, np.int64), np.ones(1), objects([primal]))
        self.record = None
        self._consider(mixture, *self.program.measure(primal.factor))
        return primal.factor

    def _consider(self, mixture: ActiveCuts, value: float, slope: Floats) -> None:
        latest = self._record(mixture, value, slope)
        if self.keep_better(latest) is latest:
            self._measured = value, slope

    def _record(self, mixture: ActiveCuts, value: float, slope: Floats) -> PrimalEstimate:
        program, violations = self.program, self.program.violations(slope)
        prices = 0 * slope if self.centre is None else np.abs(self.centre - program.slack_costs)
        worst = float((violations / program.row_sizes).max(initial=0.0))
        return PrimalEstimate(
            mixture, -program.objective(value, slope), worst, float(prices @ violations)
        )


def _combined(mixture: ActiveCuts) -> Factored:
    if len(mixture.weight) == 1 and mixture.weight[0] == 1:
        return mixture.primal[0]
    return Factored.combine(mixture.weight.tolist(), mixture.primal.tolist())

"""BT for functions that are not convex: the inner iteration (3.3) of Schramm and Zowe."""

import math
from dataclasses import dataclass

from lagdual.core.arrays import Floats, length
from lagdual.core.cuts import Cuts
from lagdual.core.errors import InputError
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation
from lagdual.core.status import Termination
from lagdual.core.stopping import ConvergenceCheck
from lagdual.engine.master.local import LocalMaster
from lagdual.engine.methods.bt import DescentPoint, TrustState
from lagdual.engine.metric import is_changing
from lagdual.engine.protocol import Query
from lagdual.engine.step_rules import StepOutcome

# Each call halves the interval, so the line search ends within 2⁻¹² of the step.
_MOST_SEARCH_CALLS = 12
# c₀ is at least this multiple of 1/t, for the largest t that a new centre has had.
_LEAST_LOCALITY = 1e-4


@dataclass
class _LineSearch:
    """The line search of case (c)(i), along a step that gave neither descent nor a useful cut."""

    step: Floats
    outcome: StepOutcome
    low: float = 0.0
    high: float = 1.0
    descent_point: DescentPoint | None = None
    calls: int = 0

    @property
    def fraction(self) -> float:
        return (self.low + self.high) / 2


class NonconvexTrustState(TrustState):
    """One run. Each cut is lowered by its locality weight, so the model is exact at the centre."""

    handles_nonconvex = True
    tolerated_rise = 100.0
    master: LocalMaster
    search: _LineSearch | None = None
    longest_step = math.inf  # the limit on |d| in this inner iteration

    def _begin(self, evaluation: Evaluation) -> None:
        super()._begin(evaluation)
        master, fixed = self.master, self.settings.downshift  # c₀
        master.locality = master.least_locality = fixed or _LEAST_LOCALITY / self.t
        master.adapts, self.negligible = fixed is None, 0.0

    def _new_master(self) -> LocalMaster:
        if is_changing(self.metric):
            raise InputError("a metric that changes needs a convex function")
        return LocalMaster(self.domain, self.linear, self.oracle.combine)

    # (3.3)(1): the trial point

    def _find_trial(self, centre: Floats, deadline: float) -> bool:
        """Solve the master problem on the model (3.2), with a step of at most `longest_step`."""
        self.master.value = self.value - self.constant
        # Where the model's own minimum ends the step, t must fall further before it has an effect.
        while found := super()._find_trial(centre, deadline):
            if self.t * self.trial.p_norm <= self.longest_step or self.t <= self.t_min:
                break
            self.t = max(self.t / 2, self.t_min)
        return found

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if self.search is None or self.centre is None or (check and check.converged_if_proven):
            self.search = None
            in_reach = self.predicted if self.t <= self.t_min else self.measure
            if check and in_reach < self.bound - self.value < math.inf:
                return self._inexact()
            query = super().query(check)
            # The lowered cuts hide an oracle's error, so step 3 cannot catch it: ask for none.
            self.accuracy = 0.0
            return Query(query.point, 0.0, math.inf) if isinstance(query, Query) else query
        self.point = self.domain.clip(self.centre + self.search.fraction * self.search.step)
        return Query(self._outside(self.point), self.accuracy, math.inf)

    # (3.3)(2): the cases

    def _take_step(self, centre: Floats, evaluation: Evaluation) -> Kind:
        """Choose the case. Where NS(iii) fails, only the second half of NS(ii) is tested."""
        outcome, step = self._outcome(centre, evaluation), self.point - centre
        fall = outcome.actual - outcome.error  # -g @ d
        weight = self.master.weigh(outcome.error, float(step @ step))  # β
        if self.search is not None:
            return self._search_on(self.search, evaluation, outcome.actual, fall, weight)
        if outcome.descent:  # (a)
            self._note_descent()
            found = DescentPoint(self.point, evaluation, 0.0, outcome)
            return self._serious_step(found, grown=False)
        if self._changes_model(fall, weight, outcome):
            if self._is_level(outcome) or self._is_near(weight):
                return self._null_step(outcome)  # (b)
        elif self.t <= self.t_min or abs(outcome.actual) <= self._earlier_measure:
            self.search = _LineSearch(step, outcome)  # (c)(i)
            return "trial"
        else:
            self.longest_step = length(step) / 2
        return self._try_shorter(outcome)  # (c)(ii) and (d)

    def _changes_model(self, fall: float, weight: float, outcome: StepOutcome) -> bool:
        """NS(iii): the lowered cut still cuts off the trial point."""
        return fall + weight <= self.settings.flattening * outcome.predicted

    def _search_on(
        self, search: _LineSearch, evaluation: Evaluation, actual: float, fall: float, weight: float
    ) -> Kind:
        """One bisection of the line search, which ends in a short serious step or a null step."""
        fraction, first = search.fraction, search.outcome
        search.calls += 1
        if actual > self.settings.descent * fraction * first.predicted:  # SSS(i)
            search.low = fraction
            search.descent_point = DescentPoint(self.point, evaluation, 0.0, first)
            done = self._changes_model(fall / fraction, 0.0, first)  # SSS(ii)
        else:
            search.high = fraction
            near = weight <= self.settings.nearness * max(self.earlier_error, first.predicted)
            done = near and self._changes_model(fall / fraction, weight, first)
        if not done and search.calls < _MOST_SEARCH_CALLS:
            return "trial"
        self.search = None
        if search.descent_point is not None:
            return self._fall_back(search.descent_point)
        if not done:
            self._shorten()
        return self._null_step(first)

    # The update of the bundle

    def _add(self, cuts: Cuts) -> int:
        return super()._add(self.master.located(cuts, self.point))

    def _move_centre(self, point: Floats, evaluation: Evaluation) -> None:
        super()._move_centre(point, evaluation)
        self.centre_cuts = self.master.located(self.centre_cuts, point)
        if self.master.adapts:
            self.master.least_locality = min(self.master.least_locality, _LEAST_LOCALITY / self.t)

    def _end_inner_iteration(self) -> None:
        super()._end_inner_iteration()
        self.longest_step = math.inf

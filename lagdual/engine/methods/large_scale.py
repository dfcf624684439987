"""The proximal bundle method for thousands of variables, where its master may outweigh the oracle.

It starts as the plain method does. When its master grows dear, a few calls along a step show
whether kinks lie everywhere, as they do in a sum of many terms. If so, it takes steps with momentum
instead, which cost a few passes over the variables each. Means of their cuts serve as the
aggregate, so the stopping test is the usual one. Once those steps have nothing more to gain, the
plain method goes on from the best point, and so keeps its guarantees.
"""

import math
from collections import deque
from dataclasses import replace
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats, length
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.inspection import Kind
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import Termination
from lagdual.core.stopping import ActiveCuts, Aggregate, ConvergenceCheck
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.methods.momentum import MeanCut, Momentum
from lagdual.engine.methods.proximal_state import ProximalState
from lagdual.engine.protocol import Query, Start

# The master is dear at so many active cuts. Known cuts first get the second number of calls.
_MANY_CUTS, _CALLS_WITH_CUTS = 10, 20
# The probes lie at these fractions of the master's step. Kinks are everywhere if most neighbours'
# slopes differ by this fraction of their squared length.
_PROBES, _KINK = (0.5, 0.5625, 0.625, 0.6875, 0.75), 2e-3
# Momentum's first step is this fraction of the master's last. It gets at least so many calls, and
# ends when its calls have grown by this factor with no improvement.
_FIRST_STEP, _FEWEST_CALLS, _PATIENCE = 0.25, 200, 1.3
# After so many steps the bundle gets a turn, up to so many active cuts, in case few kinks remain.
_STEPS_BEFORE_TURN, _CUTS_IN_TURN = 1000, 100
# Up to this dimension, a bundle can hold the cuts that make the aggregate's slope vanish. It takes
# over again once the progress and the scatter are below this fraction of the tolerance.
_MODERATE, _SMALL_GAIN = 10_000, 0.3
# The scatter stays at this fraction of the tolerance, since a smaller one would slow the means.
_LEAST_SCATTER = 0.05
# In the end, t grows while α is below the first fraction of the tolerance, and t|p|² the second.
_SMALL_ERROR, _SMALL_STEP = 0.3, 0.1
# The aggregate is made of so many mean cuts at most. They and the bundle each hold so many numbers.
_MOST_MEANS, _MOST_ENTRIES = 48, 2_500_000
_ORACLE_ERROR = 0.1  # as a fraction of the price of the scatter


class LargeScaleState(ProximalState):
    master: ProximalMaster

    def __init__(self, settings: Any, oracle: Oracle, start: Start) -> None:
        super().__init__(settings, oracle, start)
        self.momentum: Momentum | None = None
        self._waiting: Momentum | None = None  # during the bundle's turn
        self._dear_cuts: float = _MANY_CUTS
        self._has_switched = self._had_turn = False
        self._probed: list[Floats] | None = None  # the slopes, while it is probing
        self._calls_left = _CALLS_WITH_CUTS if len(start.cuts) else 0
        self._is_moderate = len(self.linear) <= _MODERATE
        self._most_cuts = max(_MOST_ENTRIES // len(self.linear), 8)
        self._means: deque[MeanCut] = deque(maxlen=min(_MOST_MEANS, self._most_cuts))
        self._is_judged, self._p_norm = False, math.inf
        self._least_value, self._last_improvement = math.inf, (math.inf, math.inf)
        self._momentum_calls = self._improved_at = 0

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        if self._probed is not None:
            return None
        if self.momentum is None:
            return super().aggregate(deadline)
        if self._is_judged:
            return None
        self._is_judged = True
        return self._best_mean(self.momentum)

    def query(self, check: ConvergenceCheck | None) -> Query | Termination | None:
        if self.centre is None or check is None:
            return super().query(check)
        self.tolerance = check.tolerance
        if self.momentum is None and self._probed is None and self._is_master_dear(check):
            self.momentum, self._waiting = self._waiting, None
            if self.momentum is None and self.oracle.terms > 1:  # It is known to be a sum.
                self._start_momentum(self.centre)
            self._probed = [] if self.momentum is None else None
        if self._probed is not None:
            self.point = self.centre + _PROBES[len(self._probed)] * self.trial.step
            return Query(self._outside(self.point), self.accuracy, self.value)
        if (momentum := self.momentum) is None:
            return None if self._lengthens() else super().query(check)
        if check.converged_if_proven or self._is_spent(momentum, check):
            self._dear_cuts = math.inf
            self._leave_momentum()
            return None
        if momentum.steps >= _STEPS_BEFORE_TURN and self._is_moderate and not self._had_turn:
            self._had_turn, self._waiting, self._dear_cuts = True, momentum, _CUTS_IN_TURN
            self._leave_momentum()
            return None
        self.point = momentum.mean_point if momentum.is_round_over else momentum.point
        self.predicted = min(momentum.scatter, self.predicted)
        self.accuracy = _ORACLE_ERROR * self.predicted
        return Query(self._outside(self.point), self.accuracy, self.value)

    def tell(self, evaluation: Evaluation) -> Kind:
        self._calls_left -= 1
        momentum, cuts, value = self.momentum, evaluation.cuts, evaluation.value
        if momentum is None and self._probed is None:
            return super().tell(evaluation)
        if not math.isfinite(value) or cuts.term.min() == FEASIBILITY:
            self._dear_cuts, self._probed = math.inf, None
            self._leave_momentum()
            self._add(self.coordinates.cuts_in(cuts))
            return "outside"
        if momentum is None:
            self._probe(evaluation)
            return "null"
        self._momentum_calls += 1
        # A mean point that is nearly as good lies further from the kinks, and is a better centre.
        self._least_value = min(self._least_value, value)
        is_near = value <= self._least_value + _LEAST_SCATTER * self.tolerance
        if is_better := value < self.value or (is_near and momentum.is_round_over):
            self._move_centre(self.point, evaluation)
        if momentum.is_round_over:
            self._means += momentum.end_round(value, _LEAST_SCATTER * self.tolerance)
            self._is_judged = False
            self._audit(evaluation)
        else:
            primals = cuts.first_of_each_term(self.oracle.terms).primal
            momentum.step(value, self._newest_slope(evaluation), primals)
        return "serious" if is_better else "null"

    def _is_master_dear(self, check: ConvergenceCheck) -> bool:
        if (
            len(self.trial.active) < self._dear_cuts
            or self._calls_left > 0
            or check.converged_if_proven
        ):
            return False
        # Momentum can keep to a box, but not to feasibility cuts.
        return bool(self.trial.step.any()) and FEASIBILITY not in self.master.cuts.term

    def _probe(self, evaluation: Evaluation) -> None:
        """Take in a probe. After the last, start momentum, or wait until the cuts have doubled."""
        assert self.centre is not None and self._probed is not None
        self._probed.append(self._newest_slope(evaluation))
        if len(self._probed) < len(_PROBES):
            return
        slopes, self._probed = np.array(self._probed), None
        # A coordinate that rests on a bound may have a large slope, which says nothing.
        is_inside = (self.domain.lower < self.point) & (self.point < self.domain.upper)
        size = np.mean(slopes**2 @ is_inside)
        kinks = np.count_nonzero((np.diff(slopes, axis=0) ** 2).sum(axis=1) > _KINK * size)
        self._dear_cuts = 2 * len(self.trial.active)
        if kinks >= len(slopes) - 2:
            self._start_momentum(self.centre)

    def _start_momentum(self, centre: Floats) -> None:
        first = _FIRST_STEP * length(self.trial.step) / math.sqrt(len(centre))
        self.momentum = Momentum(centre, first, self.domain, self.oracle.combine)
        self._is_judged = self._has_switched = True
        self._least_value = self.value

    def _is_spent(self, momentum: Momentum, check: ConvergenceCheck) -> bool:
        """Whether the value is as good as a bundle needs it, or nothing has improved for long."""
        small = max(_SMALL_GAIN * check.tolerance, self.rounding)
        value, residual = self._last_improvement
        if self._least_value < value - small or check.residual < 0.9 * residual:
            self._last_improvement = self._least_value, min(check.residual, residual)
            self._improved_at = self._momentum_calls
        is_good = self._is_moderate and max(abs(momentum.progress), momentum.scatter) <= small
        is_stuck = self._momentum_calls > _PATIENCE * self._improved_at + _FEWEST_CALLS
        return is_stuck or (is_good and self._momentum_calls >= _FEWEST_CALLS)

    def _leave_momentum(self) -> None:
        means, self.momentum, self.idle_calls = list(self._means), None, 0
        self._means.clear()
        if self.oracle.terms == 1 and not self._is_moderate:
            self.settings = replace(self.settings, max_cuts=self._most_cuts)
        if self.oracle.terms == 1 and means:
            cuts = _as_cuts(means, self.constant, self.linear)
            self._add(replace(cuts, primal=np.concatenate([each.primals for each in means])))

    def _lengthens(self) -> bool:
        """Once the value is good enough, only a longer step makes the aggregate's slope shrink."""
        if not (self._has_switched and self.oracle.terms == 1 and self.corrections < 2):
            return False
        is_short = 0 < self.predicted - self.alpha < _SMALL_STEP * self.tolerance
        if not (is_short and 0 <= self.alpha < _SMALL_ERROR * self.tolerance):
            return False
        self.t, self.corrections = 2 * self.t, self.corrections + 1
        self.t_max = max(self.t_max, self.t)
        return True

    def _audit(self, evaluation: Evaluation) -> None:
        """The bundle keeps the last few rounds' last cuts, which no answer may contradict."""
        assert self.centre is not None
        self.master.keep_newest(3 * self.oracle.terms)
        self._add(self.coordinates.cuts_in(evaluation.cuts))
        self.auditor.check(self.point, evaluation.claims, "the latest point")
        self.auditor.check(self.centre, self.claims, "an earlier point")

    def _best_mean(self, momentum: Momentum) -> Aggregate:
        """The mean of the recent cuts that has about the least optimality measure."""
        centre, domain, means = self.centre, self.domain, list(self._means)
        assert centre is not None
        # Until the scatter is within the tolerance, no mean could pass the test.
        weights = self._master_weights(means, centre) if momentum.scatter < self.tolerance else None
        if weights is None:
            means, weights = means[-3:-1] if len(means) > 2 else means, np.full(2, 0.5)
        offset = float(weights @ [each.offset for each in means])
        slope = sum((w * each.slope for w, each in zip(weights, means, strict=True)), 0 * centre)
        # A slope toward a near bound counts in the error, and not in |p|.
        t = self._balanced_t(min(self._p_norm, length(slope)))
        p = -(-t * slope).clip(domain.lower - centre, domain.upper - centre) / t
        self.alpha = self.value - offset - float(slope @ centre) + t * float((slope - p) @ p)
        self._p_norm = length(p)
        self.measure = self._measure(self.radius * self._p_norm)
        terms, used = np.arange(self.oracle.terms), np.flatnonzero(weights)
        primals = np.concatenate([means[k].primals for k in used.tolist()])
        active = ActiveCuts(np.tile(terms, len(used)), weights[used].repeat(len(terms)), primals)
        cut = self.coordinates.aggregate_out(offset, slope)
        return Aggregate(self.outer_centre, self.value, *cut, self.measure, active, self._p_norm)

    def _balanced_t(self, p_norm: float) -> float:
        """With t = R / |p|, the proximal master minimizes R|p| + α."""
        return self.radius / p_norm if 0 < p_norm < math.inf else self.t

    def _master_weights(self, means: list[MeanCut], centre: Floats) -> Floats | None:
        master = ProximalMaster(self.domain, 1, np.zeros(len(centre)))
        slots = master.load(_as_cuts(means, 0.0, 0.0))
        if master.solve(centre, self._balanced_t(self._p_norm)) is None:
            return None
        weights = master.bundle.weight[slots] / np.bincount(slots)[slots]
        return weights / weights.sum()


def _as_cuts(means: list[MeanCut], constant: float, linear: Floats | float) -> Cuts:
    """The cuts of the function without this affine part."""
    slopes = np.array([each.slope - linear for each in means])
    return Cuts.from_rows([0] * len(means), [each.offset - constant for each in means], slopes)

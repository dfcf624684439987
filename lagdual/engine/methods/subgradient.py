"""The projected subgradient method, with an average of its cuts for the primal solution."""

import math
import numbers
from dataclasses import dataclass

import numpy as np

from lagdual.core.arrays import length
from lagdual.core.checks import instance_for_run
from lagdual.core.cuts import Cuts
from lagdual.core.errors import InputError
from lagdual.core.inspection import Kind, Snapshot
from lagdual.core.oracle import Evaluation, Oracle
from lagdual.core.status import Termination
from lagdual.core.stopping import Aggregate, ConvergenceCheck
from lagdual.engine.audit import Auditor
from lagdual.engine.master.average import Average
from lagdual.engine.master.proximal import ProximalMaster
from lagdual.engine.methods.settings import Settings
from lagdual.engine.methods.state import MOST_IDLE_CALLS, State
from lagdual.engine.methods.subgradient_steps import NEED_TARGET, RULES, Rule, rule_for
from lagdual.engine.metric import is_changing
from lagdual.engine.protocol import Query, Start


@dataclass(frozen=True, kw_only=True)
class Subgradient(Settings):
    """The subgradient method. It is a baseline: expect two or three digits."""

    step_rule: str | Rule | type = "adaptive"
    """"adaptive", "polyak", "held-karp", "sqrt", "harmonic" or "constant"; or a function
    `rule(k, value, best, norm)` that returns t, by which the subgradient is multiplied."""
    length: float | None = None
    """The length of the first step, in the metric, for a named rule that has no `target`."""
    target: float | None = None
    """The optimal value for "polyak", or a feasible solution's for "held-karp", in your sense."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_positive("length")
        rule, target = self.step_rule, self.target
        if not (callable(rule) or (isinstance(rule, str) and rule in RULES)):
            raise InputError(f"step_rule must be a function or one of {RULES}, not {rule!r}")
        if rule in NEED_TARGET and not (isinstance(target, numbers.Real) and math.isfinite(target)):
            raise InputError(f"the step rule {rule!r} needs a finite `target`, not {target!r}")
        if rule not in NEED_TARGET and target is not None:
            raise InputError(f"only the step rules {NEED_TARGET} use a `target`")
        if self.length is not None and (callable(rule) or rule in NEED_TARGET):
            raise InputError(
                f"the step rule {rule!r} sets its own first step, and takes no `length`"
            )
        if is_changing(self.metric):
            raise InputError("the subgradient method needs a metric that does not change")

    def start(self, oracle: Oracle, start: Start) -> SubgradientState:
        return SubgradientState(self, oracle, start)


class AveragingState(State):
    """A method whose aggregate is an average of its cuts, and whose centre is the best point."""

    most_calls = 10_000

    def __init__(self, settings: Settings, oracle: Oracle, start: Start) -> None:
        given = None if is_changing(start.metric) else start.metric
        metric = given if settings.metric is None else settings.metric
        super().__init__(settings, oracle, start, metric)
        self.settings = settings
        self.steps, self.cut_weight = 0, 1.0
        self.aim = self.point  # where the step leads, before it is projected
        self.cuts = Cuts.none()  # the cuts that gave the step
        self.centre_is_exact = False
        self.average = Average(self.linear, oracle.terms, oracle.combine)
        self.recent = ProximalMaster(self.domain, oracle.terms, self.linear)
        self.auditor = Auditor(self.recent)

    def aggregate(self, deadline: float) -> Aggregate | Termination | None:
        if self.centre is None:
            return None
        if not self._project():
            return self._stuck()
        offset, slope = self.average.offset, self.average.slope
        # A coordinate near its bound counts in the error and not in |p|, as it cannot go far.
        room = np.where(slope > 0, self.centre - self.domain.lower, self.domain.upper - self.centre)
        near = room <= self.radius / math.sqrt(max(len(slope), 1))
        error = self.value - self.constant - offset - float(slope @ self.centre)
        error += float(np.abs(slope[near]) @ room[near])
        p_norm = length(slope[~near])
        measure = self.radius * p_norm + max(error, 0.0)
        offset, slope = self.coordinates.aggregate_out(offset, slope)
        offset += self.oracle.constant
        active, unit_decrease = self.average.active_cuts(), 0.0 if self.fixed_radius else p_norm
        return Aggregate(
            self.outer_centre, self.value, offset, slope, measure, active, unit_decrease
        )

    def query(self, check: ConvergenceCheck | None) -> Query | Termination:
        if self.idle_calls > MOST_IDLE_CALLS:
            return self._stuck()
        if self.centre is None or check is None:
            return self._seek_domain()
        if not check.converged_if_proven:
            self.accuracy = 0.1 * self.predicted
            return Query(self._outside(self.point), self.accuracy, self.value)
        if self.centre_is_exact or not self.oracle.controllable:
            return self._inexact()
        self.point, self.accuracy = self.centre, 0.0
        return Query(self.outer_centre, 0.0, math.inf)

    def tell(self, evaluation: Evaluation) -> Kind:
        if not math.isfinite(evaluation.value):
            self._miss_domain(evaluation)
            return "outside"
        kind: Kind = "serious" if evaluation.value < self.value else "null"
        self.cuts, self.idle_calls = self.coordinates.cuts_in(evaluation.cuts), 0
        if self.centre is None:
            self.origin, kind = self.point, "start"
        elif self.point is self.centre and not self.accuracy:
            kind = "refine"
        if kind != "null":
            self._move_centre(self.point, evaluation)
            self.centre_is_exact = not self.accuracy
        if evaluation.claims is not None and self.centre is not None:
            self.recent.add(self.cuts, 8)
            self.auditor.check(self.point, evaluation.claims, "the latest point")
            self.auditor.check(self.centre, self.claims, "an earlier point")
        self._step(evaluation, first=kind == "start")
        return kind

    def snapshot(self) -> Snapshot:
        cuts, weight = self.average.cuts()
        return Snapshot(self.coordinates.cuts_out(cuts), weight, np.zeros(len(cuts), np.int64))

    def _step(self, evaluation: Evaluation, first: bool) -> None:
        """Set `aim`, and the weight of the evaluation's cuts in the average."""
        raise NotImplementedError

    @property
    def _feasibility_weight(self) -> float:
        """The projection's multipliers are for a step of t, and the cuts count as `cut_weight`."""
        return self.cut_weight / self.t if self.t else 1.0

    def _project(self) -> bool:
        """Project the step onto the domain, and add its cuts to the average. False on failure."""
        feasibility_cuts = None
        self.point = self.domain.clip(self.aim)
        if self.projector.bundle.count:
            trial = self.projector.solve(self.aim, 1.0, inside=False)
            if trial is None:
                return False
            self.point = self.domain.clip(self.aim + trial.step)
            weights = self.projector.bundle.weight[trial.active] * self._feasibility_weight
            feasibility_cuts = self.projector.cuts.take(trial.active), weights
        if len(self.cuts):
            self.average.add(self.cuts, self.cut_weight, feasibility_cuts)
            self.cuts = Cuts.none()
        return True


class SubgradientState(AveragingState):
    settings: Subgradient
    rule: Rule

    def _step(self, evaluation: Evaluation, first: bool) -> None:
        """Choose t by the step rule, and aim at y − t·g."""
        slope, point, settings = self._newest_slope(evaluation), self.point, self.settings
        blocked = np.where(slope > 0, point <= self.domain.lower, point >= self.domain.upper)
        norm = length(slope[~blocked])
        if first:
            distance = self._first_distance(length(slope) or 1.0)
            target = self.start.sign * (settings.target or 0.0)
            given = instance_for_run(settings.step_rule)
            self.rule = rule_for(given, settings.length or distance, target)
        self.steps += 1
        if norm:
            self.t = self.rule(self.steps, evaluation.value, self.value, norm)
        # The average starts again whenever the steps have doubled, since early ones are poor.
        if not norm or self.steps.bit_count() == 1:
            self.average.clear()
        self.cut_weight = self.t
        self.aim, self.predicted = point - self.t * slope, self.t * norm * norm

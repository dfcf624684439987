"""A run of Benders decomposition: a stabilized master first, and then the classical one."""

import math
from dataclasses import dataclass, field
from time import perf_counter
from typing import NamedTuple

import numpy as np

from lagdual.benders import resuming
from lagdual.benders.cost import FEASIBLE, Cost
from lagdual.benders.cutting_planes import REPEATING, CuttingPlanes
from lagdual.benders.infeasibility import explain, feasibility_of
from lagdual.benders.problem import TwoStage
from lagdual.benders.recourse.protocol import UnboundedRecourse
from lagdual.benders.stopping import DIVERGING, NO_NEW_CUTS, RELAXATION_SOLVED, BendersStopping
from lagdual.core.arrays import Floats, length
from lagdual.core.budget import Budget
from lagdual.core.cuts import Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.run import Limits, Run
from lagdual.core.status import (
    CUT_SHORT,
    EMPTY_DOMAIN,
    GAP_CLOSED,
    INTERRUPTED,
    UNBOUNDED_OR_INFEASIBLE,
    Status,
    Termination,
    termination_by,
)
from lagdual.engine.driver import Driver, limit_reached
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.methods.filters.settings import FilterSettings
from lagdual.engine.protocol import Method, MethodState, Start
from lagdual.model.linear import LinearModel

# If the stabilized method ends like this, the classical iteration may still close the gap.
_UNFINISHED = Status.CONVERGED, Status.STALLED, Status.INEXACT, Status.INFEASIBLE
# As multiples of the start's size: where a linear problem is tested for a ray, and others give up.
_FAR, _TOO_FAR = 1e4, 1e15
_RAY_BOX = 1e6
# A resumed method starts with the cuts of about this many calls.
_RESUMED_CALLS = 10
# A run that is cut short gets this long to solve its master once more, for the bound.
_LAST_PROOF_SECONDS = 0.5
# The counted work for finding which subproblem makes the problem infeasible.
_EXPLAINING_WORK = 10.0
_FEWEST_GROUPS, _MOST_GROUPS = 100, 1000
# A function takes about as long as an LP with this many coefficients.
_FUNCTION_WORK = 20_000
# The first step, as a fraction of the start's length: for any start, and for a near one.
_FIRST_STEP, _FIRST_STEP_NEAR = 0.1, 0.01
# With more binding first-stage rows, the stabilized master's dense factor is too large.
_MOST_BINDING = 5000
# A run that is cut short with this relative gap gets the advice below.
_WIDE_GAP = 0.01
_WEAK_CUTS = (
    "Benders cuts close such a gap slowly if the LP relaxation is weak, as with big-M rows. "
    "`relax`, or a MIP solver on the whole model, may be faster."
)


class Plan(NamedTuple):
    """How a problem is to be solved."""

    method: Method | None = None
    groups: int | None = None
    start: Floats | None = None
    is_near: bool = False
    """Whether the start has solved a similar problem."""
    keeps_solutions: bool = False


@dataclass
class Outcome:
    """All that a run found, for the minimized problem."""

    termination: Termination
    cost: Cost
    bound: float = -math.inf
    error: OracleError | None = None
    notes: list[str] = field(default_factory=list)

    def saved_duals(self) -> list[dict[str, float]] | None:
        """For each group of subproblems, its dual price of each first-stage variable, by index."""
        cost = self.cost
        if not (cost.problem.is_linear and math.isfinite(self.bound)):
            return None
        near = np.zeros(len(cost.linear)) if cost.relaxed.x is None else cost.relaxed.x
        if (rows := cost.master.duals(near, max(abs(self.bound), cost.problem.floor))) is None:
            return None
        spans = map(slice, rows.indptr[1:], rows.indptr[2:])
        return [
            dict(zip(map(str, rows.indices[s]), rows.data[s].tolist(), strict=True)) for s in spans
        ]


def solve_two_stage(problem: TwoStage, run: Run, plan: Plan) -> Outcome:
    """Solve the problem. An error of a subproblem is returned in the outcome, not raised."""
    solve = _Solve(problem, run, plan)
    outcome = solve.outcome
    try:
        solve.solve()
    except BaseException as error:
        outcome.termination = termination_by(error)
        outcome.error = error if isinstance(error, OracleError) else outcome.error
    status, incumbent = outcome.termination.status, outcome.cost.incumbent
    if status is Status.UNBOUNDED:
        incumbent.discard()
    elif not isinstance(outcome.error, ContradictionError):
        is_infeasible = status is Status.INFEASIBLE
        outcome.bound = math.inf if is_infeasible else min(solve.rule.bound, incumbent.objective)
    if status in CUT_SHORT and outcome.error is None and _has_weak_cuts(outcome, solve.rule):
        outcome.notes.append(_WEAK_CUTS)
    return outcome


def _has_weak_cuts(outcome: Outcome, rule: BendersStopping) -> bool:
    """Whether the integer master has run, and its bound is still far from the incumbent."""
    problem, objective = outcome.cost.problem, outcome.cost.incumbent.objective
    is_far = objective - outcome.bound >= _WIDE_GAP * max(abs(objective), problem.floor)
    return is_far and not rule.is_stabilized and bool(problem.first.integer.any())


def usual_groups(problem: TwoStage) -> int:
    """The default number of groups: as many as keep the master cheaper than an oracle call."""
    work = sum(
        len(part.weight) * (part.family.pattern.nnz if part.family else _FUNCTION_WORK)
        for part in problem.parts
    )
    width = max((len(part.linked) for part in problem.parts), default=0) + 1
    return int(np.clip(work / (20 * width), _FEWEST_GROUPS, _MOST_GROUPS))


def _binding_rows(first: LinearModel, x: Floats) -> int:
    """How many rows are equalities or violated at x. The first stabilized master may hold all."""
    activity = first.matrix @ x
    is_binding = (activity < first.row_lower) | (activity > first.row_upper)
    return min(int(np.count_nonzero(is_binding | (first.row_lower == first.row_upper))), len(x))


def _is_ray(cone: TwoStage, x: Floats) -> bool:
    """Whether x and the subproblems' solutions at x make a ray of the recession cone."""
    for part in cone.parts:
        recourse, linked = part.recourse(), x[part.linked]
        assert part.family is not None
        for member in range(len(part.weight)):
            model, y = part.family.member(member), recourse.solution(member, linked)[1]
            if y is None or not model.is_ray(np.r_[linked, y][: len(model.cost)]):
                return False
    return cone.first.is_ray(x)


class _Solve:
    """The phases of one run, which leave what they find in `outcome`."""

    def __init__(self, problem: TwoStage, run: Run, plan: Plan) -> None:
        self.problem, self.run, self.plan = problem, run, plan
        is_constrained = any(each.constraints is not None for each in problem.functions)
        self.method = plan.method or choose_method("filter" if is_constrained else "proximal")
        filtered = isinstance(self.method, FilterSettings)
        self.cost = Cost(problem, plan.groups or usual_groups(problem), run, filtered)
        self.cost.keeps_solutions = plan.keeps_solutions
        self.rule = BendersStopping(self.cost, run)
        self.outcome = Outcome(INTERRUPTED, self.cost)
        self._is_settled = False

    def solve(self) -> None:
        outcome, first = self.outcome, self.problem.first
        if (first.lower > first.upper).any() or (first.row_lower > first.row_upper).any():
            outcome.termination = EMPTY_DOMAIN
        else:
            try:
                self._iterate()
            except UnboundedRecourse as cause:
                self._settle_unboundedness(f" in {cause}")
        if (status := outcome.termination.status) is Status.INFEASIBLE:
            with Budget(_EXPLAINING_WORK):
                outcome.termination = explain(self.problem, self.cost.stage, self.run.time_left)
        elif status in CUT_SHORT and self.cost.master.is_complete() and not self._is_settled:
            self.rule.prove(self.rule.centre, perf_counter() + _LAST_PROOF_SECONDS)
            if self.rule.is_closed and outcome.error is None:
                outcome.termination = GAP_CLOSED
        elif outcome.termination is REPEATING and len(links := self.problem.nonbinary_links()):
            name = first.column_name(int(links[0]))
            outcome.termination = Termination(
                Status.INEXACT,
                f"Benders cuts cannot close the gap: integer subproblems depend on {name}, "
                "which is not binary.",
            )

    def _iterate(self) -> None:
        rule, outcome, start = self.rule, self.outcome, self._start()
        rule.centre, reach = start.point, 1 + float(np.abs(start.point).max(initial=0.0))
        rule.far = reach * (_FAR if self.problem.is_linear else _TOO_FAR)
        outcome.termination = REPEATING
        if (binding := _binding_rows(self.problem.first, start.point)) > _MOST_BINDING:
            outcome.notes.append(
                f"The master is not stabilized, since {binding:,} first-stage constraints bind."
            )
        elif (start.domain.lower < start.domain.upper).any() and not self.cost.is_exact:
            self._drive(self.method.start(self.cost, start))
        end = outcome.termination
        is_unfinished = end in (RELAXATION_SOLVED, NO_NEW_CUTS) or end.status in _UNFINISHED
        if is_unfinished and not (end is DIVERGING or self._is_settled):
            rule.is_stabilized, self.cost.is_exact = False, True
            if (limit := limit_reached(self.run)) is not None:
                outcome.termination = limit
            else:
                self._drive(CuttingPlanes(rule, 0.01 * reach))

    def _drive(self, state: MethodState) -> None:
        """Run a method to its end. If its points diverge, test whether the problem is unbounded."""
        outcome, rule = self.outcome, self.rule
        while True:
            driver = Driver(state, self.cost, rule, self.run)
            outcome.termination, outcome.error = driver.solve(), driver.error
            if outcome.termination is not DIVERGING:
                return
            if self._has_improving_ray() if self.problem.is_linear else self._has_plunged():
                return self._settle_unboundedness("")
            if not self.problem.is_linear:
                return
            rule.far = math.inf

    def _start(self) -> Start:
        first = self.problem.first
        feasibility_cuts = Cuts.of_limits(first.matrix, first.row_lower, first.row_upper)
        domain, unit = Domain(first.lower, first.upper, feasibility_cuts), self.cost.units
        point, distance = self.plan.start, None
        if (checkpoint := self.run.checkpoint) is not None:
            if (state := checkpoint.saved("benders")) is not None:
                resumed = resuming.restore(self.rule, state)
                point = point if resumed is None else resumed
            checkpoint.keep("benders", lambda: resuming.state_of(self.rule))
        if point is None:
            # The middle of a box keeps away from the bounds, where subproblems are degenerate.
            span = first.upper - first.lower
            with np.errstate(invalid="ignore"):
                point = np.where(first.integer & (span < 1e3), first.lower + span / 2, 0.0)
        elif point.any():
            fraction = _FIRST_STEP_NEAR if self.plan.is_near else _FIRST_STEP
            distance = fraction * length(point / unit)
        point = domain.clip(point)
        known = self.cost.master.joined()[0]  # from a checkpoint
        latest = np.arange(max(len(known) - _RESUMED_CALLS * self.cost.terms, 0), len(known))
        cuts = known.take(latest)
        return Start(point, domain, unit, distance, cuts, sign=first.sign, tol=0.5 * FEASIBLE)

    def _solve_auxiliary(self, problem: TwoStage) -> Outcome:
        """Solve an auxiliary problem, within this run's time limit."""
        own = self.run.child(tol=Limits.tol, atol=None, max_calls=None)
        own.worker_pool = None
        return solve_two_stage(problem, own, Plan())

    def _has_improving_ray(self) -> bool:
        """Whether there is an improving ray. A true one reaches the box; rounding does not."""
        cone = self.problem.recession(_RAY_BOX)
        incumbent = self._solve_auxiliary(cone).cost.incumbent
        if (x := incumbent.x) is None or np.abs(x).max() <= _RAY_BOX / 2:
            return False
        return incumbent.objective < -1e-9 * _RAY_BOX * self.problem.floor and _is_ray(cone, x)

    def _has_plunged(self) -> bool:
        """Whether the cost has fallen hugely. Points also diverge on a bounded cost like 1/x."""
        first = next((call.value for call in self.run.history if call.value < math.inf), math.inf)
        return self.cost.relaxed.objective < first - 1e9 * max(abs(first), self.problem.floor)

    def _settle_unboundedness(self, where: str) -> None:
        """The problem is unbounded if it is feasible at all."""
        outcome, self.rule.bound, self._is_settled = self.outcome, -math.inf, True
        outcome.termination = Termination(
            Status.UNBOUNDED, f"The objective improves without limit{where}."
        )
        if self.cost.incumbent.x is not None:
            return
        found = self._solve_auxiliary(self.problem.costless())
        status, has_solution = found.termination.status, found.cost.incumbent.x is not None
        if status not in (Status.INFEASIBLE, *CUT_SHORT) and not has_solution:
            status, has_solution = feasibility_of(self.problem, self.run.time_left)
        if status is Status.INFEASIBLE:
            outcome.termination, self.cost.stage.infeasible = EMPTY_DOMAIN, {}
        elif not has_solution:
            status = status if status in CUT_SHORT else Status.INEXACT
            outcome.termination = Termination(status, UNBOUNDED_OR_INFEASIBLE)

"""A run of Benders decomposition: a bundle method on the relaxation, and then one tree."""

import math
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from lagdual.benders import resuming
from lagdual.benders.cost import FEASIBLE, Cost
from lagdual.benders.cutting_planes import REPEATING, CuttingPlanes
from lagdual.benders.infeasibility import explain, feasibility_of
from lagdual.benders.master import Proof
from lagdual.benders.problem import TwoStage
from lagdual.benders.recourse.protocol import UnboundedRecourse
from lagdual.benders.search import Search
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
    Terminated,
    Termination,
    termination_by,
)
from lagdual.engine.driver import Driver, limit_reached
from lagdual.engine.methods.choice import choose_method
from lagdual.engine.methods.filters.settings import FilterSettings
from lagdual.engine.protocol import Method, MethodState, Start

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
# The bundle method's master has a dense factor, with a row for each binding cut or constraint.
_MOST_BINDING = 4000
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
    is_given: bool = False
    """Whether the start is the user's."""
    is_complete: bool = False
    """Whether to keep the incumbent's second stage, and an LP's duals."""


@dataclass
class Outcome:
    """All that a run found, for the minimized problem."""

    termination: Termination
    cost: Cost
    bound: float = -math.inf
    error: OracleError | None = None
    notes: list[str] = field(default_factory=list)
    proof: Proof | None = None
    nodes: int = 0

    def saved_proof(self) -> dict[str, Any]:
        """For each group of subproblems, its dual price of each first-stage variable, by index."""
        cost, duals = self.cost, None
        if self.proof is not None and cost.problem.is_linear and math.isfinite(self.bound):
            cuts, weight, owner, _ = self.proof
            used = np.flatnonzero(owner > 0)
            weights = sp.csr_array(
                (weight[used], (owner[used] - 1, used)), (cost.terms - 1, len(cuts))
            )
            rows = weights @ cuts.matrix(len(cost.linear))
            duals = [
                dict(zip(map(str, rows.indices[span]), rows.data[span].tolist(), strict=True))
                for span in map(slice, rows.indptr, rows.indptr[1:])
            ]
        return {"duals": duals, "layout": cost.problem.layout}


def solve_two_stage(problem: TwoStage, run: Run, plan: Plan) -> Outcome:
    """Solve the problem. An error of a subproblem is returned in the outcome, not raised."""
    solve = _Solve(problem, run, plan)
    outcome = solve.outcome
    try:
        solve.solve()
    except BaseException as error:
        outcome.termination = termination_by(error)
        outcome.error = error if isinstance(error, OracleError) else outcome.error
    solve.rule.update_bound()
    outcome.proof, outcome.nodes = solve.rule.proof, solve.rule.tree.nodes if solve.rule.tree else 0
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
    """Whether the bundle method has ended, and the bound is still far from the incumbent."""
    problem, objective = outcome.cost.problem, outcome.cost.incumbent.objective
    is_far = objective - outcome.bound >= _WIDE_GAP * max(abs(objective), problem.floor)
    return is_far and not rule.is_stabilized and bool(problem.first.integer.any())


def usual_groups(problem: TwoStage) -> int:
    """The default number of groups: as many as keep the master cheaper than an oracle call."""
    work = sum(len(part.weight) * (part.nonzeros or _FUNCTION_WORK) for part in problem.parts)
    width = max((part.links for part in problem.parts), default=0) + 1
    return int(np.clip(work / (20 * width), _FEWEST_GROUPS, _MOST_GROUPS))


def _is_ray(cone: TwoStage, x: Floats) -> bool:
    """Whether x and the subproblems' solutions at x make a ray of the recession cone."""
    for part in cone.parts:
        assert part.family is not None
        recourse, linked = part.member_solver(), x[part.linked]
        for member in range(len(part.family)):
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
        self.cost = Cost(
            problem, plan.groups or usual_groups(problem), run, filtered, plan.is_complete
        )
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
            except Terminated as end:  # From a call outside the driver.
                outcome.termination = end.termination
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
        outcome.termination = NO_NEW_CUTS
        if self.cost.master.is_complete():  # The variables' own bounds may give a first one.
            rule.prove(start.point, self.run.deadline)
        first = self.problem.first
        if min(len(first.cost), len(first.row_lower) + self.cost.terms) > _MOST_BINDING:
            outcome.notes.append(
                "The first stage is too large for a bundle method, so its LP chose the points."
            )
        elif (start.domain.lower < start.domain.upper).any() and not self.cost.is_exact:
            self._open_everything()
            self._drive(self.method.start(self.cost, start))
        rule.is_stabilized = False
        if outcome.termination is not RELAXATION_SOLVED and self._goes_on():
            self._drive(CuttingPlanes(rule, 0.01 * reach))
        if outcome.termination is RELAXATION_SOLVED and not rule.has_integers:
            outcome.termination = REPEATING
        if rule.has_integers and rule.bound > -math.inf and self._goes_on():
            self.cost.is_exact = True
            outcome.termination = Search(rule).solve()

    def _goes_on(self) -> bool:
        """Whether the phase has left a gap that the next one may close, within the limits."""
        end = self.outcome.termination
        is_unfinished = end in (RELAXATION_SOLVED, NO_NEW_CUTS) or end.status in _UNFINISHED
        if not is_unfinished or end is DIVERGING or self._is_settled:
            return False
        self.outcome.termination = (limit := limit_reached(self.run)) or end
        return limit is None

    def _open_everything(self) -> None:
        """If more of every integer never hurts, the most of each gives a first solution."""
        first, interior = self.problem.first, self.cost.interior
        is_wanted = first.integer.any() and self.cost.incumbent.x is None and not self.plan.is_given
        is_wanted &= not self.problem.has_integer_recourse
        if is_wanted and interior.direction[first.integer].any() and self.run.calls_left > 1:
            x = np.where(first.integer, np.ceil(interior.point), interior.point)
            if (solution := first.as_solution(x, FEASIBLE)) is not None:
                self.rule.call(solution, math.inf)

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
            point = self.cost.interior.middle
        elif point.any():
            fraction = _FIRST_STEP_NEAR if self.plan.is_near else _FIRST_STEP
            distance = fraction * length(point / unit)
        point = domain.clip(point)
        known = self.cost.master.pool.cuts if self.rule.is_resumed else Cuts.none()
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

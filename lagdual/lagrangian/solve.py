"""Solving the dual of a relaxed linear model, from set-up to outcome."""

import math
from dataclasses import replace

import numpy as np

from lagdual.blocks.general import infeasible_block, infeasible_row
from lagdual.blocks.user import UNPROVEN, USER
from lagdual.core.arrays import Floats
from lagdual.core.budget import Budget
from lagdual.core.cuts import Cuts
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.run import Run
from lagdual.core.status import (
    EMPTY_DOMAIN,
    GAP_CLOSED,
    INTERRUPTED,
    Status,
    Termination,
    termination_by,
)
from lagdual.core.stopping import ActiveCuts, StoppingRule
from lagdual.engine.driver import Driver, limit_reached
from lagdual.engine.methods.state import UNKNOWN_ERROR
from lagdual.engine.protocol import Method, MethodState, Start
from lagdual.lagrangian import start as starting
from lagdual.lagrangian.blocks import Blocks
from lagdual.lagrangian.columns.start import start_by_columns
from lagdual.lagrangian.coupling import Coupling
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.parallel_blocks import parallelized
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.resuming import dual_state, resumed_start
from lagdual.lagrangian.separation import NEW_ROWS, CutPool, SeparatingStopping
from lagdual.lagrangian.stopping import NO_SOLUTION, REFUTED, RelaxationStopping
from lagdual.lagrangian.task import Outcome, RelaxedModel, WarmStart
from lagdual.model.linear import LinearModel, without_huge_bounds
from lagdual.solvers.mip import refutes

# The first step moves each multiplier by about this fraction of a typical one.
_FIRST_STEP_COLD, _FIRST_STEP_WARM = 0.5, 0.01
# A decision that scenarios share affects about this many of the costs in each.
_SHARED_SAVING = 10.0
# The method starts again at most this often after HiGHS's bound on a block has proved false.
_MOST_REFUTATIONS = 5
_VERY_MANY_ROWS = 10_000
UNBOUNDED = Termination(Status.UNBOUNDED, "The objective improves without limit in this model.")
UNBOUNDED_IF_FEASIBLE = Termination(
    Status.UNBOUNDED, "The objective improves without limit in this model, if it has a solution."
)
_UNBOUNDED_WITHOUT_CUTS = Termination(
    Status.UNBOUNDED,
    "The objective improves without limit in this model, without the constraints of `separate`, "
    "which needs a bounded one.",
)
_SOLVED = Status.CONVERGED, Status.OPTIMAL


def solve_relaxation(
    problem: RelaxedModel,
    method: Method,
    run: Run,
    warm_start: WarmStart | None = None,
    lp_start: bool = True,
) -> Outcome:
    """Maximize the dual. An error of an oracle is returned in the outcome, not raised.

    Huge bounds are left out at first, and put back only if the solution needs them.
    """
    has_user_code = problem.functions or problem.separator
    opened = None if has_user_code else without_huge_bounds(problem.model, problem.goal is None)
    if opened is not None:
        wider = replace(problem, model=opened, lp=None)
        outcome = _attempt(wider, method, run, warm_start, lp_start)
        within = _stays_within(outcome, problem.model)
        status = outcome.termination.status
        if status is not Status.UNBOUNDED and (within or status not in _SOLVED):
            if not within:
                outcome.recovery = None
                outcome.incumbent.discard()
            return outcome
        run.void_proofs()
    return _attempt(problem, method, run, warm_start, lp_start)


def _stays_within(outcome: Outcome, model: LinearModel) -> bool:
    points = [] if outcome.incumbent.x is None else [outcome.incumbent.x]
    if outcome.recovery is not None:
        points += [layer + outcome.recovery.ray for layer in outcome.recovery.layers()]
    return not any(((x < model.lower - 1) | (x > model.upper + 1)).any() for x in points)


def _attempt(
    problem: RelaxedModel,
    method: Method,
    run: Run,
    warm_start: WarmStart | None,
    lp_start: bool,
) -> Outcome:
    outcome = Outcome.before_start(INTERRUPTED, problem, run.limits)
    try:
        _Solve(problem, method, run, outcome).solve(warm_start, lp_start)
    except BaseException as error:  # The separator is also called before and after the method.
        outcome.termination = termination_by(error)
        outcome.error = error if isinstance(error, OracleError) else outcome.error
    if outcome.termination.status is Status.INFEASIBLE:
        outcome.bound, outcome.estimate = math.inf, None
    elif outcome.termination is UNKNOWN_ERROR:
        outcome.termination = _without_proof(problem) or outcome.termination
    return outcome


def _without_proof(problem: RelaxedModel) -> Termination | None:
    """Why there is no bound, for a user who named a solver and wrote no oracle."""
    kinds = sorted({each.kind for each in problem.functions} - {USER})
    local = [kind.removesuffix(UNPROVEN) for kind in kinds if kind.endswith(UNPROVEN)]
    if local:
        return Termination(
            Status.INEXACT,
            f"The estimate is not proven, since {local[0]} does not prove its solutions globally "
            "optimal. A global solver such as scip_direct does.",
        )
    message = "The estimate is not proven, since some block has no bound at its multipliers."
    return Termination(Status.INEXACT, message) if kinds else None


class _Solve:
    """The stages of one run. Each leaves what it finds in `outcome`, in case it is the last."""

    def __init__(self, problem: RelaxedModel, method: Method, run: Run, outcome: Outcome) -> None:
        self.method, self.run, self.outcome = method, run, outcome
        model = problem.model
        crossed = np.flatnonzero(model.row_lower > model.row_upper)
        if len(crossed):
            raise infeasible_block(model.describe_rows(crossed))
        is_empty = (np.diff(model.matrix.indptr) == 0) & ~problem.relaxed
        if is_empty.any() and (is_false := is_empty & model.broken_rows(0 * model.cost)).any():
            raise infeasible_row(model, int(is_false.argmax()))
        with run.set_up():
            merges = not problem.separator
            self.blocks = Blocks(
                model, problem.relaxed, problem.functions, merges, problem.compiler
            )
        outcome.blocks = self.blocks
        if run.worker_pool is not None:
            self.blocks.oracles = parallelized(self.blocks.oracles, model.cost, run.worker_pool)
        self.pool = None if problem.separator is None else CutPool(model, problem.separator)
        self.last_cuts, self.refutations = Cuts.none(), 0
        self._relax(problem)

    def _relax(self, problem: RelaxedModel) -> None:
        self.problem, self.model = problem, problem.model
        self.coupling = Coupling(problem.model, problem.relaxed, problem.sizes)
        self.dual = DualFunction(problem.model, self.coupling, self.blocks, self.run.limits)
        self.outcome.dual, self.dual.starts_roughly = self.dual, self.run.calls_left > 1
        self.stopping = RelaxationStopping(self.dual, self.run, problem.goal, problem.watch)
        if self.pool is not None:
            self.dual.accepts = self.pool.accepts

    def solve(self, warm: WarmStart | None, lp_start: bool) -> None:
        if (checkpoint := self.run.checkpoint) is not None:
            relaxed = self.problem.relaxed
            warm, rows = resumed_start(checkpoint, self.problem) or warm, len(self.coupling.rows)
            checkpoint.keep("split", lambda: {"relaxed": relaxed})
            checkpoint.keep("dual", lambda: dual_state(self.stopping, rows))
        if warm is None and any(each.pricer for each in self.problem.functions):
            warm = start_by_columns(self.dual, self.run)
        lp = starting.LpStart()
        if lp_start and warm is None and self.problem.describes_blocks:
            costly = self.blocks.costly
            is_cheap = not costly and len(self.coupling.limit) >= _VERY_MANY_ROWS
            lp = self.problem.lp or starting.solve_lp(self.model, costly, self.run, is_cheap)
            self.outcome.lp_bound, self.outcome.lp_stopped = lp.bound, lp.stopped
            self.outcome.lp_work = lp.work
        if lp.ray is not None and self._certify(lp.ray):
            self.outcome.termination = NO_SOLUTION
        else:
            self._maximize_in_stages(self._start(lp, warm))
            if self.outcome.termination is EMPTY_DOMAIN:
                self._settle_unboundedness()
            else:
                self._collect()
        if self.stopping.certificate is not None:
            self.outcome.multipliers = weights = self.coupling.by_row(self.stopping.certificate)
            sizes = np.abs(weights) * self.model.coefficient_range[1][self.coupling.rows]
            count = np.count_nonzero(sizes > 1e-9 * sizes.max())
            heaviest = np.argsort(-sizes, kind="stable")[:count]
            names = self.model.describe_rows(self.coupling.rows[heaviest])
            self.outcome.termination = Termination(
                Status.INFEASIBLE, f"{NO_SOLUTION.message[:-1]}: {names}."
            )

    def _certify(self, ray: Floats) -> bool:
        try:
            return self.stopping.certify(self.coupling.by_side(ray[self.coupling.rows]))
        except OracleError:  # The run itself will meet the error again, and report it.
            return False

    def _start(self, lp: starting.LpStart, warm: WarmStart | None) -> Start:
        """The first multipliers, cuts and step length, from the warm start or the LP."""
        coupling, model = self.coupling, self.model
        point, cuts = np.zeros(len(coupling.limit)), Cuts.none()
        if warm is not None:
            point = coupling.by_side(model.sign * warm.multipliers)
            cuts = starting.cuts_from(self.dual, warm.points(), warm.trusted)
        elif lp.duals is not None:
            point = coupling.by_side(lp.duals[coupling.rows])
        if lp.bound is not None and lp.duals is not None:
            # The dual is at least this good there, so even an unfinished first call has a bound.
            self.run.prove(-lp.bound, point)
        if (trial := self.problem.trial) is not None and warm is None:
            point = coupling.by_side(trial.multipliers)
            self.run.prove(-trial.bound, point)
        if lp.x is not None:
            cuts = starting.cuts_from(self.dual, starting.roundings(self.blocks, lp.x))
        # A multiplier is typically of the size that offsets a typical cost.
        typical = model.typical_cost * float(np.linalg.norm(1 / (coupling.largest * coupling.unit)))
        if self.problem.sizes is not None:
            typical = _SHARED_SAVING * model.typical_cost * math.sqrt(len(point))
        known = float(np.linalg.norm(point / coupling.unit))
        distance = _FIRST_STEP_WARM * known if known else _FIRST_STEP_COLD * typical
        accuracy = 1e-4 * abs(lp.bound - model.constant) if lp.bound is not None else 0.0
        guesses = distance or 1.0, cuts, accuracy
        start = Start(point, coupling.domain, coupling.unit, *guesses, sign=-model.sign)
        is_cheap = not self.blocks.costly and self.problem.goal is None
        is_separable = self.problem.sizes is not None
        return replace(start, nearly_separable=is_separable, has_cheap_oracle=is_cheap)

    def _maximize_in_stages(self, start: Start) -> None:
        """After new rows or a refuted bound, the method starts again from where it was."""
        while True:
            pool, rule, run = self.pool, self.stopping, self.run
            stopping = rule if pool is None else SeparatingStopping(rule, pool)
            state = self._maximize(self.dual, stopping, start)
            self.last_cuts = state.snapshot().cuts
            if self.dual.is_refuted:
                self.dual.forget_claims()
                run.void_proofs()
                self.refutations += 1
                run.timeline.clear()
            restarts = self.outcome.termination in (NEW_ROWS, REFUTED)
            if not restarts or self.refutations > _MOST_REFUTATIONS:
                return
            if (limit := limit_reached(run)) is not None:
                self.outcome.termination = limit
                return
            if pool is not None and self.outcome.termination is NEW_ROWS:
                start = self._add_rows(pool, start, state)
            elif rule.centre is not None:
                start = replace(start, point=rule.centre, cuts=self.last_cuts, step=state.t)

    def _add_rows(self, pool: CutPool, start: Start, state: MethodState) -> Start:
        """Relax the violated rows too. Their multipliers start at zero, which keeps the bound."""
        coupling, earlier, run = self.coupling, self.stopping, self.run
        model = pool.extended(self.model)
        new = np.zeros(len(model.row_lower) - len(self.model.row_lower))
        relaxed = np.append(self.problem.relaxed, new == 0)
        self._relax(replace(self.problem, model=model, relaxed=relaxed))
        self.outcome.added, self.outcome.extended = list(pool.added), self.problem

        def padded(point: Floats) -> Floats:
            return self.coupling.by_side(np.append(coupling.by_row(point), new))

        assert earlier.centre is not None
        centre = self.stopping.centre = padded(earlier.centre)
        self.outcome.multipliers = self.coupling.by_row(centre)
        if (point := run.best_point) is not None:
            bound = run.best_bound
            run.void_proofs()
            run.prove(bound, padded(point))
        if earlier.dual.incumbent.x is not None:
            self.dual.offer(earlier.dual.incumbent.x)
        domain, unit = self.coupling.domain, self.coupling.unit
        cuts = self.dual.rebuilt(self.last_cuts)
        return replace(start, point=centre, domain=domain, metric=unit, cuts=cuts, step=state.t)

    def _maximize(self, dual: DualFunction, stopping: StoppingRule, start: Start) -> MethodState:
        named, sign, by_row = self.problem.named, self.model.sign, self.coupling.by_row
        state = self.method.start(dual, start)
        driver = Driver(state, dual, stopping, self.run, lambda y: named(sign * by_row(y) + 0.0))
        work, calls = Budget(), self.run.calls
        self.outcome.termination = driver.solve()
        self.outcome.work_per_call = work.spent / max(self.run.calls - calls, 1)
        self.outcome.error = driver.error
        return driver.method

    def _settle_unboundedness(self) -> None:
        """With no finite dual value, the model is unbounded if it is feasible at all."""
        costless = replace(self.model, cost=np.zeros_like(self.model.cost), constant=0.0)
        dual = DualFunction(costless, self.coupling, self.blocks, self.run.limits)
        self.stopping = RelaxationStopping(dual, self.run)
        start = Start(np.zeros(len(self.coupling.limit)), self.coupling.domain, self.coupling.unit)
        self._maximize(dual, self.stopping, start)
        if self.outcome.termination.status not in _SOLVED:
            return
        termination = UNBOUNDED
        if self.pool is not None:
            termination = _UNBOUNDED_WITHOUT_CUTS
        elif dual.incumbent.x is None:
            termination = UNBOUNDED_IF_FEASIBLE
        self.outcome.termination = termination

    def _collect(self) -> None:
        """Put the bound, the multipliers and the primal solutions into the outcome."""
        outcome, stopping = self.outcome, self.stopping
        outcome.bound = stopping.bound
        point = self.run.best_point if math.isfinite(outcome.bound) else stopping.centre
        if point is not None:
            outcome.multipliers = self.coupling.by_row(point)
        if stopping.primal_estimate is not None:
            outcome.estimate = max(stopping.estimate, outcome.bound)
            outcome.recovery = stopping.recover(stopping.primal_estimate)
            cuts, dual = self.last_cuts, self.dual
            all_cuts = ActiveCuts(cuts.term, np.ones(len(cuts)), cuts.primal)
            outcome.stored = lambda: Recovery(dual, all_cuts)
            self._offer_aggregate(outcome.recovery)
        outcome.incumbent = stopping.incumbent()
        if outcome.incumbent.x is not None:
            self._compare_with(outcome.incumbent.x)

    def _offer_aggregate(self, recovery: Recovery) -> None:
        """Offer the aggregate solution as the incumbent, if it is feasible in every block."""
        x, integer = recovery.x, self.model.integer
        x = np.where(integer & (np.abs(x - x.round()) <= 1e-6), x.round(), x)
        feasible = self.blocks.feasible(x)
        if not (feasible | self.blocks.is_user).all():
            return
        for block in np.flatnonzero(~feasible).tolist():
            combination = recovery.block(block)
            # Between a user's solutions, or along a ray from one, there may be none.
            if combination.weights[0] < 1 - 1e-6 or combination.ray.any():
                return
            x[combination.columns] = combination.solutions[0]
        self.blocks.remember_equal_copies(x)
        self.dual.offer(x)

    def _compare_with(self, x: Floats) -> None:
        outcome, dual = self.outcome, self.dual
        closed = compare_with_incumbent(self.problem, outcome)
        if outcome.termination.status is Status.OPTIMAL and closed:
            # The solution itself is then the best primal point that there is.
            cuts = dual.cuts_at(x, np.arange(dual.terms))
            active = ActiveCuts(cuts.term, np.ones(dual.terms), cuts.primal)
            outcome.recovery = Recovery(dual, active)
        elif closed and outcome.termination.status is Status.CONVERGED:
            outcome.termination = GAP_CLOSED


def compare_with_incumbent(problem: RelaxedModel, outcome: Outcome) -> bool:
    """Whether the incumbent meets the bound. If it beats the bound, the bound is withdrawn."""
    incumbent, objective = outcome.incumbent, outcome.incumbent.objective
    assert incumbent.x is not None
    slack = max(incumbent.tolerance, 1e-6 * abs(objective))
    if problem.functions and objective < outcome.bound - slack:
        message = "a feasible solution beats the bound that the blocks' functions gave"
        outcome.error = outcome.error or ContradictionError(message)
        outcome.termination = Termination(Status.FAILED, f"The run failed: {outcome.error}")
        outcome.bound = -math.inf
        return False
    if is_beaten(problem.model, outcome, incumbent.x):
        outcome.bound, outcome.termination = fallback_bound(outcome), REFUTED
    outcome.bound = min(outcome.bound, objective)
    return incumbent.is_optimal(outcome.bound)


def is_beaten(model: LinearModel, outcome: Outcome, x: Floats) -> bool:
    """Whether a solution refutes a bound that rests on HiGHS's MIP solver."""
    has_mips = outcome.blocks is not None and bool(outcome.blocks.may_need_mip_solver.any())
    return has_mips and refutes(model.cost, x, outcome.bound - model.constant)


def fallback_bound(outcome: Outcome) -> float:
    return -math.inf if outcome.lp_bound is None else outcome.lp_bound

"""Solutions before the dual has ended: the user's own, and roundings of the aggregate."""

import math
from collections.abc import Callable

import numpy as np

from lagdual.core.arrays import Flags, Floats
from lagdual.core.budget import Budget
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Request
from lagdual.core.run import Run
from lagdual.core.status import INTERRUPTED, Status, Terminated, Termination, termination_by
from lagdual.lagrangian.dual import DualFunction
from lagdual.lagrangian.recovery import Recovery
from lagdual.lagrangian.search.neighbourhoods import likeliest_point
from lagdual.lagrangian.search.node_problem import NodeProblem
from lagdual.lagrangian.search.repair import repaired
from lagdual.lagrangian.solve import compare_with_incumbent
from lagdual.lagrangian.task import Outcome, RelaxedModel
from lagdual.model.linear import SOLUTION_SIZE, LinearModel
from lagdual.tree.incumbent import Incumbent, ModelIncumbent

CUT_OFF = Termination(Status.CUTOFF, "No solution is better than the cutoff.")
# The roundings get this fraction of the run's work. It shrinks with each that fails.
_ROUNDING_FRACTION = 0.1
# While they all fail, the blocks are also priced at multipliers that are too high by this fraction.
_FIRST_SURCHARGE = 0.5
# With cheap blocks they begin after this much work.
_PATIENCE = 1.0
# Completing a partial solution may take so many nodes and this much work, or this fraction of all.
_START_NODES, _START_WORK, _START_FRACTION = 500, 10.0, 0.2


class EarlySolutions:
    """Keeps the best solution from outside the dual, and tells the user of each better one."""

    def __init__(self, problem: RelaxedModel, run: Run, rounds: bool) -> None:
        self.problem, self.run, model = problem, run, problem.model
        self.incumbent = ModelIncumbent(model, run.limits)
        self.on_solution: Callable[[Floats, float], bool] | None = None
        self.remarks: list[str] = []
        self._root = NodeProblem.root(model, problem.relaxed)
        is_mixed = model.integer.any() and not model.integer.all()
        self._rounds = rounds and is_mixed and problem.is_explicit and not problem.separator
        self._rounding_work, self._fraction = 0.0, _ROUNDING_FRACTION
        self._has_rounded, self._surcharge = False, _FIRST_SURCHARGE
        self._offered = self._announced = math.inf

    def start_from(self, x: Floats) -> None:
        """Take the user's solution. Where it has NaN or is infeasible, HiGHS completes it."""
        problem, model = self.problem, self.problem.model
        is_unused = (np.bincount(model.matrix.indices, minlength=len(x)) == 0) & (model.cost == 0)
        x = np.where(np.isnan(x) & is_unused, np.clip(0.0, model.lower, model.upper), x)
        is_given = ~np.isnan(x)
        if problem.completed is not None and is_given[: problem.width].all():
            completed = problem.completed(np.nan_to_num(x))
            if completed is None or not self.incumbent.offer(completed):
                self.remarks.append("The starting solution is not used, since it is infeasible.")
            return
        if is_given.all() and (fault := broken_paths(problem, x)):
            self.remarks.append(f"The starting solution is not used, since it violates {fault}.")
            return
        if is_given.all() and self.incumbent.offer(x):
            return
        if problem.is_explicit:
            self._complete(x, is_given)
            if self.incumbent.x is None and (is_given & ~model.integer).any():
                self._complete(x, is_given & model.integer)
        if self.incumbent.x is None:
            fault = f"violates {violated(model, x)}" if is_given.all() else "could not be completed"
            self.remarks.append(f"The starting solution is not used, since it {fault}.")

    def watch(self, dual: DualFunction, aggregate: Callable[[], Recovery], bound: float) -> None:
        """A `Watch`. A dual with cheap blocks often ends soon enough without roundings."""
        incumbent, run = self.incumbent, self.run
        is_due = self._rounding_work <= self._fraction * run.budget.spent and run.time_left > 0
        is_slow = dual.blocks.costly or run.budget.spent > _PATIENCE
        if self._rounds and is_slow and is_due:
            work, before = Budget(), incumbent.objective
            point = repaired(likeliest_point(aggregate(), dual), dual, run.time_left)
            self._root.complete(point, incumbent, run.time_left)
            self._has_rounded |= incumbent.objective < before
            if not (self._has_rounded or self.problem.functions) and run.time_left > 0:
                self._root.complete(self._at_higher_prices(dual), incumbent, run.time_left)
                self._surcharge *= 2.0 if incumbent.x is None else 0.3
            self._rounding_work += work.spent
            self._fraction *= 0.8 if incumbent.objective == before < math.inf else 1
        if incumbent.x is not None and incumbent.objective < self._offered:
            self._offered = incumbent.objective
            dual.offer(incumbent.x)
            if not self.problem.separator:
                self.announce(incumbent)
        self.announce(dual.incumbent)
        if bound >= incumbent.cutoff_for(incumbent.objective_limit):
            raise Terminated(*CUT_OFF)

    def _at_higher_prices(self, dual: DualFunction) -> Floats:
        """The blocks' solutions at raised multipliers, which tend to satisfy the relaxed rows."""
        cost, factor = dual.model.cost, 1 + min(self._surcharge, 100.0)
        request = Request(1e-3 * float(np.abs(cost * dual.latest.x).sum()), 0.0, self.run.time_left)
        priced = cost + factor * (dual.latest.cost - cost)
        return dual.price(priced, 0 * dual.linear, request).x.copy()

    def announce(self, best: Incumbent) -> None:
        """Tell the user of a solution, if it is the best so far. They may end the run."""
        limit = min(self._announced, self.incumbent.objective_limit)
        if self.on_solution is not None and best.x is not None and best.objective < limit:
            self._announced = best.objective - 1e-9 * abs(best.objective)  # Rounding is no gain.
            if self.on_solution(best.x, best.objective):
                self.on_solution = None
                raise Terminated(*INTERRUPTED)

    def finish(self, outcome: Outcome) -> None:
        """For a run that ends with its dual, which may not have seen the user's solution."""
        own, status = self.incumbent, outcome.termination.status
        is_usable = not self.problem.separator and status is not Status.INFEASIBLE
        if own.x is not None and is_usable and own.objective < outcome.incumbent.objective:
            outcome.incumbent.update(own.objective, own.x)
            compare_with_incumbent(self.problem, outcome)
        try:
            if outcome.error is None:
                self.announce(outcome.incumbent)
        except Terminated:
            pass  # The run is over anyway.
        except OracleError as error:
            outcome.termination, outcome.error = termination_by(error), error

    def _complete(self, x: Floats, fixed: Flags) -> None:
        model, run, incumbent = self.problem.model, self.run, self.incumbent
        x = np.where(model.integer, x.round(), x)
        lower = np.where(fixed, np.maximum(x, model.lower), model.lower)
        upper = np.where(fixed, np.minimum(x, model.upper), model.upper)
        if (rest := self._root.restricted(lower, upper, incumbent)) is not None:
            with Budget(min(_START_WORK, _START_FRACTION * run.work_left)):
                rest.search_by_highs(incumbent, run.time_left, _START_NODES, 0.0)


def broken_paths(problem: RelaxedModel, x: Floats) -> str:
    """In words: the first block of paths in which the edges of x form no feasible paths, if any."""
    for each in problem.functions:
        if each.pricer and each.shown and each.shown(x[each.columns], None) is None:
            return f"the limits on the paths of {each.name}"
    return ""


def violated(model: LinearModel, x: Floats) -> str:
    """What an infeasible point violates, in words."""
    if len(columns := np.flatnonzero(model.broken_columns(x, 1e-6))):
        return f"the domain of {model.column_name(columns[0])}"
    return model.describe_rows(np.flatnonzero(model.broken_rows(x, 1e-7, SOLUTION_SIZE))) or "a cut"

"""Any linear block: a short search in compiled code, and HiGHS beyond that."""

import math
from collections import deque
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from lagdual.blocks.pricing_round import PricingRound
from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import OracleError
from lagdual.core.status import Status, Terminated
from lagdual.model.linear import FEASIBILITY_TOL, SOLVER_TOL, LinearModel, recession_cone
from lagdual.solvers.failure import solver_failure
from lagdual.solvers.highs import LinearProgram
from lagdual.solvers.highs_run import SolverStatus
from lagdual.solvers.mip import refutes, solve_mip
from lagdual.solvers.simplex import SOLVED, Simplex, next_effort

# Costs change little between rounds, so the best of the last few solutions is a good incumbent.
_REMEMBERED = 16
# Other improving solutions cost nothing to find, but each cut enlarges the master problem.
_EXTRA_CUTS = 2


def infeasible_row(model: LinearModel, row: int) -> Terminated:
    """The termination for a violated row with no free variable, such as an empty sum."""
    lower, upper = model.row_lower[row], model.row_upper[row]
    sign = "=" if lower == upper else "≥" if lower > 0 else "≤"
    return Terminated(
        Status.INFEASIBLE,
        f"{model.row_name(row)} has no variable that is free, and reads "
        f"0 {sign} {lower if lower > 0 else upper:g}.",
    )


def infeasible_block(names: str) -> Terminated:
    return Terminated(Status.INFEASIBLE, f"No point satisfies these constraints together: {names}.")


class GeneralBlock:
    """Solves one LP or MIP block, and stops as soon as the requested accuracy is proven."""

    def __init__(
        self, block: int, columns: Ints, model: LinearModel, searches: bool = True
    ) -> None:
        self.block, self.columns, self.model = block, columns, model
        self.integers = np.flatnonzero(model.integer)
        self.unbounded = bool(np.isinf(model.lower).any() or np.isinf(model.upper).any())
        self.earlier: deque[Floats] = deque(maxlen=_REMEMBERED)
        # An LP that may have a ray is left to HiGHS, which can tell it from rounding.
        is_plain = len(self.integers) > 0 or not self.unbounded
        self._searches = searches and is_plain and Simplex.suits(model)
        self._basis: Ints | None = None
        self._effort = 1.0  # the fraction of the node budget that a search gets
        # The call in progress:
        self.cost = model.cost
        self.noise: Floats | None = None
        self.found: list[Floats] = []
        self.incumbent_value = math.inf

    def renumbered(self, block: int, columns: Ints) -> GeneralBlock:
        return GeneralBlock(block, columns, self.model)

    def __reduce__(self) -> tuple[type, tuple[int, Ints, LinearModel]]:
        return GeneralBlock, (self.block, self.columns, self.model.detached())

    @cached_property
    def program(self) -> LinearProgram:
        """Loaded late, since a candidate relaxation may never be solved."""
        return LinearProgram(self.model)

    @cached_property
    def simplex(self) -> Simplex:
        return Simplex(self.model.matrix, self.model.integer)

    @property
    def name(self) -> str:
        return self.model.describe_rows()

    def solve(self, pricing: PricingRound) -> None:
        self.cost = cost = pricing.cost[self.columns]
        if self.unbounded and pricing.noise is not None:
            self.noise = pricing.noise[self.columns]
        self.found, self.incumbent_value = [], math.inf
        if self.earlier:
            self._offer(min(self.earlier, key=cost.dot))
        known = len(self.found)

        bound = self._search(pricing) if self._searches else None
        self._answer(pricing, self._by_highs(pricing) if bound is None else bound, known)

    def _finish(self, bound: float, pricing: PricingRound) -> None:
        known = len(self.found)
        self._answer(pricing, max(bound, self._solve_mip(pricing)), known)

    def _answer(self, pricing: PricingRound, bound: float, known: int) -> None:
        """Write the answer into the round. The first `known` solutions are not new."""
        if bound == math.inf and not self.found:
            raise infeasible_block(self.name)

        if self.found:
            bound = -math.inf if refutes(self.cost, self.found[-1], bound) else bound
            pricing.x[self.columns] = self.found[-1]
            pricing.solved[self.block] = True
            self.earlier.extend(self.found[known:])
            pricing.extras += [(self.block, x) for x in self.found[known:-1][-_EXTRA_CUTS:]]
        value = float(self.cost @ pricing.x[self.columns])
        pricing.loss[self.block] = value - min(bound, self.incumbent_value)

    def _offer(self, x: Floats) -> None:
        value = float(self.cost @ x)
        if value < self.incumbent_value:
            self.incumbent_value = value
            self.found.append(x)

    def _search(self, pricing: PricingRound) -> float | None:
        """Run the compiled branch-and-bound. Returns its bound, or None if it has no finite one."""
        model, simplex = self.model, self.simplex
        lower = np.concatenate((model.lower, model.row_lower))
        upper = np.concatenate((model.upper, model.row_upper))
        answer = simplex.solve(
            self.cost[None],
            lower[None],
            upper[None],
            [self._basis],
            nodes=math.ceil(self._effort * simplex.node_budget),
            gap=pricing.accuracy,
            known=np.array([self.incumbent_value]),
        )
        bound, self._basis = float(answer.bound[0]), answer.bases[0]
        if not math.isfinite(bound):  # HiGHS's tolerances decide what is infeasible.
            return None
        is_solved = answer.status[0] == SOLVED
        if answer.value[0] < self.incumbent_value:
            is_solved &= self._offer_rounded(answer.x[0])
        self._effort = next_effort(self._effort, is_solved)
        if not is_solved:
            if pricing.unfinished is None:
                return max(bound, self._solve_mip(pricing))
            pricing.unfinished.append(partial(self._finish, bound))
        return bound

    def _by_highs(self, pricing: PricingRound) -> float:
        self.program.set_cost(self.cost, self.noise)
        outcome = self.program.solve(pricing.time_left)
        certain = outcome is SolverStatus.OPTIMAL and not self.program.may_be_unbounded
        if outcome is SolverStatus.STOPPED or (not certain and self._finds_ray(pricing)):
            return -math.inf
        if outcome is SolverStatus.OPTIMAL or self._bounded_within_rounding(outcome, pricing):
            return self._from_root(pricing)
        return self._without_optimum(outcome, pricing)

    def _from_root(self, pricing: PricingRound) -> float:
        """Go on from the solved LP, and return the proven bound."""
        bound, x = self.program.bound, self.program.solution()
        upper = self.incumbent_value
        if self.found and bound >= upper - pricing.accuracy - 1e-13 * abs(upper):
            return bound
        values = x[self.integers]
        is_integral = np.abs(values - values.round()).max(initial=0.0) <= FEASIBILITY_TOL
        if is_integral and self._offer_rounded(x):
            return bound
        return max(bound, self._solve_mip(pricing, x))

    def _offer_rounded(self, x: Floats) -> bool:
        """Offer x with its integers rounded. False if that breaks a row, as a big-M can."""
        rounded = np.where(self.model.integer, x.round(), x)
        if len(self.integers) and self.model.broken_rows(rounded, SOLVER_TOL).any():
            return False
        self._offer(rounded)
        return True

    def _solve_mip(self, pricing: PricingRound, near: Floats | None = None) -> float:
        """Call HiGHS's MIP solver, and return its bound. The point `near` helps to scale costs."""
        points = [x for x in (near, *self.found[-1:]) if x is not None]
        paid = [float(np.abs(self.cost * x).sum()) for x in points]
        magnitude = min(filter(None, paid), default=0.0)
        result = solve_mip(
            self.model,
            self.cost,
            noise=self.noise,
            magnitude=magnitude,
            gap=pricing.accuracy,
            time_left=pricing.time_left,
            start=self.found[-1] if self.found else None,
        )
        if result.outcome is SolverStatus.INFEASIBLE:
            return -math.inf if self.found else math.inf
        if result.outcome in (SolverStatus.OPTIMAL, SolverStatus.STOPPED):
            for x in result.solutions:
                self._offer(x)
            return result.bound
        if result.outcome is not SolverStatus.UNBOUNDED:
            raise self._failure()
        # It may mean that the block is infeasible, or that it has seen a ray which is rounding.
        result = solve_mip(self.model, 0 * self.cost, time_left=pricing.time_left)
        for x in result.solutions:
            self._offer(x)
        is_empty = result.outcome in (SolverStatus.INFEASIBLE, SolverStatus.UNBOUNDED)
        return math.inf if is_empty and not self.found else -math.inf

    def _failure(self) -> OracleError:
        priced = replace(self.model, cost=self.cost, sign=1.0)
        return solver_failure(f"HiGHS could not solve the block of {self.name}", priced)

    def _finds_ray(self, pricing: PricingRound) -> bool:
        """Look for a direction along which the cost falls by more than its rounding."""
        if self.noise is None:
            return False
        cone = self._recession_cone
        cone.set_cost(self.cost, self.noise)
        if cone.solve() is not SolverStatus.OPTIMAL:
            return False
        ray = cone.solution()
        falls = bool(self.cost @ ray < -self.noise @ np.abs(ray))
        falls = falls and recession_cone(self.model).is_ray(ray)
        if falls:
            pricing.rays.append((self.columns, ray))
        return falls

    def _bounded_within_rounding(self, outcome: SolverStatus, pricing: PricingRound) -> bool:
        """If HiGHS has seen a ray that is only rounding, solve again less finely."""
        if outcome is not SolverStatus.UNBOUNDED or self.noise is None:
            return False
        self.noise = 1e3 * self.noise
        self.program.set_cost(self.cost, self.noise)
        return self.program.solve(pricing.time_left) is SolverStatus.OPTIMAL

    def _without_optimum(self, outcome: SolverStatus, pricing: PricingRound) -> float:
        """The bound of a block whose LP has neither an optimum nor a ray."""
        if outcome is SolverStatus.INFEASIBLE and not self.found:
            return math.inf
        if len(self.integers) and outcome is not SolverStatus.UNBOUNDED:
            return self._solve_mip(pricing)
        # Nothing is proven at these costs, but any solution lets the method go on.
        self.cost = np.zeros_like(self.cost)
        self.program.set_cost(self.cost)
        outcome = self.program.solve(pricing.time_left)
        if outcome is SolverStatus.FAILED:
            raise self._failure()
        empty = outcome is SolverStatus.INFEASIBLE
        if outcome is SolverStatus.OPTIMAL and not self.found:
            empty = self._from_root(pricing) == math.inf
        return math.inf if empty and not self.found else -math.inf

    @cached_property
    def _recession_cone(self) -> LinearProgram:
        """The LP that finds a ray, since HiGHS does not always give its own."""
        return LinearProgram(recession_cone(self.model))

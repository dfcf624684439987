"""A block solved by the user's own function."""

import math
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from lagdual.blocks.pricing_round import PricingRound
from lagdual.blocks.restricted import Decisions, Pricer
from lagdual.core.arrays import Floats, Ints
from lagdual.core.budget import charge
from lagdual.core.checks import call_user, checked_number, checked_vector, has_parameter
from lagdual.core.errors import ContradictionError, OracleError
from lagdual.core.oracle import Request
from lagdual.core.status import Status, Terminated
from lagdual.model.linear import SOLVER_TOL, LinearModel

USER = "user function"
UNPROVEN = ", unproven"
"""Follows the name of a solver whose bounds are not believed."""

# The work of a function cannot be counted, so it is taken to follow its number of variables.
_VARIABLE_WORK = 1e-5


@dataclass(frozen=True)
class BlockAnswer:
    """A block function's answer, if it has more to give than an optimal solution."""

    solution: Any = None
    """A feasible solution, if one was found."""
    _: KW_ONLY
    bound: float | None = None
    """A proven lower bound on the block's least cost. Infinite if the block is infeasible."""
    ray: Any = None
    """A direction along which the cost falls without end."""
    others: Sequence[Any] = ()
    """Further feasible solutions, each of which gives a cut."""


class UserFunction(NamedTuple):
    """A user's function, wrapped to take and give arrays over `columns`, which are sorted."""

    name: str
    columns: Ints
    solve: Callable[..., Any]
    """Gets the costs and a `Request`. One of our own also gets the rounding in each cost."""
    controllable: bool
    kind: str = USER
    """The oracle's name in the summary. Any other than the default is one of our own."""
    copies: int = 1
    """The columns hold the totals of so many identical blocks. The function solves one."""
    takes_decisions: bool = False
    pricer: Pricer | None = None
    """One of our own, which takes the function's place in the tree."""
    shown: Callable[[Floats, Any], list[Any] | None] | None = None
    """Lists the copies' solutions for the result, given their totals and, if known, their table."""


class BlockRequest(Request):
    """A `Request`, with the decisions that the solution must obey."""

    decisions: Decisions


def takes_decisions(function: Callable[..., Any]) -> bool:
    return has_parameter(function, "decisions")


class UserBlock:
    """Calls a block's function, and checks each answer against the bounds and rows of `model`."""

    def __init__(self, block: int, function: UserFunction, model: LinearModel) -> None:
        self.block, self.function, self.model = block, function, model
        lower, upper = model.lower / function.copies, model.upper / function.copies
        self._one = model if function.copies == 1 else replace(model, lower=lower, upper=upper)

    @property
    def name(self) -> str:
        return self.function.name

    @property
    def columns(self) -> Ints:
        return self.function.columns

    def renumbered(self, block: int, columns: Ints) -> UserBlock:
        return UserBlock(block, self.function._replace(columns=columns), self.model)

    def __reduce__(self) -> tuple[type, tuple[int, UserFunction, LinearModel]]:
        return UserBlock, (self.block, self.function, self.model.detached())

    def solve(self, pricing: PricingRound, decisions: Decisions | None = None) -> None:
        name, columns, copies = self.function.name, self.function.columns, self.function.copies
        cost = pricing.cost[columns]
        request = BlockRequest(pricing.accuracy / copies, math.inf, max(pricing.time_left, 0.0))
        request.decisions = decisions or Decisions(self._one.lower, self._one.upper)
        answer = self._ask(cost.copy(), request, pricing.noise)
        charge(_VARIABLE_WORK * (len(columns) + 10))
        if not isinstance(answer, BlockAnswer):
            pricing.x[columns] = self._checked_solution(answer)
            pricing.solved[self.block] = True
            return

        if answer.solution is not None:
            pricing.x[columns] = self._checked_solution(answer.solution)
            pricing.solved[self.block] = True
        if answer.ray is not None:
            ray = checked_vector(f"the ray of {name}", answer.ray, len(columns))
            if not cost @ ray < 0:
                raise OracleError(f"the cost does not fall along the ray of {name}")
            pricing.rays.append((columns, ray))
        bound = -math.inf
        if answer.bound == math.inf and not pricing.solved[self.block]:
            raise Terminated(Status.INFEASIBLE, self._infeasibility)
        if answer.bound is not None and answer.bound != -math.inf:
            bound = copies * checked_number(f"the bound of {name}", answer.bound)
        for other in map(self._checked_solution, answer.others):
            self._check_bound(cost, other, bound)
            pricing.extras.append((self.block, other))
        x = pricing.x[columns]
        loss = float(cost @ x) - bound
        if pricing.solved[self.block]:
            self._check_bound(cost, x, bound)
            loss = max(loss, 0.0)
        pricing.loss[self.block] = loss

    def _ask(self, cost: Floats, request: Request, noise: Floats | None) -> Any:
        name, columns, solve, _, kind, *_ = self.function
        if kind == USER:
            return call_user(f"the function of {name}", solve, cost, request)
        return solve(cost, request, 0 * cost if noise is None else noise[columns])

    @property
    def _infeasibility(self) -> str:
        name = self.function.name
        if self.function.kind == USER:
            return f"The function of {name} found it infeasible."
        return f"No point satisfies the constraints in the block of {name}."

    def _check_bound(self, cost: Floats, x: Floats, bound: float) -> None:
        tolerance = SOLVER_TOL * float(abs(cost) @ abs(x) + abs(cost).max())
        if float(cost @ x) - bound < -tolerance:
            raise ContradictionError(
                f"the bound of {self.function.name}, {bound:g}, is above the cost of one of its "
                f"solutions, {cost @ x:g}"
            )

    def _checked_solution(self, returned: Any) -> Floats:
        what, model = f"the solution of {self.function.name}", self._one
        x = checked_vector(what, returned, len(model.cost))
        broken = model.broken_columns(x, SOLVER_TOL).nonzero()[0]
        if len(broken):
            column = int(broken[0])
            raise OracleError(
                f"{what} gives {model.column_name(column)} the value {x[column]:g}, "
                "which is outside its domain"
            )
        x = np.where(model.integer, x.round(), x)
        if len(model.row_lower) and (rows := model.broken_rows(x, 10 * SOLVER_TOL)).any():
            activity = model.matrix @ x
            miss = np.maximum(model.row_lower - activity, activity - model.row_upper)[rows].max()
            raise OracleError(
                f"{what} violates {model.describe_rows(rows.nonzero()[0])} by {miss:.3g}. "
                "Fixed variables count in a constraint even where they are not among the costs"
            )
        return x * self.function.copies

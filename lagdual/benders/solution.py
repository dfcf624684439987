"""The incumbent, extended from the first stage to all of a model's variables."""

import numpy as np

from lagdual.benders.cutting_planes import REPEATING
from lagdual.benders.problem import Subproblems
from lagdual.benders.recourse.diagonal import DiagonalRecourse
from lagdual.benders.recourse.linear import LinearRecourse
from lagdual.benders.solve import Outcome
from lagdual.benders.split import Decomposition
from lagdual.core.arrays import Floats
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Request
from lagdual.core.status import Status, Termination
from lagdual.model.linear import LinearModel


def complete_solution(
    model: LinearModel, decomposition: Decomposition, outcome: Outcome
) -> Floats | None:
    """The value of every variable, with NaN for those that a user's function has not given.

    What the run has not kept is solved once more. The outcome gets the cost of
    this solution, or loses its incumbent if an LP cannot be solved.
    """
    cost = outcome.cost
    if (x := cost.incumbent.x) is None:
        return None
    values = np.full(len(model.cost), np.nan)
    is_own = decomposition.first_columns < len(values)
    values[decomposition.first_columns[is_own]] = x[is_own]
    for number, members in enumerate(decomposition.own_columns):
        part = cost.problem.parts[number]
        own = [cost.best_solutions.get((number, member)) for member in range(len(members))]
        if part.family is not None and any(y is None for y in own):
            own = _solved_again(part, x)
        for member, (columns, y) in enumerate(zip(members, own, strict=True)):
            if y is not None:
                values[columns] = y[: len(columns)]
            elif part.family is not None:
                _withdraw(outcome, part.name(member))
                return None
    if cost.problem.is_linear:
        _agree_with(float(model.cost @ values) + model.constant, outcome)
    if len(unknown := np.flatnonzero(np.isnan(values))):
        more = f" and {len(unknown) - 1:,} more" * (len(unknown) > 1)
        outcome.notes.append(
            f"The solution has no value for {model.column_name(int(unknown[0]))}{more}: "
            "your function can give its variables as the `primal` of an `ld.Answer`."
        )
    return values


def _solved_again(part: Subproblems, x: Floats) -> list[Floats | None]:
    recourse, count = part.recourse(), len(part.weight)
    found: list[Floats | None] = []
    try:
        if isinstance(recourse, DiagonalRecourse):
            recourse.move(x)
            return [None] * count if recourse.solve(range(count), Request()) else recourse.primals
        assert isinstance(recourse, LinearRecourse)
        for solution in recourse.solutions(np.arange(count), x[part.linked], Request()):
            found.append(solution.y)
    except OracleError:
        pass
    return found + [None] * (count - len(found))


def _agree_with(objective: float, outcome: Outcome) -> None:
    """Correct the incumbent's cost, which came from cuts in which large terms may cancel."""
    incumbent, tolerance = outcome.cost.incumbent, outcome.cost.tolerance(objective)
    if abs(objective - incumbent.objective) <= 1e-9 * abs(objective):
        return
    reopens_gap = objective > max(incumbent.objective + 0.04 * tolerance, outcome.bound + tolerance)
    if reopens_gap and outcome.termination.status is Status.OPTIMAL:
        outcome.termination = REPEATING
    incumbent.objective, outcome.bound = objective, min(outcome.bound, objective)


def _withdraw(outcome: Outcome, name: str) -> None:
    cause = f"Rounding errors hide the solution of {name}."
    outcome.cost.incumbent.discard()
    if outcome.termination.status is Status.OPTIMAL:
        outcome.termination = Termination(Status.STALLED, cause)
    else:
        outcome.notes.append(cause)

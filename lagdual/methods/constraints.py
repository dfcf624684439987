"""A user's nonlinear constraints, as rows c(x) <= 0 with their subgradients."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.core.checks import call_user, checked_jacobian, checked_vector
from lagdual.core.errors import OracleError
from lagdual.core.oracle import Answer, ConstraintValues


class Constraint(NamedTuple):
    """`lower <= values <= upper`, where `evaluate(x)` gives the values and their subgradients."""

    name: str
    evaluate: Callable[[Floats], Any]
    lower: Floats
    upper: Floats


class _Sides(NamedTuple):
    """The rows of one constraint: `sign * (values[entry] - limit)`."""

    size: int
    entry: Ints
    sign: Floats
    limit: Floats


class Constraints:
    """How many values each constraint has shows only at the first call."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        self._sides: dict[int, _Sides] = {}

    def evaluate(self, point: Floats) -> ConstraintValues:
        rows = [self._rows(number, point) for number in range(len(self.constraints))]
        values, slopes = zip(*rows, strict=True)
        return ConstraintValues(np.concatenate(values), np.concatenate(slopes))

    def multipliers(self, by_row: Floats) -> list[Floats]:
        """For each constraint's values. One is negative where its lower limit binds."""
        found, first = [], 0
        for size, entry, sign, _ in self._sides.values():
            found.append(np.zeros(size))
            np.add.at(found[-1], entry, sign * by_row[first : first + len(entry)])
            first += len(entry)
        return found

    def name_of(self, row: int) -> str:
        ends = np.cumsum([len(sides.entry) for sides in self._sides.values()])
        return self.constraints[int(np.searchsorted(ends, row, "right"))].name

    def _rows(self, number: int, point: Floats) -> tuple[Floats, Floats]:
        name, evaluate, lower, upper = self.constraints[number]
        answer = call_user(name, evaluate, point.copy())
        if isinstance(answer, Answer) and answer.bound == answer.value and not answer.cuts:
            answer = answer.value, answer.subgradient
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise OracleError(
                f"{name} must return an exact (value, subgradient), not {answer!r:.60}"
            )
        if number not in self._sides:
            self._sides[number] = _sides(name, call_user(name, np.size, answer[0]), lower, upper)
        size, entry, sign, limit = self._sides[number]
        values = checked_vector(f"the value of {name}", answer[0], size)
        slopes = checked_jacobian(f"the subgradients of {name}", answer[1], size, len(point))
        return sign * (values[entry] - limit), sign[:, None] * slopes[entry]


def _sides(name: str, size: int, lower: Floats, upper: Floats) -> _Sides:
    if {len(lower), len(upper)} - {1, size}:
        raise OracleError(f"{name} has {size} values, but {max(len(lower), len(upper))} limits")
    limits = np.r_[np.broadcast_to(upper, size), np.broadcast_to(lower, size)]
    rows = np.flatnonzero(np.isfinite(limits))
    return _Sides(size, rows % max(size, 1), np.where(rows < size, 1.0, -1.0), limits[rows])

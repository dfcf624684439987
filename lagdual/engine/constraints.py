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


class Sides(NamedTuple):
    """A row for each finite limit of a constraint: `sign * (values[entry] - limit) <= 0`."""

    size: int
    entry: Ints
    sign: Floats
    limit: Floats

    @classmethod
    def of(cls, lower: Floats, upper: Floats) -> Sides:
        size, limits = len(lower), np.r_[upper, lower]
        rows = np.flatnonzero(np.isfinite(limits))
        return cls(size, rows % max(size, 1), np.where(rows < size, 1.0, -1.0), limits[rows])

    @staticmethod
    def split(constraints: Sequence[Sides], by_row: Floats) -> list[Floats]:
        """Each constraint's multipliers, from those by row. A lower limit's is negative."""
        found, first = [], 0
        for size, entry, sign, _ in constraints:
            found.append(np.zeros(size))
            np.add.at(found[-1], entry, sign * by_row[first : first + len(entry)])
            first += len(entry)
        return found


class Constraints:
    """The nonlinear constraints as one oracle. Their sizes are learnt at the first call."""

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        self.sides: list[Sides] = []

    def evaluate(self, point: Floats) -> ConstraintValues:
        rows = [self._rows(number, point) for number in range(len(self.constraints))]
        values, slopes = zip(*rows, strict=True)
        return ConstraintValues(np.concatenate(values), np.concatenate(slopes))

    def name_of(self, row: int) -> str:
        ends = np.cumsum([len(sides.entry) for sides in self.sides])
        return self.constraints[int(np.searchsorted(ends, row, "right"))].name

    def _rows(self, number: int, point: Floats) -> tuple[Floats, Floats]:
        """One constraint's rows c(x), and their subgradients."""
        name, evaluate, lower, upper = self.constraints[number]
        answer = call_user(name, evaluate, point.copy())
        if isinstance(answer, Answer) and answer.bound == answer.value and not answer.cuts:
            answer = answer.value, answer.subgradient
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise OracleError(
                f"{name} must return an exact (value, subgradient), not {answer!r:.60}"
            )
        if number == len(self.sides):
            size, limits = call_user(name, np.size, answer[0]), len(lower)
            if limits not in (1, size):
                raise OracleError(f"{name} has {size} values, but {limits} limits")
            self.sides.append(Sides.of(np.resize(lower, size), np.resize(upper, size)))
        size, entry, sign, limit = self.sides[number]
        values = checked_vector(f"the value of {name}", answer[0], size)
        slopes = checked_jacobian(f"the subgradients of {name}", answer[1], size, len(point))
        return sign * (values[entry] - limit), sign[:, None] * slopes[entry]

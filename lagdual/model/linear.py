"""A mixed-integer linear model as arrays."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Flags, Floats, Ints, locate, segment_of, sums_by
from lagdual.core.budget import charge
from lagdual.core.errors import InputError

INFINITE = 1e20
"""Limits this large mean "none", as they do to every solver."""
FEASIBILITY_TOL = 1e-9
SOLVER_TOL = 1e-6
"""The violation that a solver's own tolerances may leave in a solution."""
SOLUTION_SIZE = 1e3
"""In a reported solution, a value's tolerance grows with its size only up to this size."""
ROUNDING = 1e-14
"""The rounding error of a sum, as a fraction of the sum of its terms' sizes."""
_PART_WORK, _ENTRY_WORK = 2e-4, 3e-8


@dataclass(frozen=True)
class LinearModel:
    """Minimize `cost @ x + constant` with `row_lower <= matrix @ x <= row_upper` and x in bounds.

    A model that its author maximizes is stored negated, with `sign` -1.
    """

    cost: Floats
    matrix: sp.csr_array
    row_lower: Floats
    row_upper: Floats
    lower: Floats
    upper: Floats
    integer: Flags
    constant: float = 0.0
    sign: float = 1.0
    row_name: Callable[[int], str] = "row {}".format
    column_name: Callable[[int], str] = "x[{}]".format

    @classmethod
    def empty(cls, sign: float) -> LinearModel:
        """A placeholder for a model that was not read before the time limit."""
        none = np.zeros(0)
        return cls(none, sp.csr_array((0, 0)), none, none, none, none, none > 0, sign=sign)

    @property
    def sense(self) -> Literal["min", "max"]:
        return "min" if self.sign > 0 else "max"

    @cached_property
    def entry_row(self) -> Ints:
        """The row of each stored coefficient."""
        return segment_of(self.matrix.indptr)

    @cached_property
    def coefficient_range(self) -> tuple[Floats, Floats]:
        """Each row's smallest and largest absolute coefficient; 1 for an empty row."""
        starts = self.matrix.indptr
        filled = np.flatnonzero(np.diff(starts))
        smallest, largest = np.ones((2, len(self.row_lower)))
        if len(filled):
            sizes = np.abs(self.matrix.data)
            smallest[filled] = np.minimum.reduceat(sizes, starts[filled])
            largest[filled] = np.maximum.reduceat(sizes, starts[filled])
        return smallest, largest

    @cached_property
    def typical_cost(self) -> float:
        sizes = np.abs(self.cost[self.cost != 0])
        return float(np.median(sizes)) if len(sizes) else 1.0

    @cached_property
    def cost_floor(self) -> float:
        """The floor of relative errors near a zero objective: a typical cost, not a penalty."""
        smallest = np.abs(self.cost[self.cost != 0]).min(initial=self.typical_cost)
        return float(np.clip(10 * smallest, 1e-6 * self.typical_cost, self.typical_cost))

    @cached_property
    def has_integral_objective(self) -> bool:
        numbers = np.append(self.cost, self.constant)
        return bool((numbers == numbers.round()).all() and self.integer[self.cost != 0].all())

    @cached_property
    def absolute_matrix(self) -> sp.csr_array:
        return abs(self.matrix)

    @cached_property
    def may_lower(self) -> Flags:
        """By column: whether lowering it can violate no row."""
        row = self.entry_row
        limit = np.where(self.matrix.data > 0, self.row_lower[row], self.row_upper[row])
        return sums_by(self.matrix.indices, np.isfinite(limit), len(self.cost)) == 0

    def check_numbers(self, objective: str) -> None:
        """Refuse NaN and misplaced infinities, naming where they are."""
        row, column, entries = self.row_name, self.column_name, self.matrix.data
        bad_limits = ~((self.row_lower < np.inf) & (self.row_upper > -np.inf))
        bad_bounds = ~((self.lower < np.inf) & (self.upper > -np.inf))
        for wrong, describe in (
            (~np.isfinite(self.cost), lambda j: f"{objective} has a cost for {column(j)}"),
            (~np.isfinite(entries), lambda k: f"{row(int(self.entry_row[k]))} has a coefficient"),
            (bad_limits, lambda i: f"{row(i)} has a limit"),
            (bad_bounds, lambda j: f"{column(j)} has a bound"),
        ):
            if wrong.any():
                raise InputError(f"{describe(int(wrong.argmax()))} that is not a finite number")

    def part(self, rows: Ints, columns: Ints | None = None) -> LinearModel:
        """The submodel of these rows and columns.

        The other columns must be fixed. Their terms move into the rows' limits.
        """
        picked = self.matrix[rows]
        charge(_PART_WORK + _ENTRY_WORK * picked.nnz)
        model = replace(
            self,
            matrix=picked,
            row_lower=self.row_lower[rows],
            row_upper=self.row_upper[rows],
            row_name=lambda row: self.row_name(int(rows[row])),
        )
        if columns is None:
            return model
        # SciPy's column indexing is linear in the full width, so quadratic over all the blocks.
        position, inside = locate(picked.indices, columns)
        row_lower, row_upper = model.limits_without(~inside)
        entries = picked.data[inside], (model.entry_row[inside], position[inside])
        return replace(
            model,
            cost=self.cost[columns],
            matrix=sp.csr_array(entries, shape=(len(rows), len(columns))),
            row_lower=row_lower,
            row_upper=row_upper,
            lower=self.lower[columns],
            upper=self.upper[columns],
            integer=self.integer[columns],
            constant=0.0,
            column_name=lambda column: self.column_name(int(columns[column])),
        )

    def limits_without(self, entries: Flags) -> tuple[Floats, Floats]:
        """The rows' limits once these entries, whose columns are fixed, have moved into them."""
        row, count = self.entry_row[entries], len(self.row_lower)
        fixed = self.matrix.data[entries] * self.lower[self.matrix.indices[entries]]
        shift = np.bincount(row, fixed, count)
        # Moving a big-M term rounds the limit. The shorter row hides that, so it is widened.
        margin = ROUNDING * np.bincount(row, np.abs(fixed), count)
        margin *= margin > 0.1 * FEASIBILITY_TOL * self.coefficient_range[0]
        return self.row_lower - shift - margin, self.row_upper - shift + margin

    def with_rows(
        self, rows: sp.csr_array, lower: Floats, upper: Floats, label: str = "a cut"
    ) -> LinearModel:
        """The model with these rows after its own. Messages call each of them `label`."""
        height, name = len(self.row_lower), self.row_name
        return replace(
            self,
            matrix=sp.csr_array(sp.vstack([self.matrix, rows], format="csr")),
            row_lower=np.append(self.row_lower, lower),
            row_upper=np.append(self.row_upper, upper),
            row_name=lambda row: name(row) if row < height else label,
        )

    def padded(self, height: int, width: int) -> LinearModel:
        """The model grown to this shape by free rows, and by columns fixed at zero."""
        rows, columns = height - len(self.row_lower), width - len(self.cost)
        if not (rows or columns):
            return self
        matrix, zeros = self.matrix.copy(), np.zeros(columns)
        matrix.resize(height, width)
        return replace(
            self,
            cost=np.r_[self.cost, zeros],
            matrix=matrix,
            row_lower=np.r_[self.row_lower, np.full(rows, -np.inf)],
            row_upper=np.r_[self.row_upper, np.full(rows, np.inf)],
            lower=np.r_[self.lower, zeros],
            upper=np.r_[self.upper, zeros],
            integer=np.r_[self.integer, zeros > 0],
            row_name=lambda i: self.row_name(i) if i < height - rows else f"row {i}",
            column_name=lambda j: self.column_name(j) if j < width - columns else f"column {j}",
        )

    def detached(self) -> LinearModel:
        """The model with its names in lists, so that it pickles without its source."""
        rows, columns = map(range, self.matrix.shape)
        names = list(map(self.row_name, rows)), list(map(self.column_name, columns))
        return replace(self, row_name=names[0].__getitem__, column_name=names[1].__getitem__)

    def broken_rows(
        self, x: Floats, tol: float = FEASIBILITY_TOL, largest: float = math.inf
    ) -> Flags:
        """Flag the rows that x violates. x may be a table with a point in each column.

        A continuous value may be off by `tol` times its size, or times `largest` if that is less.
        Integers are exact: a big-M excuses only its rounding, and a row of integers has no `tol`.
        """
        points = x.reshape(len(x), math.prod(x.shape[1:]))
        activity = self.matrix @ points
        miss = np.maximum(self.row_lower[:, None] - activity, activity - self.row_upper[:, None])
        if (miss > 0).any():
            miss -= self._allowance(points, tol, largest)
        return (miss > 0).reshape(len(miss), *x.shape[1:])

    def _allowance(self, points: Floats, tol: float, largest: float) -> Floats:
        """The violation that `broken_rows` accepts, by row and point."""
        size, sizes = np.abs(points), self.absolute_matrix
        is_exact = (self.integer | (self.lower == self.upper))[:, None] & (points == points.round())
        error = tol * size.clip(max=largest) + 1e-13 * size
        error = sizes @ np.where(self.integer[:, None] | is_exact, ROUNDING * size, error)
        # Integers add up exactly below 2⁵³, so a miss of 1 is real however large they are.
        rounding = np.where(error < ROUNDING * 2.0**52, error.clip(max=0.25), error)
        return np.where(
            sizes @ ~is_exact > 0,
            error + tol * self.coefficient_range[0][:, None],
            rounding + self.integer_row_tolerance[:, None],
        )

    @cached_property
    def integer_row_tolerance(self) -> Floats:
        """The violation allowed in a row of integers, so that 3 × 0.3333333333 counts as 1."""
        return FEASIBILITY_TOL * self.coefficient_range[0].clip(max=1.0)

    def as_solution(self, x: Floats, tol: float) -> Floats | None:
        """x within its bounds and with exact integers, if it then satisfies every row."""
        if self.broken_columns(x, SOLVER_TOL).any():
            return None
        x = np.where(self.integer, x.round(), x.clip(self.lower, self.upper)) + 0.0
        return None if self.broken_rows(x, tol, SOLUTION_SIZE).any() else x

    def broken_columns(self, x: Floats, tol: float = FEASIBILITY_TOL) -> Flags:
        """The columns whose value is out of bounds, or fractional where it must be an integer."""
        slack = np.where(self.integer, FEASIBILITY_TOL, tol * (1 + np.abs(x)))
        rounded = np.where(self.integer, np.round(x), x)
        is_outside = (rounded < self.lower - slack) | (rounded > self.upper + slack)
        return is_outside | (np.abs(x - rounded) > tol)

    def is_ray(self, direction: Floats) -> bool:
        """Whether a direction is in this cone, to a tolerance relative to each row's own terms."""
        cleaned = direction * (np.abs(direction) > 1e-12 * np.abs(direction).max(initial=0.0))
        for each in direction, cleaned:
            activity = self.matrix @ each
            miss = np.maximum(self.row_lower - activity, activity - self.row_upper)
            if (miss <= 1e-7 * (self.absolute_matrix @ np.abs(each))).all():
                return True
        return False

    def describe_rows(self, rows: Ints | None = None) -> str:
        """The names of the first few of these rows, or of all."""
        if rows is None:
            rows = np.arange(len(self.row_lower))
        names = ", ".join(self.row_name(int(row)) for row in rows[:8])
        return names if len(rows) <= 8 else f"{names} and {len(rows) - 8} more"


def open_limits(lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    """The limits, with those that mean "none" made infinite."""
    return np.where(lower <= -INFINITE, -np.inf, lower), np.where(upper >= INFINITE, np.inf, upper)


def with_unit_rows(model: LinearModel) -> LinearModel:
    """The same set, with each row's largest coefficient of size 1."""
    scale = 1 / model.coefficient_range[1]
    return replace(
        model,
        matrix=sp.csr_array(model.matrix.multiply(scale[:, None])),
        row_lower=model.row_lower * scale,
        row_upper=model.row_upper * scale,
    )


def recession_cone(model: LinearModel) -> LinearModel:
    """The model's recession cone (its unbounded directions), cut off by the unit box."""
    return replace(
        model,
        row_lower=np.where(np.isinf(model.row_lower), -np.inf, 0.0),
        row_upper=np.where(np.isinf(model.row_upper), np.inf, 0.0),
        lower=np.where(np.isinf(model.lower), -1.0, 0.0),
        upper=np.where(np.isinf(model.upper), 1.0, 0.0),
    )


def without_huge_bounds(model: LinearModel, of_integers: bool = True) -> LinearModel | None:
    """The model without bounds such as 1e9 that stand for "none", if it has any.

    Solutions out there give cuts so steep that the others drown in their rounding. Dropping bounds
    is a relaxation, so the dual's bound stays true; but a solution must be checked against them.
    """
    limits = np.abs(np.append(model.row_lower, model.row_upper))
    huge = max(1e8, 1e3 * limits[np.isfinite(limits)].max(initial=0.0))
    free = (model.lower < model.upper) & (of_integers | ~model.integer)
    lower = np.where(free & (model.lower <= -huge), -np.inf, model.lower)
    upper = np.where(free & (model.upper >= huge), np.inf, model.upper)
    same = np.array_equal(lower, model.lower) and np.array_equal(upper, model.upper)
    return None if same else replace(model, lower=lower, upper=upper)

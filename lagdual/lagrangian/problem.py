"""`Problem`: costs, coupling rows and one function for each block, with no modelling language."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lagdual.blocks.user import BlockAnswer, UserFunction
from lagdual.core.arrays import Floats, Ints
from lagdual.core.checks import checked_vector, sign_of
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.options import entry_point
from lagdual.core.oracle import Request, takes_request
from lagdual.core.run import Run
from lagdual.frontends.scipy_input import read_bounds, read_linear_constraints
from lagdual.frontends.source import Rows, Vocabulary
from lagdual.lagrangian.solvable import Solvable
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.linear import LinearModel


@dataclass(frozen=True)
class Block:
    """Some columns, and the function that solves for them.

    `solve(costs)` gets one cost for each of `columns`, and returns the values that minimize the
    total, or a `BlockAnswer`. It minimizes even if the problem's sense is "max".
    """

    columns: ArrayLike | range | slice
    solve: Callable[..., Any]


class Problem(Solvable):
    """Optimize `cost @ x` subject to linear constraints, which are relaxed, and to the blocks.

    Args:
        cost: One coefficient for each variable.
        constraints: A `scipy.optimize.LinearConstraint`, dense or sparse, or a list of them.
        blocks: The blocks. No variable may be in two.
        sense: "min" or "max".
        bounds: A `scipy.optimize.Bounds`. It is needed if some variables are in no block: those
            are continuous, and limited by it alone.
    """

    @entry_point()
    def __init__(
        self,
        cost: ArrayLike,
        constraints: Any,
        blocks: Sequence[Block],
        *,
        sense: Literal["min", "max"] = "min",
        bounds: Any = None,
    ) -> None:
        sign = sign_of(sense)
        width = np.size(cost)
        matrix, row_lower, row_upper = read_linear_constraints(constraints, width)
        model = LinearModel(
            sign * checked_vector("cost", cost, width, InputError) + 0.0,
            matrix,
            row_lower,
            row_upper,
            *read_bounds(bounds, width),
            integer=np.zeros(width, bool),
            sign=sign,
        )
        owner = np.full(width, -1)
        claimed = [_claim(block, number, owner) for number, block in enumerate(blocks)]
        if bounds is None and (owner < 0).any():
            raise InputError(f"column {(owner < 0).argmax()} is in no block, so it needs `bounds`")
        functions = [
            _function(block.solve, number, columns)
            for number, (block, columns) in enumerate(zip(blocks, claimed, strict=True))
        ]
        relaxed = np.ones(len(row_lower), bool)
        self._problem = RelaxedModel(model, relaxed, functions, describes_blocks=not functions)

    def _read(self, run: Run, checkpoint: Any = None) -> tuple[RelaxedModel, Vocabulary]:
        rows, width = self._problem.model.matrix.shape
        return self._problem, _ArrayVocabulary(width, rows)


def _claim(block: Block, number: int, owner: Ints) -> Ints:
    """Check a block's columns, and mark them as taken."""
    if not (isinstance(block, Block) and callable(block.solve)):
        raise InputError(f"block {number} must be a Block(columns, solve), not {block!r:.60}")
    try:
        chosen = block.columns if isinstance(block.columns, slice) else np.ravel(block.columns)
        if isinstance(chosen, slice):
            columns = np.array(range(len(owner))[chosen], np.int64)
        else:
            columns = np.flatnonzero(chosen) if chosen.dtype == bool else chosen
        before = owner[columns]
    except IndexError as error:
        raise InputError(f"the columns of block {number} do not fit: {error}") from error
    columns = columns % max(len(owner), 1)
    if not len(columns) or len(np.unique(columns)) < len(columns):
        raise InputError(f"block {number} must list one or more columns, each once")
    if (before >= 0).any():
        shared = int((before >= 0).argmax())
        raise InputError(f"column {columns[shared]} is in blocks {before[shared]} and {number}")
    owner[columns] = number
    return columns


def _function(solve: Callable[..., Any], number: int, columns: Ints) -> UserFunction:
    """Wrap the user's function, which has its own order of columns, for the sorted order."""
    order, name = np.argsort(columns), f"block {number}"
    rank = np.argsort(order)
    controllable = takes_request(solve)

    def in_order(values: Any) -> Any:
        # Anything of another shape goes on as it is, to be refused with its cause.
        return np.asarray(values)[order] if np.shape(values) == order.shape else values

    def on_sorted(cost: Floats, request: Request) -> Any:
        answer = solve(cost[rank], **({"request": request} if controllable else {}))
        if isinstance(answer, BlockAnswer):
            solution, ray, *others = map(in_order, (answer.solution, answer.ray, *answer.others))
            return replace(answer, solution=solution, ray=ray, others=others)
        return in_order(answer)

    return UserFunction(name, columns[order], on_sorted, controllable)


@dataclass(frozen=True)
class _ArrayVocabulary:
    """The `Vocabulary` of a `Problem`, whose user gives and gets plain arrays."""

    width: int
    rows: int

    def by_row(self, multipliers: Floats) -> Floats:
        return multipliers

    def by_column(self, x: Floats) -> Floats:
        return x

    def variables(self, columns: Ints) -> Ints:
        return columns.copy()

    def load(self, x: Floats) -> None:
        raise LagdualError("a Problem has no model to load into: read `result.solution`")

    def same_columns(self, other: Vocabulary) -> bool:
        return isinstance(other, _ArrayVocabulary) and other.width == self.width

    def read_rows(self, constraints: Any) -> Rows:
        if not hasattr(constraints, "A") and isinstance(constraints, Iterable):
            constraints = list(constraints)
        matrix, lower, upper = read_linear_constraints(constraints, self.width)
        originals = [(matrix, lower, upper, row) for row in range(len(lower))]
        return Rows(matrix, lower, upper, originals)

    def added_name(self, number: int) -> str:
        return f"row {self.rows + number}"

    def with_rows(self, originals: list[Any]) -> tuple[Vocabulary, Any]:
        from scipy.optimize import LinearConstraint

        rows = [sp.csr_array((0, self.width)), *(matrix[[row]] for matrix, *_, row in originals)]
        limits = [(lower[row], upper[row]) for _, lower, upper, row in originals]
        return self, LinearConstraint(sp.vstack(rows).tocsr(), *np.reshape(limits, (-1, 2)).T)

"""`Problem`: costs, coupling rows and one function for each block, with no modelling language."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Literal

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike

from lagdual.blocks.restricted import Decisions
from lagdual.blocks.user import BlockAnswer, BlockRequest, UserFunction, takes_decisions
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.checks import checked_vector, sign_of
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.options import entry_point
from lagdual.core.oracle import takes_request
from lagdual.core.run import Limits, Run
from lagdual.frontends.scipy_input import read_bounds, read_linear_constraints
from lagdual.frontends.source import Rows, Vocabulary
from lagdual.lagrangian.paths import Paths
from lagdual.lagrangian.solvable import Solvable
from lagdual.lagrangian.task import RelaxedModel
from lagdual.model.linear import LinearModel


@dataclass(frozen=True)
class Block:
    """Some columns, and the function that solves for them.

    `solve(costs)` gets one cost for each of `columns`, and returns the values that minimize the
    total, or a `BlockAnswer`. It minimizes even if the problem's sense is "max".

    With `copies`, the columns hold the totals of so many identical blocks, and `solve` solves one.
    """

    columns: ArrayLike | range | slice
    solve: Callable[..., Any]
    _: KW_ONLY
    copies: int = 1


class Problem(Solvable):
    """Optimize `cost @ x` subject to linear constraints, which are relaxed, and to the blocks.

    Args:
        cost: One coefficient for each variable.
        constraints: A `scipy.optimize.LinearConstraint`, dense or sparse, or a list of them.
        blocks: The blocks. No variable may be in two.
        sense: "min" or "max".
        bounds: A `scipy.optimize.Bounds`. It is needed if some variables are in no block: those
            are limited by it alone. In a block with copies, it limits each copy.
        integrality: For each variable or for all, whether it is an integer. `branch` needs it.
    """

    @entry_point()
    def __init__(
        self,
        cost: ArrayLike,
        constraints: Any,
        blocks: Sequence[Block | Paths],
        *,
        sense: Literal["min", "max"] = "min",
        bounds: Any = None,
        integrality: ArrayLike | None = None,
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
            integer=_integers(integrality, width),
            sign=sign,
        )
        owner = np.full(width, -1)
        claimed = [_claim(block, number, owner) for number, block in enumerate(blocks)]
        if bounds is None and (owner < 0).any():
            raise InputError(f"column {(owner < 0).argmax()} is in no block, so it needs `bounds`")
        self._model, self._blocks = model, [*zip(blocks, claimed, strict=True)]
        self._read(Run(Limits()))

    def _read(
        self, run: Run, checkpoint: Any = None, may_reorder: bool = False
    ) -> tuple[RelaxedModel, Vocabulary]:
        model, functions = self._model, []
        lower, upper, integer = model.lower.copy(), model.upper.copy(), model.integer.copy()
        for number, (block, columns) in enumerate(self._blocks):
            if isinstance(block, Paths):  # Each run has its own, since it learns as it goes.
                function, most = block._function(f"block {number}", columns)
                if (lower[columns] > 0).any() or (
                    (upper[columns] > 0) & (upper[columns] < most)
                ).any():
                    raise InputError(f"the bounds may only forbid edges of block {number}")
                lower[columns], integer[columns] = 0.0, True
                upper[columns] = np.minimum(upper[columns], most)
            else:
                function = _function(block, number, columns)
            lower[columns], upper[columns] = (b[columns] * block.copies for b in (lower, upper))
            functions.append(function)
        model = replace(model, lower=lower, upper=upper, integer=integer)
        relaxed = np.ones(len(model.row_lower), bool)
        problem = RelaxedModel(model, relaxed, functions, describes_blocks=not functions)
        return problem, _ArrayVocabulary(len(lower), len(relaxed))


def _integers(integrality: ArrayLike | None, width: int) -> Flags:
    given = np.asarray(False if integrality is None else integrality)
    if given.shape not in ((), (width,)) or not np.isin(given, (0, 1)).all():
        raise InputError(
            f"integrality must be 0 or 1, for all variables or for each of the {width}"
        )
    return np.broadcast_to(given == 1, width).copy()


def _claim(block: Block | Paths, number: int, owner: Ints) -> Ints:
    """Check a block's columns, and mark them as taken."""
    if not (isinstance(block, Paths) or (isinstance(block, Block) and callable(block.solve))):
        raise InputError(f"block {number} must be a Block(columns, solve), not {block!r:.60}")
    if not (isinstance(block.copies, int | np.integer) and block.copies >= 1):
        raise InputError(f"block {number} needs a whole number of copies, not {block.copies!r}")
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


def _function(block: Block, number: int, columns: Ints) -> UserFunction:
    """Wrap the user's function, which has its own order of columns, for the sorted order."""
    order, name = np.argsort(columns), f"block {number}"
    rank = np.argsort(order)
    controllable, decides = takes_request(block.solve), takes_decisions(block.solve)

    def in_order(values: Any) -> Any:
        # Anything of another shape goes on as it is, to be refused with its cause.
        return np.asarray(values)[order] if np.shape(values) == order.shape else values

    def on_sorted(cost: Floats, request: BlockRequest) -> Any:
        keywords: dict[str, Any] = {"request": request} if controllable else {}
        if decides:
            own = request.decisions
            together, apart = (
                tuple((int(order[a]), int(order[b])) for a, b in pairs)
                for pairs in (own.together, own.apart)
            )
            keywords["decisions"] = Decisions(own.lower[rank], own.upper[rank], together, apart)
        answer = block.solve(cost[rank], **keywords)
        if isinstance(answer, BlockAnswer):
            solution, ray, *others = map(in_order, (answer.solution, answer.ray, *answer.others))
            return replace(answer, solution=solution, ray=ray, others=others)
        return in_order(answer)

    def shown(totals: Floats, copies: sp.csr_array | None) -> list[Floats] | None:
        if copies is None and block.copies > 1:
            return None
        return [x[rank] for x in ([totals] if copies is None else copies.toarray()) if x.any()]

    function = UserFunction(name, columns[order], on_sorted, controllable, copies=int(block.copies))
    return function._replace(takes_decisions=decides, shown=shown)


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

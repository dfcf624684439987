"""What a front end provides: arrays and names in, and values out in the user's own terms."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import scipy.sparse as sp

from lagdual.blocks.user import UserFunction
from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.model.linear import LinearModel
from lagdual.model.squares import Squares


class Rows(NamedTuple):
    """Linear constraints, and for each the user's own form of it."""

    matrix: sp.csr_array
    lower: Floats
    upper: Floats
    originals: list[Any]


class Vocabulary(Protocol):
    """Translates between arrays and the user's own rows and columns: names, or components."""

    def by_row(self, multipliers: Floats) -> Any: ...

    def by_column(self, x: Floats) -> Any: ...

    def variables(self, columns: Ints) -> Any: ...

    def load(self, x: Floats) -> None: ...

    def same_columns(self, other: Vocabulary) -> bool: ...

    def read_rows(self, constraints: Any) -> Rows:
        """Convert the constraints that a separator has returned to arrays."""

    def added_name(self, number: int) -> str: ...

    def with_rows(self, originals: list[Any]) -> tuple[Vocabulary, Any]:
        """The vocabulary once these rows are added, and the rows as the user gets them."""


@dataclass(frozen=True)
class SplitModel:
    """A model, the linking rows to relax, and the blocks that the user solves."""

    model: LinearModel
    relaxed: Flags
    functions: Sequence[UserFunction] = ()
    describes_blocks: bool = True
    """False if only the user's functions know their blocks, so the model is no LP relaxation."""
    width: int | None = None
    """The number of the user's columns. Later ones, such as copies, are internal."""
    completed: Callable[[Floats], Floats | None] | None = None
    """Turns the aggregate x̄ into a point that satisfies the nonlinear rows, or returns None."""
    squares: Squares | None = None
    """The quadratic costs, if the last columns stand for such."""

    @classmethod
    def of(cls, model: LinearModel, relaxed: Flags, squares: Squares | None) -> Self:
        """For a model whose blocks all go to the built-in solvers."""
        if squares is None:
            return cls(model, relaxed)
        width = len(model.cost) - len(squares.columns)
        return cls(model, relaxed, width=width, completed=squares.lifted, squares=squares)


class FullModel(NamedTuple):
    """A model of which nothing is relaxed yet."""

    model: LinearModel
    vocabulary: Callable[[Flags], Vocabulary]
    """Makes the vocabulary, once the rows to relax are chosen."""
    squares: Squares | None = None


class ModelSource(Protocol):
    """A model in a modelling library or a file. It is read anew for each solve."""

    notes: tuple[str, ...]
    """What was assumed in reading it."""

    @property
    def sign(self) -> float:
        """1 if the model is minimized, and -1 if it is maximized."""

    def check(self, selection: list[Any]) -> None:
        """Refuse constraints that the model does not have."""

    def relaxed(self, selection: list[Any]) -> tuple[SplitModel, Vocabulary]:
        """The model with the selected constraints relaxed."""

    def full_model(self) -> FullModel:
        """The model with nothing relaxed, for lagdual to choose the linking constraints."""

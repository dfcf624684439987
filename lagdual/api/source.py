"""Where a relaxation's model comes from: Pyomo, or a file."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

from lagdual.api.result import Vocabulary
from lagdual.core.arrays import Flags
from lagdual.linear.model import LinearModel
from lagdual.relaxation.task import RelaxedModel


class WholeModel(NamedTuple):
    """A model of which nothing is relaxed yet."""

    model: LinearModel
    vocabulary: Callable[[Flags], Vocabulary]
    """Given the rows to relax."""


class Source(Protocol):
    notes: tuple[str, ...]
    """What was assumed in reading it."""

    def check(self, selection: list[Any]) -> None:
        """Refuse constraints that the model does not have."""

    def relaxed(self, selection: list[Any]) -> tuple[RelaxedModel, Vocabulary]: ...

    def whole(self) -> WholeModel: ...

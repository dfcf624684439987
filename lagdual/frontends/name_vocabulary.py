"""A `Vocabulary` of plain names, for a model file or a pickled result."""

from dataclasses import dataclass
from typing import Any

from lagdual.core.arrays import Floats, Ints
from lagdual.core.errors import InputError, LagdualError
from lagdual.core.named_values import NamedValues
from lagdual.frontends.source import Rows, Vocabulary


@dataclass(frozen=True)
class NameVocabulary:
    rows: list[str]
    columns: list[str]
    origin: str = "a file"

    def by_row(self, multipliers: Floats) -> dict[str, float]:
        return NamedValues.of(self.rows, multipliers)

    def by_column(self, x: Floats) -> dict[str, float]:
        return NamedValues.of(self.columns, x)

    def variables(self, columns: Ints) -> list[str]:
        return [self.columns[column] for column in columns]

    def load(self, x: Floats) -> None:
        raise LagdualError(f"{self.origin} has no model to load into: read `result.solution`")

    def same_columns(self, other: Vocabulary) -> bool:
        return isinstance(other, NameVocabulary) and other.columns == self.columns

    def read_rows(self, constraints: Any) -> Rows:
        raise InputError("only a Pyomo model or a Problem can be given further constraints")

    def added_name(self, number: int) -> str:
        return f"added[{number + 1}]"

    def with_rows(self, originals: list[Any]) -> tuple[Vocabulary, Any]:
        return self, originals

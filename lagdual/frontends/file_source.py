"""An MPS or LP file as the source of a relaxation. Its rows and columns go by their names."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.core.errors import InputError, LagdualError
from lagdual.files.model_file import read_model_file
from lagdual.files.names import select_names
from lagdual.frontends.source import Rows, SplitModel, Vocabulary, WholeModel
from lagdual.model.row_families import by_name


class FileSource:
    def __init__(self, path: Path, sense: str | None) -> None:
        self._named = read_model_file(path, sense)
        self.notes = self._named.notes

    def check(self, selection: list[Any]) -> None:
        self._selected(selection)

    def relaxed(self, selection: list[Any]) -> tuple[SplitModel, Vocabulary]:
        relaxed = self._selected(selection)
        return SplitModel(self._named.model, relaxed), self._vocabulary(relaxed)

    def whole(self) -> WholeModel:
        return WholeModel(self._named.model, self._vocabulary)

    def _vocabulary(self, relaxed: Flags) -> Vocabulary:
        rows = [self._named.rows[row] for row in np.flatnonzero(relaxed)]
        return _NameVocabulary(rows, self._named.columns)

    def _selected(self, selection: list[Any]) -> Flags:
        return select_names(
            self._named.rows, selection, "constraint", lambda: by_name(self._named.model).names
        )


@dataclass(frozen=True)
class _NameVocabulary:
    rows: list[str]
    columns: list[str]

    def by_row(self, multipliers: Floats) -> dict[str, float]:
        return dict(zip(self.rows, multipliers.tolist(), strict=True))

    def by_column(self, x: Floats) -> dict[str, float]:
        return dict(zip(self.columns, x.tolist(), strict=True))

    def variables(self, columns: Ints) -> list[str]:
        return [self.columns[column] for column in columns]

    def load(self, x: Floats) -> None:
        raise LagdualError("a file has no model to load into: read `result.solution`")

    def same_columns(self, other: Vocabulary) -> bool:
        return isinstance(other, _NameVocabulary) and other.columns == self.columns

    def read_rows(self, constraints: Any) -> Rows:
        raise InputError("only a Pyomo model or a Problem can be given further constraints")

    def added_name(self, number: int) -> str:
        return f"added[{number + 1}]"

    def with_rows(self, originals: list[Any]) -> tuple[Vocabulary, Any]:
        return self, originals

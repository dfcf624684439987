"""An MPS or LP file as the source of a relaxation. Its rows and columns go by their names."""

from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.arrays import Flags
from lagdual.files.model_file import read_model_file
from lagdual.files.names import select_names
from lagdual.frontends.name_vocabulary import NameVocabulary
from lagdual.frontends.source import FullModel, SplitModel, Vocabulary
from lagdual.model.row_families import by_name


class FileSource:
    """The `ModelSource` of a file, which is read once."""

    def __init__(self, path: Path, sense: str | None) -> None:
        self._named = read_model_file(path, sense)
        self.notes, self.sign = self._named.notes, self._named.model.sign

    def check(self, selection: list[Any]) -> None:
        self._selected(selection)

    def relaxed(self, selection: list[Any]) -> tuple[SplitModel, Vocabulary]:
        relaxed = self._selected(selection)
        return SplitModel(self._named.model, relaxed), self._vocabulary(relaxed)

    def full_model(self) -> FullModel:
        return FullModel(self._named.model, self._vocabulary)

    def _vocabulary(self, relaxed: Flags) -> Vocabulary:
        rows = [self._named.rows[row] for row in np.flatnonzero(relaxed)]
        return NameVocabulary(rows, self._named.columns)

    def _selected(self, selection: list[Any]) -> Flags:
        return select_names(
            self._named.rows, selection, "constraint", lambda: by_name(self._named.model).names
        )

"""What every result can do: print itself, and become a picture, a page or a table."""

import copy
import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np

from lagdual.core.errors import InputError
from lagdual.files.pickling import pickled, unpickled
from lagdual.files.saved_result import write_atomically
from lagdual.files.value_table import Values, as_csv
from lagdual.report.canvas import save_figure
from lagdual.report.convergence import draw_convergence
from lagdual.report.page import Section, notebook_cell, report_page
from lagdual.report.summary import Summary


class Presentable(ABC):
    def plot(
        self,
        path: str | os.PathLike[str] | None = None,
        measure: Literal["calls", "seconds"] = "seconds",
    ) -> Any:
        """The bound, the best solution and the violation over the run, as a Matplotlib figure."""
        if measure not in ("calls", "seconds"):
            raise InputError(f"measure must be 'calls' or 'seconds', not {measure!r}")
        return save_figure(self._figure(measure), path)

    def write_report(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Write one self-contained HTML page about the run."""
        page = report_page(self._summary(), title, self.plot(), self._sections())
        write_atomically(Path(path), page.encode(errors="replace"))

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the outcome and the values by name, in the columns `field`, `name` and `value`."""
        result = self._summary().result
        fields = "status", "sense", "bound", "objective", "gap"
        single = {field: [("", getattr(result, field))] for field in fields}
        write_atomically(Path(path), as_csv(single | self._values_by_field()))

    def __reduce__(self) -> tuple[Any, ...]:
        return unpickled, (type(self), pickled(self._pickled_state()))

    def __copy__(self) -> Self:
        duplicate = object.__new__(type(self))
        vars(duplicate).update(vars(self))
        return duplicate

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """The model and the solvers are shared, so `load` still reaches the user's own model."""
        duplicate, own = self.__copy__(), vars(self).items()
        vars(duplicate).update({k: copy.deepcopy(v, memo) for k, v in own if type(v) is np.ndarray})
        return duplicate

    def _figure(self, measure: str) -> Any:
        summary = self._summary()
        return draw_convergence(summary.result, summary.solution, measure)

    def _pickled_state(self) -> dict[str, Any]:
        return vars(self)

    def __str__(self) -> str:
        return str(self._summary())

    def _repr_html_(self) -> str:
        return notebook_cell(self._summary())

    @abstractmethod
    def _summary(self) -> Summary: ...

    @abstractmethod
    def _sections(self) -> list[Section]:
        """The application's own parts of the report."""

    @abstractmethod
    def _values_by_field(self) -> dict[str, Values]: ...

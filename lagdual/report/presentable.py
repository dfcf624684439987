"""What every result can do: print itself, and become a picture, a page or a table."""

import os
from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any

from lagdual.files.saved_result import write_whole
from lagdual.files.value_table import Values, as_csv
from lagdual.report.canvas import save_figure
from lagdual.report.convergence import draw_convergence
from lagdual.report.page import Section, notebook_cell, whole_page
from lagdual.report.summary import Summary


class Presentable(ABC):
    def plot(self, path: str | os.PathLike[str] | None = None) -> Any:
        """The bound, the best solution and the violation over time, as a Matplotlib figure."""
        summary = self._summary()
        return save_figure(draw_convergence(summary.figures, summary.solution), path)

    def write_report(self, path: str | os.PathLike[str], title: str | None = None) -> None:
        """Write one self-contained HTML page about the run."""
        page = whole_page(self._summary(), title, self.plot(), self._sections())
        write_whole(Path(path), page.encode(errors="replace"))

    def write_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the figures and the values by name, in the columns `field`, `name` and `value`."""
        figures = self._summary().figures
        fields = "status", "sense", "bound", "objective", "gap"
        single = {field: [("", getattr(figures, field))] for field in fields}
        write_whole(Path(path), as_csv(single | self._values_by_field()))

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

"""The time file: the period of each row and column."""

import re
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Ints
from lagdual.files.mps import MpsData
from lagdual.files.smps.lines import Lines
from lagdual.files.text import Text

_SECTIONS = ("TIME", "NAME", "PERIODS", "ROWS", "COLUMNS")


class Periods(NamedTuple):
    """The periods' names, and the period of each column and row, counted from 0."""

    names: list[str]
    column_stage: Ints
    row_stage: dict[str, int]

    def resembling(self, name: str) -> int | None:
        """The period that a name may mean: PERIOD_2 fits Period02, or a second period TIME2."""
        letters, number = _spelling(name)
        spellings = [_spelling(own) for own in self.names]
        found = [stage for stage, own in enumerate(spellings) if own == (letters, number)]
        found = found or [k for k, own in enumerate(spellings) if own[1] == number == k + 1]
        return found[0] if len(found) == 1 else None


def _spelling(name: str) -> tuple[str, int | None]:
    letters, digits = re.findall(r"(.*?)(\d{0,9})$", name.strip("'\"").upper())[0]
    return re.sub(r"[-_.]", "", letters), int(digits) if digits else None


def read_time(text: Text, core: MpsData, is_sorted: bool) -> Periods:
    """Read the periods. `is_sorted` is False for an LP core, whose columns may be in any order."""
    reader = _Reader(text, core)
    periods = reader.periods()
    if reader.first_columns and not is_sorted:
        # A variable that the objective leaves out comes late, but its rows show its period.
        model = core.named.model
        of_row = np.array([periods.row_stage[name] for name in core.named.rows], np.int64)
        np.minimum.at(periods.column_stage, model.matrix.indices, of_row[model.entry_row])
    return periods


class _Reader(Lines):
    def __init__(self, text: Text, core: MpsData) -> None:
        super().__init__(text, core)
        self.names: list[str] = []
        self.rows = {name: row for row, name in enumerate(core.kinds)}
        self.first_columns: list[int] = []
        self.first_rows: dict[int, int] = {}
        self.stages: dict[str, dict[str, int]] = {"ROWS": {}, "COLUMNS": {}}

    def periods(self) -> Periods:
        section = ""
        for keyword, words in self.read(_SECTIONS):
            if keyword:
                section = keyword
            elif section == "PERIODS":
                self.read_period(words)
            elif section in self.stages:
                self.read_member(section, words)
            else:
                raise self.expected("a section of a time file, such as PERIODS", words)
        if len(self.names) < 2:
            raise self.error(f"a stochastic program has two periods or more, not {len(self.names)}")
        return self.implicit() if self.first_columns else self.explicit()

    def read_period(self, words: list[str]) -> None:
        implicit = bool(self.first_columns) if self.names else len(words) > 1
        if len(words) != (3 if implicit else 1):
            raise self.expected("a column, a row and a period" if implicit else "a period", words)
        if words[-1] in self.names:
            raise self.error(f"there is already a period named {words[-1]!r}")
        if implicit:
            self.read_start(*words[:2])
        self.names.append(words[-1])

    def read_start(self, column_name: str, row_name: str) -> None:
        column = self.column(column_name)
        self.row_kind(row_name)
        # The objective may stand anywhere in the core. It opens a period that has no rows too.
        row = None if row_name == self.core.objective else self.rows[row_name]
        early_row = row is not None and row < max(self.first_rows.values(), default=0)
        if early_row or column < max(self.first_columns, default=0):
            raise self.error(
                f"in the core, {row_name if early_row else column_name!r} comes before the start "
                "of the previous period: sort the core by period, or use PERIODS EXPLICIT"
            )
        if row is not None:
            self.first_rows[len(self.names)] = row
        self.first_columns.append(column)

    def read_member(self, section: str, words: list[str]) -> None:
        if self.first_columns:
            raise self.error(f"{section} needs PERIODS EXPLICIT, with only the periods' names")
        if len(words) != 2:
            raise self.expected(f"a {section[:-1].lower()} and its period", words)
        name, period = words
        (self.row_kind if section == "ROWS" else self.column)(name)
        if period not in self.names:
            raise self.error(f"PERIODS has no period named {period!r:.60}")
        stage = self.names.index(period)
        if self.stages[section].setdefault(name, stage) != stage:
            raise self.error(f"an earlier line puts {name!r} in another period")

    def implicit(self) -> Periods:
        column_stage = np.searchsorted(self.first_columns[1:], range(len(self.columns)), "right")
        row_stage = np.zeros(len(self.rows), np.int64)
        for stage, row in self.first_rows.items():
            row_stage[row:] = stage
        by_name = dict(zip(self.rows, row_stage.tolist(), strict=True))
        return Periods(self.names, column_stage, by_name)

    def explicit(self) -> Periods:
        rows, columns = self.stages.values()
        named = self.core.named
        for what, names, known in (("column", named.columns, columns), ("row", named.rows, rows)):
            if (missing := next((name for name in names if name not in known), None)) is not None:
                raise self.error(f"the {what} {missing!r} has no period")
        column_stage = np.array([columns[name] for name in self.columns], np.int64)
        return Periods(self.names, column_stage, rows)

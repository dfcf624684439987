"""The cells of a table of costs: numbers, names, and the marks for a missing road."""

import math
import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.files.table import ambiguous_comma, is_comment, numbered_rows, split_cells
from lagdual.files.text import Text, as_number

# Of two that fit equally well, the earlier is taken. A blank stands for any white space.
_SEPARATORS = "\t;|, "
_SAMPLE = 25
_NO_ROAD = re.compile(r"|[-–—]+|[x.?∞]|\+?inf(inity)?|nan?|#?n/a|null|none|<na>", re.I)
_PLAIN = re.compile(r"[-+\d.eE ]*", re.ASCII)
_DURATION = re.compile(r"\d+:\d\d(:\d\d)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


def is_no_road(cell: str) -> bool:
    return _NO_ROAD.fullmatch(cell) is not None


def is_number(cell: str) -> bool:
    return as_number(cell.replace(",", ".")) is not None


def is_cost(cell: str) -> bool:
    return is_number(cell) or is_no_road(cell)


def as_labels(names: Sequence[str]) -> Sequence[Hashable]:
    """Integers if all the names are, and if they stay distinct."""
    if all(re.fullmatch(r"-?[0-9]{1,18}(\.0)?", name) for name in names):
        numbers = [int(name.removesuffix(".0")) for name in names]
        return numbers if len(set(numbers)) == len(set(names)) else names
    return names


def _plain_numbers(cells: list[str]) -> Floats | None:
    """The quick way, for cells that are all numbers with a decimal point, or empty."""
    with suppress(ValueError):
        if _PLAIN.fullmatch(" ".join(cells)):
            return np.array([cell or "nan" for cell in cells], np.float64)
    return None


class Cells:
    """A file's rows, without blank lines and comments. Each is split only when it is needed."""

    def __init__(self, text: Text) -> None:
        self.text = text
        self.lines = [
            (number, line)
            for number, line in numbered_rows(text.content)
            if line.strip(' "') and not is_comment(line.split()[:3] or [""]) and line[:4] != "sep="
        ]
        step = len(self.lines) // _SAMPLE + 1
        sample = [line[:2000] for _, line in self.lines[::-step]]

        def fit(separator: str) -> tuple[int, int]:
            cells = [cell for line in sample for cell in split_cells(line, separator)]
            is_split = len(cells) > len(sample)
            return sum(is_number(cell) and cell[-1] != "," for cell in cells), is_split

        self.separator = max(_SEPARATORS, key=fit)

    def rows(self, part: slice = slice(None)) -> list[Row]:
        return [Row(number, split_cells(line, self.separator)) for number, line in self.lines[part]]

    def row_costs(self, rows: list[Row], first_column: int) -> list[Floats]:
        """Each row's numbers, with NaN for no road. The rows start in this column of the file."""
        self._check_commas(rows)
        return [self._numbers(row, first_column) for row in rows]

    def column_costs(self, rows: list[Row], column: int) -> Floats:
        self._check_commas(rows := [Row(line, [cells[column]]) for line, cells in rows])
        if (plain := _plain_numbers([cells[0] for _, cells in rows])) is not None:
            return plain
        return np.concatenate([self._numbers(row, column + 1) for row in rows])

    def _check_commas(self, rows: list[Row]) -> None:
        if any("," in "".join(cells) for _, cells in rows):
            every = [cell for _, cells in rows for cell in cells if not is_no_road(cell)]
            if (comma := ambiguous_comma(every, self.separator)) is not None:
                line = next(line for line, cells in rows if every[comma[0]] in cells)
                raise self.text.error(comma[1], line)

    def _numbers(self, row: Row, first_column: int) -> Floats:
        if (plain := _plain_numbers(row.cells)) is not None:
            return plain
        for column, cell in enumerate(row.cells, first_column):
            if not is_cost(cell):
                hint = ". Write times as minutes or seconds" * bool(_DURATION.fullmatch(cell))
                message = f"expected a cost in column {column}, not {cell!r:.40}{hint}"
                raise self.text.error(message, row.line)
        numbers = (as_number(cell.replace(",", ".")) for cell in row.cells)
        return np.array([math.nan if each is None else each for each in numbers], np.float64)

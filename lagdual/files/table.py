"""A table of mostly numbers, with any common separator, a title, a header or decimal commas."""

import csv
import math
import re
from collections.abc import Iterator
from statistics import median
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.files.text import Text, as_number

# Of two that fit equally well, the earlier is taken. A blank stands for any white space.
_SEPARATORS = "\t;| ,"
_SAMPLE = 25
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
# A number such as 1,250.5 is refused, but its row counts as data so that the error can name it.
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,' ]\d{3})+[.,]\d+")
# A spreadsheet quotes a cell that holds line breaks.
_BROKEN_CELL = re.compile(r'(?:^|(?<=[\t;|,]))"[^"\n]*(\n[^"\n]*){1,5}"(?=[\t;|,]|$)', re.M)

# As in "59.91, 10.75", "(59.91, 10.75)" and "POINT (10.75 59.91)". "59,91" is one number.
_DECIMAL = r"([-+]?\d+(?:\.\d+)?)°?"
_PAIR = re.compile(
    r"(?![-+]?\d{1,3}[, ]\d{3}\.\d+$)(?=.*(?:\.|,\s|[(\[]))"
    rf"(point\s*)?[(\[]?\s*{_DECIMAL}(?:\s*[,;]\s*|\s+){_DECIMAL}\s*[)\]]?",
    re.I,
)


class Pair(NamedTuple):
    column: int
    is_point: bool
    """Whether it is written as well-known text, which has the longitude first."""


class Table:
    """The data starts at the first row with two numbers. Blank rows and # comments are skipped."""

    def __init__(self, text: Text) -> None:
        self.text = text
        filled = [row for row in numbered_rows(text.content) if row[1].strip(_SEPARATORS + '"')]
        sample = [line for _, line in filled[-_SAMPLE:]]
        ways = [(each, splits_pairs) for splits_pairs in (False, True) for each in _SEPARATORS]
        self.separator, has_pairs = max(ways, key=lambda way: _score(sample, *way))
        rows = [(number, split_cells(line, self.separator)) for number, line in filled]
        self.pair: Pair | None = None
        """The column, if any, that held two numbers in each cell and has been split in two."""
        if has_pairs:
            self.pair = _split_pairs([cells for _, cells in rows])
        is_data = (_count_numbers(cells) >= 2 and not is_comment(cells) for _, cells in rows)
        first = next((index for index, data in enumerate(is_data) if data), None)
        if first is None:
            raise text.error("this is neither a TSPLIB file nor a table of coordinates")
        # pandas heads unnamed columns with their numbers, after a blank for the index.
        first += rows[first][1][:3] == ["", "0", "1"] and first + 1 < len(rows)
        body = [row for row in rows[first:] if not is_comment(row[1])]
        self.preamble = [row for row in rows[:first] if not is_comment(row[1])]
        self.notes: tuple[str, ...] = ()
        if not first and _is_numeric_header(body[0][1], [cells for _, cells in body[1:]]):
            self.notes = (f"Line {body.pop(0)[0]} is read as a header, not as a row.",)
        elif not first and body[0][1] == ["0", "1"]:
            self.notes = (f"Line {body[0][0]} is read as a row. If it is a header, remove it.",)
        self.lines, self.rows = [number for number, _ in body], [cells for _, cells in body]
        self.header = self._header(*rows[first - 1]) if first else None
        self.width = max(len(self.rows[0]), len(self.header or ()))
        for line, cells in body:
            if any(cells[self.width :]):
                raise text.error(f"there are {len(cells)} columns, not {self.width}", line)
            cells.extend([""] * (self.width - len(cells)))

    def column(self, index: int) -> list[str]:
        return [cells[index] for cells in self.rows]

    def is_numeric(self, index: int) -> bool:
        cells = self.column(index)[:_SAMPLE]
        return 2 * _count_numbers(cells) > len(cells)

    def numbers(self, columns: list[int]) -> Floats:
        cells = [row[index] for row in self.rows for index in columns]
        if (comma := ambiguous_comma(cells, self.separator)) is not None:
            raise self.text.error(comma[1], self.lines[comma[0] // len(columns)])
        values = [_number(cell) for cell in cells]
        for index, value in enumerate(values):
            if value is None or not math.isfinite(value):
                found = f"{cells[index]!r:.40}" if cells[index] else "an empty cell"
                row, column = divmod(index, len(columns))
                message = f"expected a number in column {columns[column] + 1}, not {found}"
                raise self.text.error(message, self.lines[row])
        return np.array(values).reshape(-1, len(columns))

    def _header(self, line: int, cells: list[str]) -> list[str] | None:
        """The row above the numbers, unless it is a title."""
        commented = is_comment(cells)
        cells = [cells[0].lstrip("# "), *cells[1:]]
        if commented and self.separator == " " and not cells[0]:
            cells = cells[1:]
        width = max(index for index, cell in enumerate(self.rows[0]) if cell) + 1
        if cells[:3] == ["", "0", "1"]:
            return ["", *"xyz"[: width - 1]] if width <= 4 else None
        if _count_numbers(cells) and len(cells) >= width and not commented:
            message = f"{', '.join(cells)!r:.80} is neither a header nor a row with two numbers"
            raise self.text.error(message, line)
        if len(cells) < width or sum(map(bool, cells)) < 2 - (width == 2 and bool(self.pair)):
            return None
        return None if self.separator == " " and len(cells) > width else cells


def ambiguous_comma(cells: list[str], separator: str) -> tuple[int, str] | None:
    """The index of the first cell whose comma may mark thousands, and the error message."""
    commas = [index for index, cell in enumerate(cells) if "," in cell]
    if commas and (
        any("." in cell for cell in cells)
        or (separator != ";" and all(_THOUSANDS.fullmatch(cells[i]) for i in commas))
    ):
        return commas[0], (
            f"the comma in {cells[commas[0]]!r:.40} may mark decimals or thousands. Write "
            "numbers with a decimal point and no other mark"
        )
    return None


def numbered_rows(content: str) -> Iterator[tuple[int, str]]:
    """Each row with the number of its first line."""
    number = 1
    for row in _BROKEN_CELL.sub(lambda cell: cell[0].replace("\n", "\r"), content).split("\n"):
        yield number, row.replace("\r", " ")
        number += 1 + row.count("\r")


def _is_numeric_header(cells: list[str], rows: list[list[str]]) -> bool:
    """Whether a row of two numbers is the table's size, or pandas's column numbers."""
    if cells == ["0", "1"]:
        return len(rows) > 2 and all("." in cell for row in rows for cell in row)
    return len(rows) > 4 and cells == [str(len(rows)), "2"]


def split_cells(line: str, separator: str) -> list[str]:
    if separator == " ":
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split(None if separator == " " else separator)
    else:
        cells = next(csv.reader([line[:100_000]], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def _score(lines: list[str], separator: str, splits_pairs: bool) -> float:
    rows = [split_cells(line, separator) for line in lines]
    pairs = [splits_pairs and any(map(_PAIR.fullmatch, cells)) for cells in rows]
    counts = [_count_numbers(cells) + 2 * pair for cells, pair in zip(rows, pairs, strict=True)]
    return median(counts or [0])


def _split_pairs(rows: list[list[str]]) -> Pair:
    """Split the column of pairs in place. A cell that is no pair is followed by an empty one."""
    places = (k for cells in rows[::-1] for k, cell in enumerate(cells) if _PAIR.fullmatch(cell))
    column, is_point = next(places), False
    for cells in rows:
        if len(cells) > column:
            found = _PAIR.fullmatch(cells[column])
            cells[column : column + 1] = found.groups()[1:] if found else (cells[column], "")
            is_point |= bool(found and found[1])
    return Pair(column, is_point)


def is_comment(cells: list[str]) -> bool:
    return cells[0].startswith("#") and not (cells[0][1:].isdigit() and _count_numbers(cells) >= 2)


def _number(cell: str) -> float | None:
    return as_number(cell.replace(",", "."))


def _count_numbers(cells: list[str]) -> int:
    return sum(_number(cell) is not None or bool(_GROUPED.fullmatch(cell)) for cell in cells)

"""The rows of a list of edges: its separator, its header, and the columns that count."""

import ast
import re
from collections.abc import Hashable
from itertools import takewhile
from typing import NamedTuple

from lagdual.files.coordinates import named_coordinates
from lagdual.files.graph_data import END_COLUMNS
from lagdual.files.table import split_cells
from lagdual.files.text import Text, as_number

_SEPARATORS = "\t;,| "
_WEIGHTS = ("weight", "w", "value", "cost")
_TITLE_ROWS = 6
# networkx writes an edge's attributes after its nodes.
_ATTRIBUTES = re.compile(r"[ \t,;]+(\{.*\})\s*$")
# An edge as Python or JSON writes it.
_BRACKETED = re.compile(r"\[?[(\[]([^()\[\]]*)[)\]]\]?,?")
# An edge such as "a b 1,5", whose comma is a decimal mark and not a separator.
_SPACED = re.compile(r"[^,\s]+ +[^,\s]+ +[-+]?\d+,\d+([eEdD][-+]?\d+)?")
_INTEGER = re.compile(r"[-+]?\d{1,15}(\.0*)?|\d\.\d+e\+0\d", re.ASCII)
_NUMERIC = re.compile(r"[-+.]?\d")


class Row(NamedTuple):
    line: int
    cells: list[str]


def as_integer(word: str) -> int | None:
    if not _INTEGER.fullmatch(word) or not (value := float(word)).is_integer():
        return None
    return int(value)


class EdgeRows:
    """An edge list split into cells. `weight` names the column or attribute of weights, if any."""

    def __init__(self, text: Text, weight: Hashable) -> None:
        self.text, self.weight = text, weight
        self.found_weight = False
        """Whether the file has the column or attribute that `weight` names."""
        self.notes: list[str] = []
        self.separator = " "
        self.rows = self._split()

    def drop_header(self) -> None:
        """Remove any title and header, and keep only the columns of the nodes and the weight."""
        rows = self.rows
        # A title may stand above a header that we know.
        top = next((k for k, row in enumerate(rows[:_TITLE_ROWS]) if _named_ends(row)), 0)
        if any(len(row.cells) == len(rows[top].cells) and all(row.cells) for row in rows[:top]):
            top = 0  # Those are edges, and a node happens to bear a column's name.
        top = top or _title_rows(rows)
        header, body = rows[top], rows[top + 1 :]
        names = [cell.lower() for cell in header.cells]
        if (ends := _named_ends(header)) is not None:
            columns = [names.index(name) for name in ends]
        elif names[1:] == ["weight"]:
            raise self.text.error("the columns must be two nodes and a weight", header.line)
        elif _are_points(names, body):
            raise self.text.error(
                "this looks like a table of coordinates, which `lagdual tsp` reads. If its rows "
                "are edges, head the columns source and target",
                header.line,
            )
        elif _looks_like_header(names, body):
            columns = [0, 1] if names[0] or len(names) == 2 else [1, 2]
        else:
            self._note_possible_header()
            return
        columns += self._weight_column(names, columns, body)
        for line, cells in body:
            if not max(columns) < len(cells) <= len(names):
                raise self.text.error(f"there are {len(cells)} columns, not {len(names)}", line)
        self.rows = [Row(line, [cells[index] for index in columns]) for line, cells in body]

    def _weight_column(self, names: list[str], ends: list[int], body: list[Row]) -> list[int]:
        if self.weight is None:
            return []
        wanted = _WEIGHTS if self.weight == "weight" else (str(self.weight).lower(),)
        if named := [names.index(name) for name in wanted if name in names]:
            self.found_weight = True
            return named[:1]
        others = [k for k, name in enumerate(names) if name and k not in ends]
        if len(others) != 1 or names[others[0]] in ("id", "index") or not body:
            return []
        if not any(map(_NUMERIC.match, body[0].cells[others[0] :][:1])):
            return []
        self.notes.append(f"The column {names[others[0]]!r} is read as the weights.")
        return others

    def _note_possible_header(self) -> None:
        """Add a note if the first row may be a header: its names never recur, or are 0,1,2."""
        (line, first), rest = self.rows[0], self.rows[1:]
        later = {cell for row in rest for cell in row.cells[:2]}
        named = later.isdisjoint(first[:2]) and as_integer(first[0]) is None
        numbered = "0" not in later and re.match(r"0,1(,2)?\n", self.text.content)
        if len(rest) > 1 and (named or numbered):
            self.notes.append(
                f"Line {line} is read as an edge. If it is a header, make it source,target."
            )

    def _split(self) -> list[Row]:
        numbered = enumerate(map(str.strip, self.text.content.split("\n")), 1)
        lines = [
            (number, self._plain(number, line))
            for number, line in numbered
            if line.strip(_SEPARATORS + "[]") and not line.startswith(("#", "%", "//", "sep="))
        ]
        if not lines:
            raise self.text.error("there are only comments")
        sample = [line for _, line in lines[-25:]]
        separator = max(
            _SEPARATORS, key=lambda each: sum(len(split_cells(s, each)) > 1 for s in sample)
        )
        if separator == "\t" and not any(
            re.search(r"[^\W\deEdD]|(?<![\d.])[dD]", line) for line in sample
        ):
            separator = " "  # Columns of numbers often mix tabs and blanks.
        if separator == "," and all(_SPACED.fullmatch(line) for line in sample if "," in line):
            separator = " "
        self.separator = separator
        rows = [Row(number, split_cells(line, separator)) for number, line in lines]
        for _, cells in rows:
            while cells and not cells[-1]:
                cells.pop()
            if separator == " " and len(cells) > 2:
                cells[2:] = takewhile(lambda cell: not cell.startswith("#"), cells[2:])
        return rows

    def _plain(self, number: int, line: str) -> str:
        """The line without brackets, and with its weight in place of networkx's attributes."""
        if found := _BRACKETED.fullmatch(line):
            return re.sub(r"(?<!\w)'|'(?!\w)", '"', found[1])
        found = _ATTRIBUTES.search(line) if line.endswith("}") else None
        if found is None:
            return line
        try:
            attributes = dict(ast.literal_eval(re.sub(r"np\.\w+\(([^()]*)\)", r"\1", found[1])))
        except ValueError, SyntaxError, TypeError, MemoryError, RecursionError:
            raise self.text.error(f"cannot read the attributes {found[1]!r:.60}", number) from None
        self.found_weight |= self.weight in attributes
        return f"{line[: found.start(1)]}{attributes.get(self.weight, 1)}"


def _named_ends(row: Row) -> tuple[str, str] | None:
    names = {cell.lower() for cell in row.cells}
    return next((pair for pair in END_COLUMNS if set(pair) <= names), None)


def _title_rows(rows: list[Row]) -> int:
    """How many rows of one cell stand above a header that we do not know."""
    top = next((k for k, row in enumerate(rows[:_TITLE_ROWS]) if len(row.cells) > 1), 0)
    return top if top and _looks_like_header(rows[top].cells, rows[top + 1 :]) else 0


def _are_points(names: list[str], body: list[Row]) -> bool:
    """Whether the rows are coordinates: headed like x and y, or with fractions for nodes."""
    sample = [cells for _, cells in body[:25]]
    if named := named_coordinates(names, None):
        cells = [cell for row in sample for k, cell in enumerate(row) if k in named[0]]
        return bool(cells) and all(map(_NUMERIC.match, cells))
    ends = [as_number(cell.replace(",", ".")) for row in sample for cell in row[:2]]
    fractions = [end for end in ends if end is not None and end % 1]
    return None not in ends and 3 * len(fractions) > len(ends)


def _looks_like_header(names: list[str], body: list[Row]) -> bool:
    """Whether `names` are words above columns of numbers."""
    if len(names) < 2 or not body or any(map(_NUMERIC.match, names)):
        return False
    numbered = all(as_integer(cell) is not None for row in body for cell in row.cells[:2])
    return numbered or (len(names) == 3 and bool(_NUMERIC.match(body[0].cells[-1])))

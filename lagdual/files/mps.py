"""The MPS format, free or fixed."""

import math
import re
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lagdual.core.errors import InputError
from lagdual.files.kinds import MPS
from lagdual.files.line_reader import LineReader
from lagdual.files.named_model import ModelBuilder, NamedModel, can_be_met, listed, unsupported
from lagdual.files.text import Text, as_number
from lagdual.model.linear import INFINITE

_FIELDS = [slice(*ends) for ends in ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, None))]
_GAPS = (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)
_SIGNS = {"MIN": 1.0, "MINIMIZE": 1.0, "MINIMISE": 1.0, "MINIMUM": 1.0}
_SIGNS |= {word.replace("MIN", "MAX"): -1.0 for word in _SIGNS}
_UNSUPPORTED = {
    **dict.fromkeys(("QUADOBJ", "QMATRIX", "QSECTION", "QCMATRIX"), "quadratic terms"),
    **dict.fromkeys(("SOS", "SETS"), "special ordered sets (SOS)"),
    **dict.fromkeys(("GENCONS", "PWLCON", "PWLNAM"), "general constraints"),
    "CSECTION": "cones",
    "INDICATORS": "indicator constraints",
    "PWLOBJ": "piecewise-linear objectives",
    "SCENARIOS": "multiple scenarios",
}
_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJSENS", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
_VALUED_BOUNDS = ("LO", "UP", "FX", "LI", "UI")
_PLAIN_BOUNDS = {
    "FR": (-math.inf, math.inf),
    "MI": (-math.inf, None),
    "PL": (None, math.inf),
    "BV": (0.0, 1.0),
}
# PuLP states the sense only in this comment.
_PULP_MAXIMIZES = re.compile(r"\s*\*SENSE:Maximize", re.IGNORECASE)


class MpsData(NamedTuple):
    """A model, with the row types, right-hand sides and ranges that a stoch file refers to."""

    named: NamedModel
    objective: str | None
    kinds: dict[str, str]
    """N, L, G or E for each row of the file, in order, with the objective and the free rows."""
    rhs: dict[str, float]
    ranges: dict[str, float]
    set_names: dict[str, str]
    """The name of the first set in each of the sections RHS, RANGES and BOUNDS."""


def read_mps(text: Text) -> MpsData:
    """Try the free format, then the fixed one, which is needed only if names have blanks."""
    text.refuse_other_kinds("an MPS file", MPS)
    failures = []
    for split in (str.split, _fixed_fields):
        reader = _Reader(text, split)
        try:
            return reader.read()
        except InputError as error:
            failures.append((reader.line, error))
    raise max(failures, key=lambda failure: failure[0])[1]


def row_limits(kind: str, rhs: float, span: float | None = None) -> tuple[float, float]:
    """The limits of an L, G or E row, perhaps with an entry in RANGES."""
    if span is None:
        return -math.inf if kind == "L" else rhs, math.inf if kind == "G" else rhs
    width = abs(span) if abs(span) < INFINITE else math.inf
    downward = kind == "L" or (kind == "E" and span < 0)
    return (rhs - width, rhs) if downward else (rhs, rhs + width)


def _fixed_fields(line: str) -> list[str]:
    if any(line[gap : gap + 1].strip() for gap in _GAPS):
        return line.split()
    return [word for field in _FIELDS if (word := line[field].strip())]


class _Reader(LineReader):
    def __init__(self, text: Text, split: Callable[[str], list[str]]) -> None:
        super().__init__(text)
        self.split = split
        self.builder = ModelBuilder()
        self.section, self.seen = "", set[str]()
        self.rows: dict[str, int] = {}
        self.kinds: dict[str, str] = {}
        self.vectors: dict[str, dict[str, float]] = {"RHS": {}, "RANGES": {}}
        self.set_names: dict[str, str] = {}
        self.set_of: dict[tuple[str, ...], str] = {}
        self.merged: dict[str, None] = {}
        self.only_bounded: list[str] = []
        self.spellings: set[str] = set()
        self.named_objective: tuple[str, int] | None = None
        self.within_markers, self.marked = False, set[int]()
        self.entry_line: list[int] = []
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            **dict.fromkeys(("OBJSENSE", "OBJSENS"), self.read_sense),
            **dict.fromkeys(("ROWS", "LAZYCONS", "USERCUTS"), self.read_row),
            **dict.fromkeys(self.vectors, self.read_vector),
            "NAME": self.refuse_stray,
            "OBJNAME": self.read_objective_name,
            "COLUMNS": self.read_column,
            "BOUNDS": self.read_bound,
        }

    def read(self) -> MpsData:
        if _PULP_MAXIMIZES.match(self.text.content):
            self.builder.sign = -1.0
        keywords = {*self.handlers, *_UNSUPPORTED, "ENDATA"}
        lines = self.text.content.rstrip().split("\n")
        for self.line, content in enumerate(lines, 1):
            words = self.split(content)
            if not words or (words[0][0] == "*" and self.is_comment(content, words)):
                continue
            if words[0].upper() in keywords and self.is_header(content, words):
                self.open_section(words[0].upper(), words[1:])
            elif self.line < len(lines) or self.section == "ENDATA":
                self.handlers.get(self.section, self.refuse_stray)(words)
        if self.section != "ENDATA":
            raise self.error("the file ends without ENDATA, so it may be cut short")
        return self.finish()

    def is_comment(self, content: str, words: list[str]) -> bool:
        """Whether a line that starts with * is a comment. If indented, it may start with a name."""
        return content[0] == "*" or words[0] == "*" or not any(w in self.rows for w in words[:2])

    def is_header(self, content: str, words: list[str]) -> bool:
        """Whether a keyword opens a section. Data may be unindented too, with a name like RHS."""
        if len(words) == 1:
            return self.section != "OBJNAME" or self.named_objective is not None
        if words[0].upper() in ("RHS", "RANGES", "BOUNDS"):  # Old files name the set here too.
            return len(words) == 2 and words[0] not in self.rows and not content[0].isspace()
        if words[0].upper() not in _WITH_ARGUMENT:
            return False
        is_data = len(words) > 2 and words[1] in self.rows
        return not self.rows or not (is_data or content[0].isspace())

    def open_section(self, section: str, arguments: list[str]) -> None:
        # Some writers append the quadratic part after a first ENDATA.
        if self.section == "ENDATA" and section in ("NAME", "ENDATA"):
            return
        if self.section == "ENDATA" and section not in _UNSUPPORTED:
            raise self.error(f"{section} comes after ENDATA")
        self.section = section
        self.seen.add(section)
        if arguments and section in _UNSUPPORTED:
            self.refuse_stray(arguments)
        if arguments and section.startswith("OBJ"):
            self.handlers[section](arguments)

    def refuse_stray(self, words: list[str]) -> None:
        if self.section in _UNSUPPORTED:
            raise self.error(unsupported(_UNSUPPORTED[self.section]))
        if self.section == "ENDATA":
            raise self.expected("nothing after ENDATA", words)
        raise self.expected("a section of an MPS file, such as ROWS", words)

    def read_sense(self, words: list[str]) -> None:
        if len(words) != 1 or words[0].upper() not in _SIGNS:
            raise self.expected("MIN or MAX", words)
        self.builder.sign = _SIGNS[words[0].upper()]

    def read_objective_name(self, words: list[str]) -> None:
        self.named_objective = " ".join(words), self.line

    def read_row(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind == "N" and len(words) == 6 and None not in map(as_number, words[2:]):
            raise self.error(unsupported("multiple objectives"))
        if len(words) > 2 and words[2][0] == "$":
            words = words[:2]
        if len(words) != 2 or kind not in ("N", "L", "G", "E"):
            raise self.expected("N, L, G or E and the name of a row", words)
        if words[1] in self.rows:
            raise self.error(f"there is already a row named {words[1]!r}")
        self.rows[words[1]], self.kinds[words[1]] = len(self.rows), kind

    def read_column(self, words: list[str]) -> None:
        if len(words) > 3 and words[3][0] == "$" and words[3] not in self.rows:
            words = words[:3]
        if len(words) > 5 and words[5][0] == "$":
            words = words[:5]
        if len(words) > 1 and words[1] not in self.rows and self.read_marker(words):
            return
        if len(words) not in (3, 5):
            raise self.expected("a column, then one or two pairs of a row and a value", words)
        builder = self.builder
        column = builder.columns[words[0]]
        if self.within_markers:
            self.marked.add(column)
        for place in range(1, len(words), 2):
            builder.entry_row.append(self.row(words[place]))
            builder.entry_column.append(column)
            builder.entry_value.append(self.number(words[place + 1]))
            self.entry_line.append(self.line)

    def read_marker(self, words: list[str]) -> bool:
        marker, kind = (word.strip("'\"").upper() for word in words[-2:])
        if marker != "MARKER":
            return False
        if kind.startswith("SOS"):
            raise self.error(unsupported(_UNSUPPORTED["SOS"]))
        if kind not in ("INTORG", "INTEND"):
            raise self.expected("'INTORG' or 'INTEND'", words[-1:])
        self.within_markers = kind == "INTORG"
        return True

    def read_vector(self, words: list[str]) -> None:
        remarks = (i for i, w in enumerate(words) if i > 1 and w[0] == "$" and w not in self.rows)
        words = words[: next(remarks, None)]
        if not 2 <= len(words) <= 5:
            raise self.expected("one or two pairs of a row and a value", words)
        set_name = words.pop(0) if len(words) % 2 else None
        vector = self.vectors[self.section]
        for name, word in zip(words[::2], words[1::2], strict=True):
            self.row(name)
            self.check_set(set_name, name)
            kind = self.kinds[name]
            value = self.number(word, finite=kind == "N" and self.section == "RHS")
            if vector.setdefault(name, value) != value:
                raise self.error(f"an earlier line of {self.section} gives {name!r} another value")
            limits = row_limits(kind, self.vectors["RHS"].get(name, 0.0), self.span(name))
            if kind != "N" and not can_be_met(*limits):
                raise self.error(f"{name!r} has an infinite limit that nothing can meet")

    def span(self, name: str) -> float | None:
        return self.vectors["RANGES"].get(name)

    def read_bound(self, words: list[str]) -> None:
        kind = words[0].upper()
        if kind in ("SC", "SI"):
            raise self.error(unsupported("semicontinuous variables"))
        set_name, name, value = self.bound_fields(kind, words)
        column = self.bounded_column(name)
        lower, upper = _PLAIN_BOUNDS.get(kind) or (
            None if kind in ("UP", "UI") else value,
            None if kind in ("LO", "LI") else value,
        )
        builder = self.builder
        if lower is not None:
            self.check_set(set_name, name, "lower")
            builder.lower[column] = lower
        if upper is not None:
            self.check_set(set_name, name, "upper")
            builder.upper[column] = upper
        if not can_be_met(builder.lower.get(column, 0.0), builder.upper.get(column, 0.0)):
            raise self.error("this is an infinite bound that nothing can meet")
        if kind in ("BV", "LI", "UI"):
            builder.integer.add(column)

    def bound_fields(self, kind: str, words: list[str]) -> tuple[str | None, str, float]:
        """A bound's set, column and value. The set is optional, and so is a needless value."""
        columns, valued = self.builder.columns, kind in _VALUED_BOUNDS
        fields = words[1:4] if len(words) > 4 and words[4][0] == "$" else words[1:]
        if not (valued or kind in _PLAIN_BOUNDS) or not 1 + valued <= len(fields) <= 3:
            raise self.expected("a type of bound such as UP, a column and a value", words)
        if valued and len(fields) == 2 and fields[0] not in columns and fields[1] in columns:
            raise self.error(f"this bound on {fields[1]!r} has no value")
        is_column = fields[0] in columns or as_number(fields[-1]) is not None
        unused_value = len(fields) == 2 and fields[1] not in columns and is_column
        value = self.number(fields.pop(), False) if valued or unused_value or fields[2:] else 0.0
        return fields[0] if len(fields) == 2 else None, fields[-1], value

    def bounded_column(self, name: str) -> int:
        """The column of a bound. It may be new: OR-Tools lists unused variables only in BOUNDS."""
        columns = self.builder.columns
        if name not in columns:
            self.spellings = self.spellings or {each.lower() for each in columns}
            if name.lower() in self.spellings or "COLUMNS" not in self.seen:
                raise self.error(f"COLUMNS has no column named {name!r:.60}")
            self.only_bounded.append(name)
        return columns[name]

    def check_set(self, name: str | None, *place: str) -> None:
        """Refuse two sets that give the same number, since solvers disagree on which holds."""
        if name is None:
            return
        first = self.set_of.setdefault((self.section, *place), name)
        if name != first:
            raise self.error(
                f"{self.section} has two sets for {place[0]!r}, {first!r} and {name!r}: "
                "keep only one"
            )
        if self.set_names.setdefault(self.section, name) != name:
            self.merged[self.section] = None

    def row(self, name: str) -> int:
        try:
            return self.rows[name]
        except KeyError:
            raise self.error(f"ROWS has no row named {name!r:.60}") from None

    def finish(self) -> MpsData:
        builder, (rhs, ranges) = self.builder, self.vectors.values()
        for section in ("ROWS", "COLUMNS"):
            if section not in self.seen:
                raise self.error(f"the file has no {section} section")
        self.refuse_repeats()
        self.apply_default_bounds()
        for row, (name, kind) in enumerate(self.kinds.items()):
            if kind != "N":
                builder.constrain(row, name, *row_limits(kind, rhs.get(name, 0.0), self.span(name)))
        builder.notes += [f"{each} has several sets, and all are applied." for each in self.merged]
        if self.only_bounded:
            builder.notes.append(f"{listed(self.only_bounded)} has a bound, but is not in COLUMNS.")
        objective = self.objective()
        builder.constant = -rhs.get(objective or "", 0.0)
        named = builder.build(len(self.rows), self.rows.get(objective or ""))
        return MpsData(named, objective, self.kinds, rhs, ranges, self.set_names)

    def objective(self) -> str | None:
        if self.named_objective is None:
            return next((name for name, kind in self.kinds.items() if kind == "N"), None)
        name, line = self.named_objective
        if self.kinds.get(name) != "N":
            raise self.text.error(f"the objective {name!r} is not a row of type N", line)
        return name

    def apply_default_bounds(self) -> None:
        builder = self.builder
        builder.integer |= self.marked
        for column in self.marked.difference(builder.lower, builder.upper):
            builder.upper[column] = 1.0
        for column, upper in builder.upper.items():
            if upper < 0:
                builder.lower.setdefault(column, -math.inf)

    def refuse_repeats(self) -> None:
        """Refuse a coefficient that is given twice, since solvers disagree on whether to add."""
        rows, columns = self.builder.entry_row, self.builder.entry_column
        keys = np.array(columns, np.int64) * len(self.rows) + np.array(rows, np.int64)
        order = np.argsort(keys, kind="stable")
        repeats = order[1:][np.diff(keys[order]) == 0]
        if len(repeats):
            entry = int(repeats.min())
            row, column = list(self.rows)[rows[entry]], list(self.builder.columns)[columns[entry]]
            message = f"{column!r} already has a coefficient in {row!r}"
            raise self.text.error(message, self.entry_line[entry])

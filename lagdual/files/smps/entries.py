"""The random entries of a core: as a stoch file names them, and as places in the model's arrays."""

import math
from collections.abc import Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints
from lagdual.files.named_model import can_be_met
from lagdual.files.smps.lines import Lines
from lagdual.files.smps.time_file import Periods
from lagdual.model.family import Kind, Places
from lagdual.model.linear import INFINITE


class Field(Enum):
    COEFFICIENT = auto()
    RHS = auto()
    RANGE = auto()
    LOWER = auto()
    UPPER = auto()


class Entry(NamedTuple):
    """One number of the core. A bound has no row, and a right-hand side or range has column -1."""

    field: Field
    row: str | None
    column: int


Place = tuple[Kind, int, int]

_RHS_NAMES, _RANGE_NAMES = ("RHS", "RHS1", "RIGHT"), ("RANGES", "RANGE", "RNG")
_LIMITS = Kind.ROW_LOWER, Kind.ROW_UPPER


class Entries:
    """Numbers the core's entries in the order that the stoch file first names them."""

    def __init__(self, lines: Lines, periods: Periods) -> None:
        self.lines, self.periods = lines, periods
        self.core, self.model = lines.core, lines.core.named.model
        self.rows = {name: row for row, name in enumerate(self.core.named.rows)}
        self.numbers: dict[Entry, int] = {}
        self.entries: list[Entry] = []
        self.original: list[float] = []
        """Each entry's value in the core file."""
        self._known: dict[tuple[str, str], int] = {}

    def in_row(self, name: str, row: str) -> int:
        """The number of the entry in `row` of the column, RHS set or RANGES set called `name`."""
        if (number := self._known.get((name, row))) is None:
            entry = Entry(self._field(name, row), row, self.lines.columns.get(name, -1))
            number = self._known[name, row] = self.number(entry)
        return number

    def number(self, entry: Entry) -> int:
        if entry not in self.numbers:
            self.numbers[entry] = len(self.entries)
            self.entries.append(entry)
            self.original.append(self.in_core(entry))
        return self.numbers[entry]

    def _field(self, name: str, row: str) -> Field:
        kind, sets = self.lines.row_kind(row), self.core.set_names
        rhs, ranges = sets.get("RHS", ""), sets.get("RANGES", "")
        meanings = {
            Field.COEFFICIENT: name in self.lines.columns,
            Field.RHS: name == rhs,
            Field.RANGE: name == ranges and (name != rhs or row in self.core.ranges),
        }
        if sum(meanings.values()) > 1:
            raise self.lines.error(
                f"{name!r} names more than one of a column, the right-hand side and the ranges"
            )
        if not any(meanings.values()):
            meanings[Field.RHS] = name.upper() in (rhs.upper(), *_RHS_NAMES)
            meanings[Field.RANGE] = name.upper() in (ranges.upper(), *_RANGE_NAMES)
        field = next((field for field, fits in meanings.items() if fits), None)
        if field is None:
            raise self.lines.error(
                f"the core has no column named {name!r:.60}, "
                f"and its right-hand side is called {rhs or 'RHS'!r}"
            )
        if field is Field.RANGE and kind != "N" and row not in self.core.ranges:
            raise self.lines.error(f"the core's RANGES must give {row!r} a range to change")
        return field

    def in_core(self, entry: Entry) -> float:
        field, row, column = entry
        if row is None:
            return float((self.model.lower if field is Field.LOWER else self.model.upper)[column])
        if field is Field.RHS:
            return self.core.rhs.get(row, 0.0)
        if field is Field.RANGE:
            return self.core.ranges.get(row, 0.0 if self.core.kinds[row] == "E" else math.inf)
        if row not in self.rows:
            return self.model.sign * float(self.model.cost[column]) * (row == self.core.objective)
        matrix = self.model.matrix
        span = slice(*matrix.indptr[self.rows[row] :][:2])
        return float(matrix.data[span][matrix.indices[span] == column].sum())

    def check_huge(self, number: int, value: float) -> None:
        """Refuse a value that is infinite, or as good as, unless it means "no limit"."""
        field, row, _ = self.entries[number]
        kind = self.core.kinds.get(row or "")
        if field is Field.RANGE or (field is Field.COEFFICIENT and math.isfinite(value)):
            return
        plain = field is Field.RHS and row not in self.core.ranges
        if (field is Field.LOWER or (plain and kind == "G")) and can_be_met(lower=value):
            return
        if (field is Field.UPPER or (plain and kind == "L")) and can_be_met(upper=value):
            return
        raise self.lines.error(f"{self.describe(number)} cannot be {value:g}")

    def describe(self, number: int) -> str:
        field, row, column = self.entries[number]
        if column < 0:
            return f"the {'range' if field is Field.RANGE else 'right-hand side'} of {row!r}"
        name = self.core.named.columns[column]
        if row is None:
            return f"the {field.name.lower()} bound of {name!r}"
        return f"the coefficient of {name!r} in {row!r}"

    def stage(self, number: int) -> int:
        """The entry's period, according to the time file."""
        _, row, column = self.entries[number]
        of_row = self.periods.row_stage[row] if row in self.rows else 0
        return max(of_row, int(self.periods.column_stage[column]) if column >= 0 else 0)

    def terms(self, entry: Entry, values: Floats) -> list[tuple[Place, Floats]]:
        """What an entry's values add to each place. A row's limit is right-hand side + range."""
        (field, name, column), sign = entry, self.model.sign
        if name is None:
            return [((Kind[field.name], -1, column), _with_infinities(values))]
        if name == self.core.objective and field is Field.COEFFICIENT:
            return [((Kind.COST, -1, column), sign * values)]
        if name == self.core.objective and field is Field.RHS:
            return [((Kind.CONSTANT, -1, -1), -sign * values)]
        if name not in self.rows:
            return []
        row, kind = self.rows[name], self.core.kinds[name]
        if field is Field.COEFFICIENT:
            return [((Kind.ENTRY, row, column), values)]
        lower = upper = values = _with_infinities(values)
        if field is Field.RANGE:
            span = values if kind == "E" else np.abs(values) * (1 if kind == "G" else -1)
            lower, upper = span.clip(max=0), span.clip(min=0)
        sides = zip(_LIMITS, (lower, upper), strict=True)
        closed = name in self.core.ranges
        open_side = None if closed else {"L": Kind.ROW_LOWER, "G": Kind.ROW_UPPER}.get(kind)
        return [((side, row, -1), term) for side, term in sides if side != open_side]


class Layout:
    """The places that the random entries affect. `base` is the constant part of each."""

    def __init__(self, entries: Entries) -> None:
        self.entries = entries
        touched = (p for e in entries.entries for p, _ in entries.terms(e, np.zeros(1)))
        self.index = {place: number for number, place in enumerate(dict.fromkeys(touched))}
        self.places = Places(*np.array(list(self.index), np.int64).reshape(-1, 3).T.copy())
        self.base = np.zeros(len(self.index))
        partner = {Field.RHS: Field.RANGE, Field.RANGE: Field.RHS}
        for entry in entries.entries:
            other = entry._replace(field=partner.get(entry.field, entry.field))
            if other not in entries.numbers and other.row in entries.rows:
                for place, term in entries.terms(other, np.array([entries.in_core(other)])):
                    self.base[self.index[place]] += term[0]

    def spread(self, numbers: Sequence[int], table: Floats) -> tuple[Ints, Floats]:
        """Convert a table with a column per entry to the places and a column per place."""
        sums: dict[int, Floats] = {}
        for number, values in zip(numbers, table.T, strict=True):
            for place, term in self.entries.terms(self.entries.entries[number], values):
                sums[self.index[place]] = sums.get(self.index[place], 0.0) + term
        spread = np.array(list(sums.values())).reshape(len(sums), len(table)).T
        return np.array(list(sums), np.int64), spread


def _with_infinities(values: Floats) -> Floats:
    return np.where(np.abs(values) >= INFINITE, np.copysign(np.inf, values), values)

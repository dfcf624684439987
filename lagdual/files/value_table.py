"""Values by name, as a CSV file that a spreadsheet opens safely."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any

Values = Iterable[tuple[Any, Any]]
"""Pairs of a name and a value."""

_FORMULA_STARTS = "=", "+", "-", "@"


def as_csv(fields: Mapping[str, Values]) -> bytes:
    writer = csv.writer(buffer := io.StringIO())
    writer.writerow(("field", "name", "value"))
    for field, values in fields.items():
        writer.writerows((field, _as_text(name), value) for name, value in values)
    text = buffer.getvalue()
    # Without the mark, Excel would read other letters in a local code page.
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def name_of(label: Any) -> str:
    """A label as text. An edge becomes "A,B", as the command line takes it."""
    return ",".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _as_text(label: Any) -> str:
    """The name, after an apostrophe if a spreadsheet would run it as a formula, like =1+1."""
    name = name_of(label)
    return "'" * name.lstrip().startswith(_FORMULA_STARTS) + name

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
    """An edge is written as the command line takes it."""
    return ",".join(map(str, label)) if isinstance(label, tuple) else str(label)


def _as_text(label: Any) -> str:
    """A spreadsheet would run a name such as =1+1, unless it follows an apostrophe."""
    name = name_of(label)
    return "'" * name.lstrip().startswith(_FORMULA_STARTS) + name

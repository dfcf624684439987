"""The problems by kind and by name."""

import os
from collections.abc import Callable
from functools import partial
from pathlib import Path

from lagdual.core.errors import InputError
from lagdual.problems.academic import convex_cases, nonconvex_cases
from lagdual.problems.case import Case
from lagdual.problems.constrained_cases import constrained_cases
from lagdual.problems.tables import schittkowski, shor, tr48

Folder = str | os.PathLike[str] | None
# The problems whose data the user supplies: the reader, and the name of the file.
_FROM_TABLES: dict[str, tuple[Callable[[Path], Case], str]] = {
    "shor": (shor, "shor.txt"),
    "tr48": (tr48, "tr48.txt"),
    "hs284": (partial(schittkowski, 284), "hs284_285.txt"),
    "hs285": (partial(schittkowski, 285), "hs284_285.txt"),
}


def convex(tables: Folder = None) -> list[Case]:
    """Twelve convex problems; and Shor and TR48, given the folder of `shor.txt` and `tr48.txt`."""
    return convex_cases() + [get(name, tables) for name in ("Shor", "TR48") if tables is not None]


def constrained(tables: Folder = None) -> list[Case]:
    """Problems with nonlinear constraints; also HS284 and HS285, given their table's folder."""
    names = () if tables is None else ("HS284", "HS285")
    return constrained_cases() + [get(name, tables) for name in names]


def nonconvex() -> list[Case]:
    """Five small problems that are not convex."""
    return nonconvex_cases()


def get(name: str, tables: Folder = None) -> Case:
    """A problem by name. For one that needs a table, `tables` is that file or its folder."""
    key = str(name).lower()
    if key in _FROM_TABLES:
        read, file = _FROM_TABLES[key]
        if tables is None:
            raise InputError(f"{name} needs `tables`: the path of {file}, or of its folder")
        path = Path(tables)
        return read(path if path.is_file() else path / file)
    cases = convex_cases() + nonconvex_cases() + constrained_cases()
    for case in cases:
        if case.name.lower() == key:
            return case
    names = ", ".join(case.name for case in cases)
    raise InputError(f"there is no problem {name!r}, only {names}, Shor, TR48, HS284 and HS285")

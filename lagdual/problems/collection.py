"""The problems by kind and by name."""

import os
from pathlib import Path

from lagdual.core.errors import InputError
from lagdual.problems.academic import convex_cases, nonconvex_cases
from lagdual.problems.case import Case
from lagdual.problems.tables import shor, tr48

Folder = str | os.PathLike[str] | None
_FROM_TABLES = {"shor": shor, "tr48": tr48}


def convex(tables: Folder = None) -> list[Case]:
    """Twelve convex problems; and Shor and TR48, given the folder of `shor.txt` and `tr48.txt`."""
    return convex_cases() + [get(name, tables) for name in _FROM_TABLES if tables is not None]


def nonconvex() -> list[Case]:
    """Five small problems that are not convex."""
    return nonconvex_cases()


def get(name: str, tables: Folder = None) -> Case:
    """One of those problems. `tables` may also be the file itself."""
    key = str(name).lower()
    if key in _FROM_TABLES:
        if tables is None:
            raise InputError(f"{name} needs `tables`: the path of {key}.txt, or of its folder")
        path = Path(tables)
        return _FROM_TABLES[key](path if path.is_file() else path / f"{key}.txt")
    cases = convex_cases() + nonconvex_cases()
    for case in cases:
        if case.name.lower() == key:
            return case
    names = ", ".join(case.name for case in cases)
    raise InputError(f"there is no problem {name!r}, only {names}, Shor and TR48")

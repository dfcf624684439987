"""A solving command's task, and the outputs that it is asked for."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Job(NamedTuple):
    """A solve, as a command's own arguments describe it."""

    solve: Callable[[dict[str, Any]], Any]
    """Takes the flags that all commands share, as options of the same names. Returns a result."""
    kind: str
    """Selects the check that `verify` makes of the saved result."""
    inputs: list[Path]
    reading: dict[str, Any]
    """The input file under the key `path`, and the options that say how it is read."""
    own_outputs: tuple[tuple[str, Path | None], ...] = ()
    """Further files to write, each after the name of its flag and of the result's method."""


class Outputs(NamedTuple):
    """The output flags that every solving command has."""

    json: bool
    output: Path | None
    plot: Path | None
    report: Path | None
    csv: Path | None
    quiet: bool

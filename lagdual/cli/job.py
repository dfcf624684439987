"""What a solving command is asked to do, and to write."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple


class Job(NamedTuple):
    """What a command's own arguments ask for."""

    solve: Callable[[dict[str, Any]], Any]
    """From the shared flags, as options of the same names, to a result."""
    kind: str
    """Which check `verify` makes."""
    inputs: list[Path]
    reading: dict[str, Any]
    """The input as `path`, and the options that say how it is read."""


class Outputs(NamedTuple):
    json: bool
    output: Path | None
    plot: Path | None
    report: Path | None
    csv: Path | None
    quiet: bool

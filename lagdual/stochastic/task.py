"""What goes into a run on a stochastic program, and what comes out, by either decomposition."""

from collections.abc import Callable
from typing import Any, NamedTuple

from lagdual.core.arrays import Floats
from lagdual.core.errors import OracleError
from lagdual.core.result import ResultBase
from lagdual.engine.protocol import Method
from lagdual.report.summary import Row


class Task(NamedTuple):
    """The options of `StochasticProgram.solve` that choose how to solve."""

    method: Method | None = None
    cuts: str | int = "grouped"
    group_size: int = 1
    heuristics: bool = True
    branch: bool = False
    start: Floats | None = None
    """A first stage to start from."""


class StochasticOutcome(NamedTuple):
    """What either decomposition has found."""

    by: str
    result: ResultBase
    x: Floats | None
    """The incumbent's first stage."""
    table: Floats | None
    """Its columns in each scenario, if they are at hand."""
    rows: list[Row]
    """For the summary."""
    error: OracleError | None
    proof: Callable[[], dict[str, Any]]
    """What a saved result needs for its bound to be proven again."""
    costs: Floats | None = None
    """Each scenario's cost with `table`, if its linear model does not give that."""

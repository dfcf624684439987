"""The arguments and flags that several commands share."""

from pathlib import Path
from typing import Annotated, Any

import typer

# The flags of every solve.
MethodName = Annotated[
    str, typer.Option(metavar="NAME", help="proximal, bt, level or subgradient.")
]
SpectralMethod = Annotated[
    str, typer.Option(metavar="NAME", help="spectral, proximal, bt, level or subgradient.")
]
Tolerance = Annotated[float, typer.Option(help="The relative tolerance.")]
TimeLimit = Annotated[
    float | None, typer.Option(metavar="SECONDS", help="Stop with the best bound so far.")
]
MaxCalls = Annotated[int | None, typer.Option(metavar="N", help="The most oracle calls.")]
WarmStart = Annotated[Path | None, typer.Option(metavar="FILE", help="Start from a saved result.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
Output = Annotated[Path | None, typer.Option(metavar="FILE", help="Save the whole result as JSON.")]
Quiet = Annotated[bool, typer.Option("--quiet", help="Show no progress.")]
ModelFile = Annotated[
    Path,
    typer.Argument(help="An MPS or LP file, or Python that defines a Pyomo `model` or `build`."),
]
ModelArguments = Annotated[
    list[str] | None,
    typer.Argument(metavar="ARG", help="Passed to `build`, or an abstract model's data."),
]
Constraints = Annotated[
    list[str] | None,
    typer.Option(metavar="NAME...", help="Those to relax: names, or globs. By default we choose."),
]
Decomposition = Annotated[
    Path | None, typer.Option(metavar="FILE", help="A .dec, .blk or .block file.")
]
NoDecomposition = Annotated[
    bool, typer.Option("--no-dec", help="Ignore a decomposition that lies beside the model.")
]
Solver = Annotated[
    str | None, typer.Option(metavar="NAME", help="A Pyomo solver for nonlinear blocks.")
]
GraphFile = Annotated[Path, typer.Argument(help="A DIMACS file, a Gset file or an edge list.")]
PrimalStart = Annotated[
    bool, typer.Option(help="Start from a solution of low rank, where only the diagonal is fixed.")
]
FirstStage = Annotated[
    list[str] | None, typer.Option(metavar="NAME...", help="Its variables: names, or globs.")
]
Master = Annotated[str | None, typer.Option(metavar="NAME", help="proximal, bt, level or filter.")]
Cuts = Annotated[
    str, typer.Option(metavar="HOW", help="single, each, grouped, or a number of groups.")
]
Convex = Annotated[
    bool, typer.Option("--convex", help="The model is convex, even if that cannot be proven.")
]
Workers = Annotated[
    int | None, typer.Option(metavar="N", help="Threads or processes. By default, as many as pay.")
]
UnusedWorkers = Annotated[int | None, typer.Option("--workers", hidden=True)]
Scheduler = Annotated[
    str | None, typer.Option(metavar="ADDRESS", help="Solve the blocks on a Dask cluster.")
]
Asynchronous = Annotated[
    bool, typer.Option("--asynchronous", help="Go on without slow blocks where that is safe.")
]
Checkpoint = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Save the run's state, and resume from it.")
]


def solve_options(given: dict[str, Any], *further: str) -> dict[str, Any]:
    """For a command with blocks: the flags that are named as the arguments of `solve`."""
    names = "method", "tol", "time_limit", "max_calls", "warm_start", "checkpoint", *further
    options = {name: given[name] for name in (*names, "workers", "scheduler", "asynchronous")}
    return options | {"progress": not given["quiet"]}

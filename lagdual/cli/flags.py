"""The arguments and flags that a few commands share."""

from pathlib import Path
from typing import Annotated

import typer

AsJson = Annotated[bool, typer.Option("--json", help="Print the summary as JSON.")]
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
    typer.Option(
        metavar="NAME...", help="Constraints to relax: names or globs. Default: automatic."
    ),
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
    list[str] | None, typer.Option(metavar="NAME...", help="First-stage variables: names or globs.")
]
Cuts = Annotated[
    str, typer.Option(metavar="HOW", help="single, each, grouped, or a number of groups.")
]
Convex = Annotated[
    bool, typer.Option("--convex", help="The model is convex, even if that cannot be proven.")
]
Sense = Annotated[
    str | None, typer.Option(metavar="min|max", help="Replaces the sense that the file gives.")
]
Time = Annotated[
    str | None,
    typer.Option(metavar="SET", help="Split by this time index: a set, or its place in the names."),
]
Period = Annotated[int | None, typer.Option(metavar="N", help="The time steps of a subproblem.")]
NodeLimit = Annotated[int | None, typer.Option(metavar="N", help="The most nodes of --branch.")]

"""The command line: its commands and flags. Heavy libraries load only when a command runs."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from lagdual import __version__
from lagdual.cli import flags, graph_commands, stage_commands
from lagdual.cli.job import Job
from lagdual.cli.solving import solving
from lagdual.core.errors import InputError

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        print(f"lagdual {__version__}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool,
        typer.Option("--version", callback=_print_version, is_eager=True, help="Show the version."),
    ] = False,
) -> None:
    """Proven bounds by Lagrangian relaxation."""


@app.command()
@solving("proximal, bt, level, subgradient or volume", "proximal", 1e-6, has_blocks=True)
def relax(
    model: flags.ModelFile,
    arguments: flags.ModelArguments = None,
    constraints: flags.Constraints = None,
    dec: flags.Decomposition = None,
    no_dec: flags.NoDecomposition = False,
    sense: flags.Sense = None,
    solver: flags.Solver = None,
    heuristics: Annotated[bool, typer.Option(help="Look for feasible solutions.")] = True,
    branch: Annotated[
        bool, typer.Option("--branch", help="Close the gap by branch-and-bound.")
    ] = False,
    lp_start: Annotated[bool, typer.Option(help="Start from the LP relaxation's duals.")] = True,
    solution: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Start from a saved result, or from names and values."),
    ] = None,
    cutoff: Annotated[
        float | None, typer.Option(metavar="X", help="Seek only solutions better than this.")
    ] = None,
    node_limit: flags.NodeLimit = None,
) -> Job:
    """Relax constraints of a model, prove a bound, and find a solution."""
    from lagdual.cli.relax import ModelInput

    given = ModelInput(model, arguments or [], constraints, dec, no_dec, solver, sense)

    def solve(options: dict[str, Any]) -> Any:
        options |= {"solution": solution, "cutoff": cutoff, "node_limit": node_limit}
        relaxation = given.relaxation()
        return relaxation.solve(heuristics=heuristics, branch=branch, lp_start=lp_start, **options)

    return Job(solve, "relax", given.files, given._asdict())


@app.command()
def inspect(
    model: flags.ModelFile,
    arguments: flags.ModelArguments = None,
    constraints: flags.Constraints = None,
    dec: flags.Decomposition = None,
    no_dec: flags.NoDecomposition = False,
    sense: flags.Sense = None,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the matrix in the order of its blocks."),
    ] = None,
    write_dec: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the decomposition as a .dec file.")
    ] = None,
    candidate: Annotated[int, typer.Option(metavar="N", help="The one to draw and save.")] = 1,
    benders: Annotated[
        bool, typer.Option("--benders", help="Show the split for Benders decomposition instead.")
    ] = False,
    first_stage: flags.FirstStage = None,
    time: flags.Time = None,
    period: flags.Period = None,
    as_json: flags.AsJson = False,
) -> None:
    """List the ways to relax a model, with their blocks and a short trial of each."""
    from lagdual.cli.relax import ModelInput, inspect_benders, inspect_model
    from lagdual.cli.running import run_listing

    given = ModelInput(model, arguments or [], constraints, dec, no_dec, None, sense)

    def listing() -> Any:
        if not (benders or first_stage or time or period):
            return inspect_model(given, candidate, plot, write_dec)
        if constraints or write_dec or candidate != 1:
            raise InputError(
                "--constraints, --write-dec and --candidate are not for a Benders split"
            )
        return inspect_benders(given._replace(names=first_stage), time, period, plot)

    raise typer.Exit(run_listing(listing, as_json))


app.command()(stage_commands.benders)
app.command()(stage_commands.stochastic)
app.command()(graph_commands.tsp)
app.command()(graph_commands.theta)
app.command()(graph_commands.maxcut)
app.command()(graph_commands.sdp)


@app.command()
def verify(
    result: Annotated[Path, typer.Argument(help="A result that --output has saved.")],
    moved: Annotated[
        Path | None, typer.Option("--input", metavar="FILE", help="The input, if it has moved.")
    ] = None,
    as_json: flags.AsJson = False,
) -> None:
    """Prove a saved bound again from the input, and check the saved solution."""
    from lagdual.cli.running import run_listing
    from lagdual.cli.verify import verify_file

    raise typer.Exit(run_listing(lambda: verify_file(result, moved), as_json))


@app.command("compile")
def compile_ahead(as_json: flags.AsJson = False) -> None:
    """Compile and cache every kernel now, so that no later run has to."""
    from lagdual.cli.compiling import compile_kernels
    from lagdual.cli.running import run_listing

    raise typer.Exit(run_listing(compile_kernels, as_json))


def spread_names(words: list[str]) -> list[str]:
    """Let `--constraints a b` mean `--constraints a --constraints b`, which Typer requires."""
    spread: list[str] = []
    listing = None
    for word in words:
        if word.startswith("-"):
            flag = word.partition("=")[0]
            listing = flag if flag in ("--constraints", "--first-stage") else None
        elif listing and spread[-1] != listing:
            spread.append(listing)
        spread.append(word)
    return spread


def main() -> None:
    # Our loops are single-threaded, and starting BLAS's thread pools only costs time.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # The libraries' objects live until exit, so collecting garbage often, or at exit, is wasted.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has every character.
    try:
        app(spread_names(sys.argv[1:]), prog_name="lagdual")
    finally:
        gc.freeze()

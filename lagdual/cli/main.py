"""The command line: its commands and flags. Heavy libraries load only when a command runs."""

import gc
import io
import os
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from lagdual.cli import flags, stage_commands

app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False)


def _print_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"lagdual {version('lagdual')}")
        raise typer.Exit


@app.callback()
def overview(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Show the version.")
    ] = False,
) -> None:
    """Proven bounds by Lagrangian relaxation."""


@app.command()
def relax(
    model: flags.ModelFile,
    arguments: flags.ModelArguments = None,
    constraints: flags.Constraints = None,
    dec: flags.Decomposition = None,
    no_dec: flags.NoDecomposition = False,
    solver: flags.Solver = None,
    heuristics: Annotated[bool, typer.Option(help="Look for feasible solutions.")] = True,
    branch: Annotated[
        bool, typer.Option("--branch", help="Close the gap by branch-and-bound.")
    ] = False,
    method: flags.MethodName = "proximal",
    tol: flags.Tolerance = 1e-6,
    time_limit: flags.TimeLimit = None,
    max_calls: flags.MaxCalls = None,
    warm_start: flags.WarmStart = None,
    workers: flags.Workers = None,
    scheduler: flags.Scheduler = None,
    asynchronous: flags.Asynchronous = False,
    checkpoint: flags.Checkpoint = None,
    lp_start: Annotated[bool, typer.Option(help="Start from the LP relaxation's duals.")] = True,
    as_json: flags.AsJson = False,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
) -> None:
    """Relax constraints of a model, prove a bound, and find a solution."""
    options = flags.solve_options(locals(), "heuristics", "branch", "lp_start")
    from lagdual.cli.cluster import with_executor
    from lagdual.cli.relax import ModelInput
    from lagdual.cli.running import Reporting, run_command

    given = ModelInput(model, arguments or [], constraints, dec, no_dec, solver)

    def solve() -> Any:
        with with_executor(options) as chosen:
            return given.relaxation().solve(**chosen)

    source = given.files, "relax", given._asdict(), checkpoint
    raise typer.Exit(run_command(solve, Reporting(as_json, output, quiet, *source)))


@app.command()
def inspect(
    model: flags.ModelFile,
    arguments: flags.ModelArguments = None,
    constraints: flags.Constraints = None,
    dec: flags.Decomposition = None,
    no_dec: flags.NoDecomposition = False,
    plot: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Draw the matrix in the order of its blocks."),
    ] = None,
    write_dec: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Save the decomposition as a .dec file.")
    ] = None,
    candidate: Annotated[int, typer.Option(metavar="N", help="The one to draw and save.")] = 1,
    as_json: flags.AsJson = False,
) -> None:
    """List the ways to relax a model, with their blocks and a short trial of each."""
    from lagdual.cli.relax import ModelInput, inspect_model
    from lagdual.cli.running import run_listing

    given = ModelInput(model, arguments or [], constraints, dec, no_dec, None)
    raise typer.Exit(run_listing(lambda: inspect_model(given, candidate, plot, write_dec), as_json))


app.command()(stage_commands.benders)
app.command()(stage_commands.stochastic)


@app.command()
def tsp(
    file: Annotated[Path, typer.Argument(help="A TSPLIB file, or a table of coordinates.")],
    tour: Annotated[
        str | None,
        typer.Option(metavar="FILE|LENGTH", help="A TSPLIB tour file, or a length, for the gap."),
    ] = None,
    force: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="An edge that tours must use.")
    ] = None,
    forbid: Annotated[
        list[str] | None, typer.Option(metavar="A,B", help="An edge that tours must not use.")
    ] = None,
    distance: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Replace the file's: euclidean, haversine, EUC_2D, ..."),
    ] = None,
    directed: Annotated[
        bool, typer.Option("--directed", help="Read a matrix as arcs, whatever its TYPE.")
    ] = False,
    method: flags.MethodName = "proximal",
    tol: flags.Tolerance = 1e-4,
    time_limit: flags.TimeLimit = None,
    max_calls: flags.MaxCalls = None,
    warm_start: flags.WarmStart = None,
    workers: flags.UnusedWorkers = None,
    checkpoint: flags.Checkpoint = None,
    as_json: flags.AsJson = False,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
) -> None:
    """Prove the Held–Karp lower bound on the length of any tour."""
    from lagdual.cli.running import Reporting, run_command
    from lagdual.cli.tsp import solve_tsp_file

    options = {
        "distance": distance,
        "directed": directed,
        "method": method,
        "tol": tol,
        "time_limit": time_limit,
        "max_calls": max_calls,
        "warm_start": warm_start,
        "checkpoint": checkpoint,
        "progress": not quiet,
    }
    reading = {"path": file, "distance": distance, "directed": directed}
    raise typer.Exit(
        run_command(
            lambda: solve_tsp_file(file, tour, force or [], forbid or [], options),
            Reporting(
                as_json, output, quiet, [file, Path(tour or file)], "tsp", reading, checkpoint
            ),
        )
    )


@app.command()
def theta(
    file: flags.GraphFile,
    complement: Annotated[
        bool, typer.Option("--complement", help="Take the complement, to bound the largest clique.")
    ] = False,
    node_weights: Annotated[
        bool, typer.Option("--node-weights", help="Use the node weights of a DIMACS file.")
    ] = False,
    method: flags.SpectralMethod = "spectral",
    tol: flags.Tolerance = 1e-4,
    time_limit: flags.TimeLimit = None,
    max_calls: flags.MaxCalls = None,
    warm_start: flags.WarmStart = None,
    workers: flags.UnusedWorkers = None,
    checkpoint: flags.Checkpoint = None,
    as_json: flags.AsJson = False,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
) -> None:
    """Prove an upper bound on Lovász's theta, and so on the largest stable set."""
    _run_spectral("lovasz_theta", **locals())


@app.command()
def maxcut(
    file: flags.GraphFile,
    weight: Annotated[
        str, typer.Option(metavar="NAME", help="The column or attribute of weights, or none.")
    ] = "weight",
    heuristics: Annotated[bool, typer.Option(help="Look for a cut.")] = True,
    seed: Annotated[int, typer.Option(help="The seed of the random hyperplanes.")] = 0,
    primal_start: flags.PrimalStart = True,
    method: flags.SpectralMethod = "spectral",
    tol: flags.Tolerance = 1e-4,
    time_limit: flags.TimeLimit = None,
    max_calls: flags.MaxCalls = None,
    warm_start: flags.WarmStart = None,
    workers: flags.UnusedWorkers = None,
    checkpoint: flags.Checkpoint = None,
    as_json: flags.AsJson = False,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
) -> None:
    """Prove the semidefinite upper bound on the weight of any cut, and find a good cut."""
    given: dict[str, Any] = locals() | {"weight": None if weight == "none" else weight}
    _run_spectral("maxcut", **given)


@app.command()
def sdp(
    file: Annotated[Path, typer.Argument(help="A sparse SDPA file.")],
    trace_bound: Annotated[
        float | None,
        typer.Option(metavar="T", help="A limit on the trace, unless the constraints fix it."),
    ] = None,
    primal_start: flags.PrimalStart = True,
    method: flags.SpectralMethod = "spectral",
    tol: flags.Tolerance = 1e-4,
    time_limit: flags.TimeLimit = None,
    max_calls: flags.MaxCalls = None,
    warm_start: flags.WarmStart = None,
    workers: flags.UnusedWorkers = None,
    checkpoint: flags.Checkpoint = None,
    as_json: flags.AsJson = False,
    output: flags.Output = None,
    quiet: flags.Quiet = False,
) -> None:
    """Prove an upper bound on a semidefinite program whose trace is fixed or limited."""
    _run_spectral("sdp", **locals())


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


def _run_spectral(
    name: str, file: Path, as_json: bool, output: Path | None, quiet: bool, **options: Any
) -> None:
    """The other flags are named as the arguments of `lagdual.spectral`'s function."""
    from lagdual import spectral
    from lagdual.cli.running import Reporting, run_command

    del options["workers"]
    reading: dict[str, Any] = {
        key: options[key]
        for key in ("complement", "node_weights", "weight", "trace_bound")
        if key in options
    }
    reading |= {"path": file, "function": name}
    raise typer.Exit(
        run_command(
            lambda: getattr(spectral, name)(file, progress=not quiet, **options),
            Reporting(as_json, output, quiet, [file], "spectral", reading, options["checkpoint"]),
        )
    )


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
    # The libraries' objects live until exit, so collecting among them is wasted, at exit too.
    gc.set_threshold(200_000)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # Not every terminal has every character.
    try:
        app(spread_names(sys.argv[1:]), prog_name="lagdual")
    finally:
        gc.freeze()

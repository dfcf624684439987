"""The commands `tsp`, `theta`, `maxcut` and `sdp`, and their flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lagdual.cli import flags
from lagdual.cli.job import Job
from lagdual.cli.solving import solving

_spectral_command = solving(
    "spectral, proximal, bt, level, subgradient or volume", "spectral", 1e-4, has_blocks=False
)


@solving("proximal, bt, level, subgradient or volume", "proximal", 1e-4, has_blocks=False)
def tsp(
    file: Annotated[
        Path, typer.Argument(help="A TSPLIB file, or a table of coordinates or of costs.")
    ],
    start: Annotated[
        str | None, typer.Option(metavar="CITY", help="Begin an open route here.")
    ] = None,
    end: Annotated[str | None, typer.Option(metavar="CITY", help="End an open route here.")] = None,
    branch: Annotated[
        bool, typer.Option("--branch", help="Prove the shortest tour by branch-and-cut.")
    ] = False,
    node_limit: flags.NodeLimit = None,
    heuristics: Annotated[
        bool | None, typer.Option(help="Search for tours. Default: unless --tour gives one.")
    ] = None,
    effort: Annotated[
        float | None, typer.Option(metavar="X", help="Search X times as long as by default.")
    ] = None,
    write_tour: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Save the tour: .geojson for a map, or else as TSPLIB."),
    ] = None,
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
    weight: Annotated[
        str | None, typer.Option(metavar="COLUMN", help="The costs, in a list of roads.")
    ] = None,
    coordinates: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Where to draw the cities of a matrix.")
    ] = None,
) -> Job:
    """Find a short tour, and prove the Held–Karp lower bound on any tour."""
    from lagdual.cli.tsp import CityInput, solve_cities

    given = CityInput(file, distance, directed, weight, start, end)

    def solve(options: dict[str, Any]) -> Any:
        from lagdual.files.tour_files import places_for

        cities = given.cities(coordinates)
        if write_tour is not None:
            places_for(write_tour, cities.data)  # It refuses a map before the run.
        options |= {"heuristics": heuristics, "effort": effort}
        options |= {"branch": branch, "node_limit": node_limit}
        return solve_cities(cities, tour, force or [], forbid or [], options)

    inputs = [file, Path(tour or file), coordinates or file]
    return Job(solve, "tsp", inputs, given._asdict(), (("write_tour", write_tour),))


@_spectral_command
def theta(
    file: flags.GraphFile,
    complement: Annotated[
        bool, typer.Option("--complement", help="Take the complement, to bound the largest clique.")
    ] = False,
    node_weights: Annotated[
        bool, typer.Option("--node-weights", help="Use the node weights of a DIMACS file.")
    ] = False,
) -> Job:
    """Prove an upper bound on Lovász's theta, and so on the largest stable set."""
    reading = {"complement": complement, "node_weights": node_weights}
    return _spectral_job("lovasz_theta", file, reading)


@_spectral_command
def maxcut(
    file: flags.GraphFile,
    weight: Annotated[
        str, typer.Option(metavar="NAME", help="The column or attribute of weights, or none.")
    ] = "weight",
    heuristics: Annotated[bool, typer.Option(help="Look for a cut.")] = True,
    seed: Annotated[int, typer.Option(help="The seed of the random hyperplanes.")] = 0,
    primal_start: flags.PrimalStart = True,
) -> Job:
    """Prove the semidefinite upper bound on the weight of any cut, and find a good cut."""
    reading = {"weight": None if weight == "none" else weight}
    return _spectral_job(
        "maxcut", file, reading, heuristics=heuristics, seed=seed, primal_start=primal_start
    )


@_spectral_command
def sdp(
    file: Annotated[Path, typer.Argument(help="A sparse SDPA file.")],
    trace_bound: Annotated[
        float | None,
        typer.Option(metavar="T", help="A limit on the trace, unless the constraints fix it."),
    ] = None,
    sense: flags.Sense = None,
    primal_start: flags.PrimalStart = True,
) -> Job:
    """Prove an upper bound on a semidefinite program whose trace is fixed or limited."""
    reading = {"trace_bound": trace_bound, "sense": sense or "max"}
    return _spectral_job("sdp", file, reading, primal_start=primal_start)


def _spectral_job(function: str, path: Path, reading: dict[str, Any], **extra: Any) -> Job:
    from lagdual import spectral

    def solve(options: dict[str, Any]) -> Any:
        return getattr(spectral, function)(path, **reading, **extra, **options)

    return Job(solve, "spectral", [path], reading | {"path": path, "function": function})

"""The commands `benders` and `stochastic`, and their flags."""

from pathlib import Path
from typing import Annotated, Any

import typer

from lagdual.cli import flags
from lagdual.cli.job import Job
from lagdual.cli.solving import solving

_stage_command = solving("proximal, bt, level or filter", None, 1e-6, has_blocks=True)


@_stage_command
def benders(
    model: flags.ModelFile,
    arguments: flags.ModelArguments = None,
    first_stage: flags.FirstStage = None,
    dec: flags.Decomposition = None,
    no_dec: flags.NoDecomposition = False,
    sense: flags.Sense = None,
    solver: flags.Solver = None,
    convex: flags.Convex = False,
    cuts: flags.Cuts = "grouped",
    time: flags.Time = None,
    period: flags.Period = None,
) -> Job:
    """Solve a model by Benders decomposition. By default its integers are the first stage."""
    from lagdual.cli.relax import ModelInput

    given = ModelInput(model, arguments or [], first_stage, dec, no_dec, solver, sense)

    def solve(options: dict[str, Any]) -> Any:
        return given.benders(convex, time, period).solve(cuts=cuts, **options)

    return Job(solve, "benders", given.files, given._asdict() | {"time": time, "period": period})


@_stage_command
def stochastic(
    file: Annotated[
        Path, typer.Argument(help="An SMPS file or folder, or Python with a `scenario_creator`.")
    ],
    arguments: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ARG",
            help="The other SMPS files. For Python: the number of scenarios, and name=value.",
        ),
    ] = None,
    sample: Annotated[
        int | None, typer.Option(metavar="N", help="Solve a sample of N scenarios.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="S", help="The sample's seed.")] = 0,
    replications: Annotated[
        int, typer.Option(metavar="N", help="Solve N more samples, for confidence intervals.")
    ] = 0,
    cvar_weight: Annotated[
        float, typer.Option(metavar="W", help="The weight of CVaR in the objective, from 0 to 1.")
    ] = 0.0,
    cvar_level: Annotated[
        float, typer.Option(metavar="A", help="CVaR is the mean of the worst 1 - A.")
    ] = 0.95,
    measures: Annotated[
        bool,
        typer.Option(
            "--measures",
            help="Add the values of the stochastic solution and of perfect information.",
        ),
    ] = False,
    outcomes: Annotated[
        bool, typer.Option("--outcomes", help="List each scenario; in JSON, with its decisions.")
    ] = False,
    write_mps: Annotated[
        Path | None, typer.Option(metavar="FILE", help="First write the extensive form.")
    ] = None,
    sense: flags.Sense = None,
    omitted: Annotated[
        str,
        typer.Option(
            metavar="parent|core", help="Whose value an SMPS scenario has if it gives none."
        ),
    ] = "parent",
    first_stage: flags.FirstStage = None,
    solver: flags.Solver = None,
    convex: flags.Convex = False,
    by: Annotated[
        str | None, typer.Option(metavar="NAME", help="benders or dual. Default: automatic.")
    ] = None,
    cuts: flags.Cuts = "grouped",
    group_size: Annotated[
        int, typer.Option(metavar="N", help="For the dual: the scenarios in each block.")
    ] = 1,
    heuristics: Annotated[bool, typer.Option(help="For the dual: look for solutions.")] = True,
    branch: Annotated[
        bool, typer.Option("--branch", help="For the dual: close the gap by branch-and-bound.")
    ] = False,
) -> Job:
    """Solve a stochastic program."""
    from lagdual.cli.stochastic import ProgramInput, solve_stochastic

    model = file, arguments or [], first_stage, solver, convex, sense
    given = ProgramInput(*model, sample, seed, cvar_weight, cvar_level, omitted)

    def solve(options: dict[str, Any]) -> Any:
        own = {"by": by, "cuts": cuts, "group_size": group_size, "heuristics": heuristics}
        own |= {"branch": branch, "replications": replications}
        return solve_stochastic(given, write_mps, measures, outcomes, own | options)

    return Job(solve, "stochastic", given.files, given._asdict())

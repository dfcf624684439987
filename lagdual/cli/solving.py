"""The flags that every solving command has, declared once."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer

from lagdual.cli.job import Job, Outputs

_RUN, _LONG, _OUTPUT = "The run", "Long runs", "Output"


def solving(
    methods: str, method: str | None, tol: float, has_blocks: bool
) -> Callable[[Callable[..., Job]], Callable[..., None]]:
    """A decorator that turns a function returning a `Job` into a command with the shared flags."""
    shared = [*_run_flags(methods, method, tol), *_long_run_flags(has_blocks), *_output_flags()]

    def decorate(prepare: Callable[..., Job]) -> Callable[..., None]:
        def command(**given: Any) -> None:
            from lagdual.cli.running import run_job

            options = {flag.name: given.pop(flag.name) for flag in shared}
            outputs = Outputs(*map(options.pop, Outputs._fields))
            if not has_blocks:
                del options["workers"]
            options["progress"] = not outputs.quiet
            raise typer.Exit(run_job(prepare(**given), options, outputs))

        flags = [*inspect.signature(prepare).parameters.values(), *shared]
        vars(command)["__signature__"] = inspect.Signature(flags)
        command.__annotations__ = {flag.name: flag.annotation for flag in flags}
        command.__name__, command.__doc__ = prepare.__name__, prepare.__doc__
        return command

    return decorate


def _run_flags(methods: str, method: str | None, tol: float) -> list[inspect.Parameter]:
    return [
        _flag(_RUN, "method", str, "NAME", f"{methods}.", method),
        _flag(_RUN, "tol", float, "X", "The relative tolerance.", tol),
        _flag(_RUN, "atol", float, "X", "An absolute error that is good enough near zero."),
        _flag(_RUN, "time_limit", float, "SECONDS", "Stop with the best bound so far."),
        _flag(_RUN, "max_calls", int, "N", "The most oracle calls."),
        _flag(_RUN, "warm_start", Path, "FILE", "Start from a saved result."),
    ]


def _long_run_flags(has_blocks: bool) -> list[inspect.Parameter]:
    saving = _flag(_LONG, "checkpoint", Path, "FILE", "Save the run's state, and resume from it.")
    if not has_blocks:
        return [saving, _flag(_LONG, "workers", int, "N", "Ignored, since there are no blocks.")]
    return [
        saving,
        _flag(_LONG, "workers", int, "N", "Threads or processes. The default is automatic."),
        _flag(_LONG, "scheduler", str, "ADDRESS", "Solve the blocks on a Dask cluster."),
        _flag(_LONG, "asynchronous", bool, None, "Skip slow blocks where that is safe.", False),
    ]


def _output_flags() -> list[inspect.Parameter]:
    return [
        _flag(_OUTPUT, "json", bool, None, "Print the summary as JSON.", False),
        _flag(_OUTPUT, "output", Path, "FILE", "Save the whole result as JSON."),
        _flag(_OUTPUT, "plot", Path, "FILE", "Draw the run's progress: .png, .svg or .pdf."),
        _flag(_OUTPUT, "report", Path, "FILE", "Write an HTML page about the run."),
        _flag(_OUTPUT, "csv", Path, "FILE", "Write the values by name."),
        _flag(_OUTPUT, "quiet", bool, None, "Show no progress.", False),
    ]


def _flag(
    panel: str, name: str, kind: Any, metavar: str | None, text: str, default: Any = None
) -> inspect.Parameter:
    word = "--" + name.replace("_", "-")
    option = typer.Option(word, metavar=metavar, help=text, rich_help_panel=panel)
    annotation: Any = Annotated[kind, option]
    return inspect.Parameter(
        name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
    )

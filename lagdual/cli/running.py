"""Running a command: its output, its errors and its exit status."""

import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from functools import partial
from pathlib import Path
from typing import Any

from lagdual.cli.cluster import with_executor
from lagdual.cli.job import Job, Outputs
from lagdual.core.errors import InputError, LagdualError, OracleError
from lagdual.core.options import out_of_memory
from lagdual.core.status import Status, is_interrupt
from lagdual.files.saved_result import SOURCE, as_json, check_writable, file_digest
from lagdual.report.canvas import picture_kind

_EXIT_FAILED, _EXIT_BAD_INPUT, _EXIT_INTERRUPTED = 1, 2, 130
_EXITS = {Status.FAILED: _EXIT_FAILED, Status.INTERRUPTED: _EXIT_INTERRUPTED}


def run_job(job: Job, options: dict[str, Any], outputs: Outputs) -> int:
    """Solve and report. Returns the exit status."""
    if outputs.quiet:
        logging.getLogger("lagdual").setLevel(logging.ERROR)
    source = None
    try:
        _check_files(job, outputs, options["checkpoint"])
        with suppress(OSError):  # Reading the input will report it.
            source = outputs.output and _source(job)
        with _output_to_stderr(), with_executor(options) as chosen:
            result = job.solve(chosen)
    except OracleError as error:
        if (result := error.result) is None:
            return _print_error(str(error), _EXIT_FAILED)
    except BaseException as error:
        return _report_exception(error)
    token = SOURCE.set(source or None)
    try:
        return _report(result, job, outputs)
    finally:
        SOURCE.reset(token)


def run_listing(produce: Callable[[], Any], in_json: bool) -> int:
    """Print what `produce` returns, for `inspect` and `verify`. Returns the exit status."""
    try:
        with _output_to_stderr():
            listing = produce()
    except BaseException as error:
        return _report_exception(error)
    print(json.dumps(listing.to_dict(), indent=2) if in_json else listing)
    return _EXIT_FAILED if getattr(listing, "failures", None) else 0


def _report_exception(error: BaseException) -> int:
    if isinstance(error, MemoryError):
        return _print_error(out_of_memory(error), _EXIT_BAD_INPUT)
    if isinstance(error, InputError):
        return _print_error(str(error), _EXIT_BAD_INPUT)
    if is_interrupt(error):
        return _print_error("interrupted before there was a result", _EXIT_INTERRUPTED)
    if os.environ.get("LAGDUAL_DEBUG"):
        raise error
    hint = "set LAGDUAL_DEBUG=1 for the traceback"
    return _print_error(f"{type(error).__name__}: {error} ({hint})", _EXIT_FAILED)


def _check_files(job: Job, outputs: Outputs, checkpoint: Path | None) -> None:
    """Refuse output files that clash or cannot be written, before a long run is spent on them."""
    given = {name: getattr(outputs, name) for name in ("output", "plot", "report", "csv")}
    flag_of: dict[Path, str] = {} if checkpoint is None else {checkpoint.resolve(): "checkpoint"}
    given |= {name.replace("_", "-"): path for name, path in job.own_outputs}
    for flag, path in given.items():
        if path is not None:
            check_writable(path, job.inputs)
            if (other := flag_of.setdefault(path.resolve(), flag)) != flag:
                raise InputError(f"--{flag} and --{other} must name different files")
    if outputs.plot is not None:
        picture_kind(outputs.plot)


def _source(job: Job) -> dict[str, Any]:
    """What `verify` needs to read the same input."""
    options = dict(job.reading)
    return {
        "command": job.kind,
        "file": os.path.abspath(options.pop("path")),
        "folder": os.getcwd(),
        "options": as_json(options),
        "sha256": {os.path.abspath(f): file_digest(f) for f in job.inputs if os.path.isfile(f)},
    }


def _report(result: Any, job: Job, outputs: Outputs) -> int:
    status = _EXITS.get(result.status, 0)
    # An impatient second Ctrl-C must not cost the result.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        status = _write(result.save, outputs.output) or status
    finally:
        print(json.dumps(result.to_dict(), indent=2) if outputs.json else result, flush=True)
        signal.signal(signal.SIGINT, handler)
    title = " ".join([job.reading["path"].name, *job.reading.get("arguments", ())])
    for write, path in (
        *((getattr(result, name), path) for name, path in job.own_outputs),
        (result.write_csv, outputs.csv),
        (result.plot, outputs.plot),
        (partial(result.write_report, title=title), outputs.report),
    ):
        status = _write(write, path) or status
    return status


def _write(write: Callable[[Path], object], path: Path | None) -> int:
    """Write one output and return the exit status. A failure is reported, not raised."""
    try:
        if path is not None:
            write(path)
    except OSError as error:
        return _print_error(f"cannot write {path}: {error.strerror}", _EXIT_FAILED)
    except LagdualError as error:
        return _print_error(str(error), _EXIT_FAILED)
    except BaseException as error:
        return _report_exception(error)
    return 0


def _print_error(message: str, status: int) -> int:
    print(f"lagdual: {message}", file=sys.stderr)
    return status


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Redirect whatever a model file or a library prints, so that stdout has only the summary."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        sys.stdout.flush()
        os.dup2(saved, 1)
        os.close(saved)

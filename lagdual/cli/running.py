"""Running a command: its output, its errors and its exit status."""

import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from lagdual.core.errors import InputError, OracleError
from lagdual.core.status import Status, is_interrupt
from lagdual.formats.saved_result import SOURCE, as_json, check_writable, file_digest

_EXIT_FAILED, _EXIT_BAD_INPUT, _EXIT_INTERRUPTED = 1, 2, 130


class AnyResult(Protocol):
    @property
    def status(self) -> Status: ...

    def to_dict(self) -> dict[str, Any]: ...

    def save(self, path: Path) -> None: ...


class Reporting(NamedTuple):
    as_json: bool
    output: Path | None
    quiet: bool
    inputs: list[Path]
    command: str
    reading: dict[str, Any]
    """The input as `path`, and the options that say how it is read."""
    checkpoint: Path | None

    def source(self) -> dict[str, Any]:
        """What `verify` needs to read the same input."""
        options = dict(self.reading)
        return {
            "command": self.command,
            "file": os.path.abspath(options.pop("path")),
            "folder": os.getcwd(),
            "options": as_json(options),
            "sha256": {
                os.path.abspath(f): file_digest(f) for f in self.inputs if os.path.isfile(f)
            },
        }


def run_command(solve: Callable[[], AnyResult], reporting: Reporting) -> int:
    """Solve and report. Returns the exit status."""
    if reporting.quiet:
        logging.getLogger("lagdual").setLevel(logging.ERROR)
    source = None
    try:
        if reporting.output is not None:
            check_writable(reporting.output, reporting.inputs)
            if (
                reporting.checkpoint
                and reporting.checkpoint.resolve() == reporting.output.resolve()
            ):
                raise InputError("--output and --checkpoint must name different files")
            with suppress(OSError):  # Reading the input will report it.
                source = reporting.source()
        with _output_to_stderr():
            result = solve()
    except OracleError as error:
        result = error.result
    except BaseException as error:
        return _failure(error)
    token = SOURCE.set(source)
    try:
        return _report(result, reporting)
    finally:
        SOURCE.reset(token)


def run_listing(produce: Callable[[], Any], in_json: bool) -> int:
    """For a command that solves nothing. Returns the exit status."""
    try:
        with _output_to_stderr():
            listing = produce()
    except BaseException as error:
        return _failure(error)
    print(json.dumps(listing.to_dict(), indent=2) if in_json else listing)
    return _EXIT_FAILED if getattr(listing, "failures", None) else 0


def _failure(error: BaseException) -> int:
    if isinstance(error, InputError):
        return _complain(str(error), _EXIT_BAD_INPUT)
    if is_interrupt(error):
        return _complain("interrupted before there was a result", _EXIT_INTERRUPTED)
    if os.environ.get("LAGDUAL_DEBUG"):
        raise error
    hint = "set LAGDUAL_DEBUG=1 for the traceback"
    return _complain(f"{type(error).__name__}: {error} ({hint})", _EXIT_FAILED)


def _report(result: AnyResult, reporting: Reporting) -> int:
    status = {Status.FAILED: _EXIT_FAILED, Status.INTERRUPTED: _EXIT_INTERRUPTED}.get(
        result.status, 0
    )
    # An impatient second Ctrl-C must not cost the result.
    handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        if reporting.output is not None:
            result.save(reporting.output)
    except OSError as error:
        status = _complain(f"cannot write {reporting.output}: {error.strerror}", _EXIT_FAILED)
    except InputError as error:
        status = _complain(str(error), _EXIT_FAILED)
    finally:
        print(json.dumps(result.to_dict(), indent=2) if reporting.as_json else result, flush=True)
        signal.signal(signal.SIGINT, handler)
    return status


def _complain(message: str, status: int) -> int:
    print(f"lagdual: {message}", file=sys.stderr)
    return status


@contextmanager
def _output_to_stderr() -> Iterator[None]:
    """Standard output is the summary's alone, whatever a model file or its libraries print."""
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

"""Running a command: its output, its errors and its exit status."""

import json
import logging
import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from lagdual.core.errors import InputError, OracleError
from lagdual.core.status import Status, is_interrupt
from lagdual.formats.saved_result import check_writable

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


def run_command(solve: Callable[[], AnyResult], reporting: Reporting) -> int:
    """Solve and report. Returns the exit status."""
    if reporting.quiet:
        logging.getLogger("lagdual").setLevel(logging.ERROR)
    try:
        if reporting.output is not None:
            check_writable(reporting.output, reporting.inputs)
        with _output_to_stderr():
            result = solve()
    except OracleError as error:
        result = error.result
    except BaseException as error:
        return _failure(error)
    return _report(result, reporting)


def run_listing(produce: Callable[[], Any], as_json: bool) -> int:
    """For a command that solves nothing. Returns the exit status."""
    try:
        with _output_to_stderr():
            listing = produce()
    except BaseException as error:
        return _failure(error)
    print(json.dumps(listing.to_dict(), indent=2) if as_json else listing)
    return 0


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

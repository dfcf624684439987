"""Checkpoints: a run's state as named arrays in a zip file. docs/long-runs.md has the format."""

import dataclasses
import hashlib
import logging
import math
import os
import signal
import threading
import time
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from lagdual.core.errors import InputError
from lagdual.core.run import Run
from lagdual.files.saved_result import check_writable
from lagdual.files.unpacking import SMALL_BYTES

FORMAT, VERSION = "lagdual checkpoint", 1
INTERVAL = 2.0
"""The shortest time between two saves, in seconds."""
# The wait after a save is this many times its duration, so saving takes at most 2% of a run.
_WAIT_FACTOR = 50
_DAMAGE = OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error
# NumPy parses an array's header as Python.
_DAMAGED_HEADER = SyntaxError, tokenize.TokenError, OverflowError
_ADVICE = "Delete it, or name another file"
_log = logging.getLogger("lagdual")


class Checkpoint:
    """The `Checkpointer` that saves to a file. `problem` is the problem's fingerprint."""

    def __init__(self, path: Path, problem: str) -> None:
        check_writable(path)
        self.path, self.problem = path, problem
        saved, self._parts = read_checkpoint(path) if path.exists() else (problem, {})
        if saved != problem:
            raise InputError(
                f"{path} is from another problem: its data, or how it is split, has changed. "
                f"{_ADVICE}"
            )
        self._sources: dict[str, Callable[[], Mapping[str, Any] | None]] = {}
        self._due, self._has_warned = time.perf_counter() + INTERVAL, False
        if self._parts:
            _log.warning(f"lagdual: resuming from {path}")

    def saved(self, part: str) -> Mapping[str, Any] | None:
        return self._parts.get(part)

    def keep(self, part: str, state: Callable[[], Mapping[str, Any] | None]) -> None:
        self._sources[part] = state

    def tick(self) -> None:
        if (began := time.perf_counter()) >= self._due:
            self.save()
            self._due = (now := time.perf_counter()) + max(INTERVAL, _WAIT_FACTOR * (now - began))

    def save(self) -> None:
        """Replace the file in one step. If that fails, the old file stays and the run goes on."""
        for part, state in self._sources.items():
            if (arrays := state()) is not None:
                self._parts[part] = arrays
        arrays = {
            f"{part}.{name}": np.asarray(value)
            for part, own in self._parts.items()
            for name, value in own.items()
            if value is not None
        }
        path = self.path.resolve()
        draft = path.with_name(f".{path.name}.tmp")
        try:
            with open(draft, "wb") as file:
                np.savez(file, format=FORMAT, version=VERSION, problem=self.problem, **arrays)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(path)
        except OSError as error:
            if not self._has_warned:
                _log.error(f"lagdual: cannot write {self.path}: {error.strerror}. The run goes on.")
            self._has_warned = True
        finally:
            draft.unlink(missing_ok=True)


@contextmanager
def checkpointed(run: Run, path: Any, identity: Callable[[], Any]) -> Iterator[None]:
    """Resume a run from a file and save to it. `identity()` is the data that must be unchanged."""
    if path is None:
        yield
        return
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"checkpoint must be the path of a file, not {path!r:.60}")
    run.checkpoint = checkpoint = Checkpoint(Path(path), fingerprint(identity()))
    is_main = threading.current_thread() is threading.main_thread()
    takes_over = is_main and signal.getsignal(signal.SIGTERM) is signal.SIG_DFL
    if takes_over:
        signal.signal(signal.SIGTERM, _raise_interrupt)
    try:
        yield
        checkpoint.save()
    finally:
        run.checkpoint = None
        if takes_over:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def fingerprint(thing: Any) -> str:
    """A hash of the numbers and text in nested arrays, lists and dataclasses.

    Functions do not count, nor do fields that are marked as only "drawn".
    """
    digest = hashlib.sha256()

    def add(each: Any) -> None:
        if sp.issparse(each):
            rows = sp.csr_array(each).sorted_indices()
            add((rows.shape, rows.indptr, rows.indices, rows.data))
        elif isinstance(each, np.ndarray):
            digest.update(repr(each.shape).encode() + (each + 0.0).astype("<f8").tobytes())
        elif dataclasses.is_dataclass(each):
            fields = (
                field for field in dataclasses.fields(each) if not field.metadata.get("drawn")
            )
            add([getattr(each, field.name) for field in fields])
        elif isinstance(each, list | tuple):
            for item in (len(each), *each):
                add(item)
        elif not callable(each):
            digest.update(f"{each};".encode())

    add(thing)
    return digest.hexdigest()


def _raise_interrupt(*_: Any) -> None:
    """Treat SIGTERM as Ctrl-C. The handler is looked up each time, since HiGHS replaces it."""
    handler = signal.getsignal(signal.SIGINT)
    (handler if callable(handler) else signal.default_int_handler)(signal.SIGINT, None)


def _read_array(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> Any:
    """Read one array. NumPy allocates whatever its header claims, so that is checked first."""
    npy = np.lib.format
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("NumPy does not compress in this way")  # Nor could we limit its expansion.
    with archive.open(entry) as member:
        is_first_version = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
        if math.prod(shape) * max(dtype.itemsize, 1) > entry.file_size:
            raise ValueError(f"{entry.filename:.60} claims more numbers than it holds")
        member.seek(0)
        array = npy.read_array(member, allow_pickle=False)
        member.read()  # The checksum is tested at the end.
    return array


def read_checkpoint(path: Path) -> tuple[str, dict[str, Mapping[str, Any]]]:
    """Return the fingerprint of the file's problem, and the saved parts by name."""
    try:
        with zipfile.ZipFile(path) as archive:
            members = archive.infolist()
            if sum(each.file_size for each in members) > max(path.stat().st_size, SMALL_BYTES):
                raise ValueError("it expands to more than the limit of 32 MiB")
            arrays = {
                each.filename.removesuffix(".npy"): _read_array(archive, each) for each in members
            }
    except (*_DAMAGE, *_DAMAGED_HEADER) as error:
        message = f"{path} is damaged, or is not a checkpoint ({error}). {_ADVICE}"
        raise InputError(message) from error
    if str(arrays.pop("format", "")) != FORMAT:
        raise InputError(f"{path} is not a checkpoint of lagdual. {_ADVICE}")
    if (version := str(arrays.pop("version", ""))) != str(VERSION):
        raise InputError(
            f"{path} has format version {version}, and this lagdual reads version {VERSION}: "
            "upgrade lagdual"
        )
    problem = str(arrays.pop("problem", ""))
    parts: dict[str, Any] = {}
    for key, array in arrays.items():
        part, _, name = key.partition(".")
        parts.setdefault(part, {})[name] = array
    return problem, parts

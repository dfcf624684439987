"""Results on disk: one JSON object, in a versioned format that docs/results.md describes."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any

import numpy as np

from lagdual.core.errors import InputError
from lagdual.files.kinds import RESULT
from lagdual.files.text import Text, decoded
from lagdual.files.unpacking import read_unpacked

FORMAT, VERSION = "lagdual result", 1
SOURCE: ContextVar[dict[str, Any] | None] = ContextVar("source", default=None)
"""How a command has read its input, for the results that it saves."""


def check_writable(path: Path, inputs: Iterable[Path] = ()) -> None:
    """Raise InputError if `path` cannot be written, or is one of the run's `inputs`."""
    if path.is_file() and any(os.path.isfile(each) and path.samefile(each) for each in inputs):
        raise InputError(f"cannot write {path}: it is an input of this run")
    if path.is_dir():
        raise InputError(f"cannot write {path}: it is a folder")
    if not path.parent.is_dir():
        raise InputError(f"cannot write {path}: there is no folder {path.parent}")
    if not os.access(path if path.exists() else path.parent, os.W_OK):
        raise InputError(f"cannot write {path}: permission denied")


def write_result(path: Path, content: dict[str, Any]) -> None:
    document = {"format": FORMAT, "version": VERSION, **content, "input": SOURCE.get()}
    write_atomically(path, (json.dumps(document, allow_nan=False) + "\n").encode())


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file in one step, so that a failure leaves what was there."""
    check_writable(path)
    with replacing(path) as draft:
        draft.write_bytes(content)


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary file to write, which replaces `path` unless the writing fails."""
    if path.exists() and not path.is_file():  # A pipe or a device must not be replaced.
        yield path
        return
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        yield draft
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def read_result(path: Path, needed: str | None) -> dict[str, Any]:
    """A saved result, which must have a mapping under the key `needed` if that is given."""
    text = decoded(path, read_unpacked(path)).rstrip("\x1a")
    try:
        content = json.loads(text)
    except json.JSONDecodeError as error:
        if text.strip():
            Text(path, text[:100_000].encode()).refuse_other_kinds("a saved result", RESULT)
        is_cut = text.lstrip().startswith("{") and text.count("{") > text.count("}")
        cause = "the file may be cut short" if is_cut else error.msg
        raise InputError(f"{path}, line {error.lineno}: not valid JSON: {cause}") from error
    except RecursionError, ValueError:  # Nested too deeply, or a number of thousands of digits.
        content = None
    if not isinstance(content, dict) or content.get("format") != FORMAT:
        raise InputError(f"{path} is not a result saved by lagdual")
    if content.get("version") != VERSION:
        raise InputError(
            f"{path} has format version {content.get('version')!r:.20}, and this lagdual "
            f"reads version {VERSION}: upgrade lagdual"
        )
    if needed and not isinstance(content.get(needed), dict):
        raise InputError(f"{path} has no {needed}")
    return content


def saved_content(source: Any, needed: str) -> dict[str, Any] | None:
    """As `read_result`, for a path or for what `load_result` gives. None for anything else."""
    if isinstance(source, str | os.PathLike):
        return read_result(Path(source), needed)
    content = getattr(source, "__dict__", {}).get("_saved_content")
    if content is not None and not isinstance(content.get(needed), dict):
        raise InputError(f"the saved result has no {needed}")
    return content


def file_digest(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def as_json(value: Any) -> Any:
    """Convert a value to JSON's types. A label of any other type becomes its text."""
    if value is None or isinstance(value, str | int | float):
        return value
    if isinstance(value, list | tuple):
        return [as_json(item) for item in value]
    if isinstance(value, dict):
        return {key: as_json(item) for key, item in value.items()}
    return value.item() if isinstance(value, np.number) else str(value)

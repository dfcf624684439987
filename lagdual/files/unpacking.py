"""A file's bytes, unpacked if it is compressed, within the limits of docs/input.md."""

import bz2
import gzip
import lzma
import os
import zlib
from collections.abc import Iterator
from io import BufferedReader
from pathlib import Path
from typing import Any

from lagdual.core.errors import InputError

MOST_BYTES = 1 << 30
SMALL_BYTES = 1 << 25
"""The most that is unpacked into memory before the total length is known."""
_MOST_EXPANSION = 500  # guards against decompression bombs
_CHUNK_BYTES = 1 << 20
_UNPACKERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZh": bz2.open, b"\xfd7zXZ": lzma.open}


def read_unpacked(path: Path) -> bytes:
    try:
        with open(path, "rb") as file:
            _check_length(path, os.fstat(file.fileno()).st_size)
            return _read(path, file)
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = getattr(error, "strerror", None) or f"the compressed file is damaged ({error})"
        raise InputError(f"{path}: {cause}") from error


def _read(path: Path, file: BufferedReader) -> bytes:
    start = file.peek(8)
    unpack = next((each for magic, each in _UNPACKERS.items() if start.startswith(magic)), None)
    if unpack is None and path.is_file():
        return file.read()
    source = file if unpack is None else unpack(file)
    chunks, held = _checked_chunks(path, file, source), []
    for chunk in chunks:
        held.append(chunk)
        if len(held) * _CHUNK_BYTES > SMALL_BYTES and file.seekable():
            # No header states the length reliably, so it is measured before more is held.
            length = sum(map(len, held))
            held.clear()
            length += sum(map(len, chunks))
            source.seek(0)
            return source.read(length)
    return b"".join(held)


def _checked_chunks(path: Path, file: BufferedReader, source: Any) -> Iterator[bytes]:
    length, is_measurable = 0, source is not file and file.seekable()
    while chunk := source.read(_CHUNK_BYTES):
        length += len(chunk)
        _check_length(path, length)
        if is_measurable and length > max(SMALL_BYTES, _MOST_EXPANSION * file.tell()):
            raise InputError(
                f"{path}: the compressed file expands more than {_MOST_EXPANSION} times, which is "
                "the limit. If it is what you meant to read, unpack it first"
            )
        yield chunk


def _check_length(path: Path, length: int) -> None:
    if length > MOST_BYTES:
        raise InputError(f"{path}: the text is longer than the limit of 1 GiB")

"""Reading OR-Library files, which are numbers separated by any white space."""

import bz2
import gzip
import io
import lzma
import math
import zlib
from pathlib import Path

MOST_BYTES = 1 << 28
_OPENERS = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}


def read_text(path: str) -> str:
    """A file's text, whether or not it is compressed, in any common encoding."""
    try:
        _check_length(path, Path(path).stat().st_size)
        data = Path(path).read_bytes()
        if opener := _OPENERS.get(data[:2]):
            file, length = opener(io.BytesIO(data)), 0
            # Measured first, so that a file that expands too far is never held.
            while chunk := file.read(1 << 20):
                _check_length(path, length := length + len(chunk))
            file.seek(0)
            data = file.read()
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        raise ValueError(f"{path}: {getattr(error, 'strerror', None) or error}") from None
    text = _decoded(data)
    if "\0" in text:
        raise ValueError(f"{path}: this is not a text file")
    # DOS editors end a file with Ctrl-Z, and word processors have their own minus.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("−", "-")


def _check_length(path: str, length: int) -> None:
    if length > MOST_BYTES:
        raise ValueError(f"{path}: the text is longer than the limit of 256 MiB")


def _decoded(data: bytes) -> str:
    if data[:2] == b"\xff\xfe" or data[1:4:2] == b"\0\0":
        return data.decode("utf-16-le", "replace")
    if data[:2] == b"\xfe\xff" or data[0:4:2] == b"\0\0":
        return data.decode("utf-16-be", "replace")
    try:
        return data.decode()
    except UnicodeDecodeError:
        return data.decode("latin-1")


class Numbers:
    """A file's numbers in order. Each error names the file and the line."""

    def __init__(self, path: str) -> None:
        self.path = path
        self.text = read_text(path)
        self.words = self.text.split()
        self.position = 0

    @property
    def left(self) -> int:
        return len(self.words) - self.position

    def take(self, count: int, what: str) -> list[float]:
        if count > self.left:
            self.position = len(self.words)
            raise self.error(f"the file ends before {what}")
        numbers = []
        for word in self.words[self.position : self.position + count]:
            self.position += 1
            try:
                number = float(word.lower().replace("d", "e"))  # Fortran writes 1.5D2.
            except ValueError:
                number = math.nan
            if not math.isfinite(number):
                raise self.error(f"expected a number for {what}, not {word[:20]!r}")
            numbers.append(int(number) if number.is_integer() else number)
        return numbers

    def whole(self, what: str, least: int = 1, most: float = math.inf) -> int:
        (number,) = self.take(1, what)
        if not (isinstance(number, int) and least <= number <= most):
            span = f"at least {least}" if most == math.inf else f"from {least} to {most}"
            raise self.error(f"{what} must be a whole number {span}, not {number}")
        return number

    def skip(self, word: str) -> bool:
        """Pass over this word if it comes next."""
        found = self.left > 0 and self.words[self.position].lower() == word
        self.position += found
        return found

    def words_on_line(self) -> int:
        """How many are left on the line of the next word."""
        seen = 0
        for line in self.text.splitlines():
            seen += len(line.split())
            if seen > self.position:
                break
        return seen - self.position

    def finish(self) -> None:
        if self.left:
            self.position += 1
            raise self.error("there are more numbers than the sizes at the top call for")

    def error(self, message: str) -> ValueError:
        """An error at the word last read."""
        seen, line = 0, 0
        for line, text in enumerate(self.text.splitlines()):  # noqa: B007
            seen += len(text.split())
            if seen >= self.position:
                break
        return ValueError(f"{self.path}, line {line + 1}: {message}")


def size_of(source: str) -> tuple[int, int] | None:
    """The two numbers of a size such as `10x200`, or None if `source` is a file's name."""
    first, _, second = source.partition("x")
    if not (first.isdigit() and second.isdigit()) or Path(source).exists():
        return None
    if not (int(first) and int(second)):
        raise ValueError(f"the size {source} must be two positive numbers")
    return int(first), int(second)

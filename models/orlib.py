"""Reading OR-Library files, which are numbers separated by any white space."""

import gzip
import math
from pathlib import Path


class Numbers:
    """A file's numbers in order. Each error names the file and the line."""

    def __init__(self, path: str) -> None:
        self.path = path
        data = Path(path).read_bytes()
        if data[:2] == b"\x1f\x8b":
            data = gzip.decompress(data)
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        # DOS editors end a file with Ctrl-Z.
        self.text = data.decode("utf-16" if utf16 else "utf-8-sig", "replace").rstrip("\x1a")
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

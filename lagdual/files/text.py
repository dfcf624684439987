"""Text files as people save them: compressed or not, in any common encoding and line ending."""

import codecs
import re
from pathlib import Path

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.errors import InputError
from lagdual.files.kinds import Kind, foreign_kind, kind_of
from lagdual.files.unpacking import read_unpacked

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Windows-1252 with its gaps filled, so that names which differ in any code page stay different.
_LEGACY = "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(256))
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


class Text:
    """A file's content, with plain line feeds. Its errors name the file and the line."""

    def __init__(self, path: Path, data: bytes | None = None) -> None:
        self.path = path
        content = decoded(path, read_unpacked(path) if data is None else data)
        # DOS editors end a file with Ctrl-Z, and word processors have their own blank and minus.
        content = content.replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a")
        self.content = content.replace("\xa0", " ").replace("−", "-").replace("\ufeff", "")
        if not self.content.strip():
            raise self.error("the file is empty")

    def error(self, message: str, line: int | None = None) -> InputError:
        return InputError(f"{self.path}{'' if line is None else f', line {line}'}: {message}")

    def refuse_other_kinds(self, wanted: str, own: Kind | None = None) -> None:
        """Raise an error that names the right command if the file is of a kind other than `own`."""
        if (found := kind_of(self.content, own)) and found[0] is not own:
            kind, line = found
            raise self.error(f"this looks like {kind.name}, not {wanted}. {kind.advice}", line)

    def cut_short(self, where: str) -> InputError:
        last = self.line_at(len(self.content.rstrip()))
        return self.error(f"the file ends {where}, so it may be cut short", last)

    def line_at(self, position: int) -> int:
        return self.content.count("\n", 0, position) + 1

    def line_of_word(self, span: slice, word: int) -> int:
        """The line of a span's word with this index, or of its last word if there are fewer."""
        position = span.start
        for count, match in enumerate(re.finditer(r"\S+", self.content[span])):
            position = span.start + match.start()
            if count == word:
                break
        return self.line_at(position)

    def numbers(self, span: slice) -> Floats:
        """The finite numbers in a span of the content."""
        words = self.content[span].split()
        try:
            values = np.array(words, np.float64)
        except ValueError:
            values = np.array([as_number(word) for word in words], np.float64)
        wrong = np.flatnonzero(~np.isfinite(values))
        if len(wrong):
            line = self.line_of_word(span, wrong[0])
            raise self.error(f"expected a number, not {words[wrong[0]]!r:.40}", line)
        return values


def as_number(word: str) -> float | None:
    """A decimal number, also with Fortran's exponent, as in 1.5D2."""
    return float(word.lower().replace("d", "e")) if _NUMBER.fullmatch(word) else None


def decoded(path: Path, data: bytes) -> str:
    """Decode a text file in any common encoding. Raises InputError if it is not text."""
    if (kind := foreign_kind(data)) is not None:
        raise InputError(f"{path}: this is {kind}")
    content = _decode(data)
    if "\0" in content:
        raise InputError(f"{path}: this is not a text file")
    return content


def _decode(data: bytes) -> str:
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and len(data) >= 4:
        # Without a mark, UTF-16 shows by a zero in every other byte.
        if not any(data[1:8:2]) and all(data[0:8:2]):
            encoding = "utf-16-le"
        elif not any(data[0:8:2]) and all(data[1:8:2]):
            encoding = "utf-16-be"
    if encoding is not None:
        return data.decode(encoding, "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return codecs.charmap_decode(data.removeprefix(codecs.BOM_UTF8), "strict", _LEGACY)[0]

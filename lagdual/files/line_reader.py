"""What the readers of MPS and SMPS files share."""

import math

from lagdual.core.errors import InputError
from lagdual.files.text import Text, as_number


class LineReader:
    """The base of a line-by-line reader. Its errors name the current line."""

    def __init__(self, text: Text) -> None:
        self.text, self.line = text, 0

    def error(self, message: str) -> InputError:
        return self.text.error(message, self.line)

    def expected(self, what: str, words: list[str]) -> InputError:
        return self.error(f"expected {what}, not {' '.join(words)!r:.60}")

    def number(self, word: str, finite: bool = True) -> float:
        try:
            value = math.nan if "_" in word else float(word)
        except ValueError:
            value = math.nan if (fortran := as_number(word)) is None else fortran
        if math.isfinite(value) or not (finite or math.isnan(value)):
            return value
        raise self.expected("a finite number" if finite else "a number", [word])

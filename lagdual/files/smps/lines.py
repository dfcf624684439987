"""Reading the lines of a time or stoch file, which refer to a core's rows and columns."""

import re
from collections.abc import Callable, Collection, Iterator

from lagdual.core.errors import InputError
from lagdual.files.kinds import SMPS
from lagdual.files.line_reader import LineReader
from lagdual.files.mps import MpsData
from lagdual.files.text import Text


class Lines(LineReader):
    def __init__(self, text: Text, core: MpsData) -> None:
        text.refuse_other_kinds("a time or stoch file", SMPS)
        super().__init__(text)
        self.core, self.has_ended = core, False
        self.columns = {name: column for column, name in enumerate(core.named.columns)}

    def read(
        self, keywords: Collection[str], needs_end: bool = True
    ) -> Iterator[tuple[str | None, list[str]]]:
        """Yield (section, arguments) for a header and (None, words) for data, up to ENDATA."""
        split = self._splitter()
        lines = self.text.content.rstrip().split("\n")
        for self.line, content in enumerate(lines, 1):
            words = split(content)
            if not words or content[0] == "*" or (words[0][0] == "*" and not self._is_data(words)):
                continue
            keyword = words[0].upper()
            if keyword == "ENDATA" and not self._is_data(words):
                self.has_ended = True
            elif self.has_ended:
                raise self.expected("nothing after ENDATA", words)
            elif self.line == len(lines) and needs_end:
                break
            elif keyword in keywords and not self._is_namesake(content, words):
                yield keyword, words[1:]
            else:
                yield None, words
        if needs_end and not self.has_ended:
            raise self.unended()

    def unended(self) -> InputError:
        return self.text.cut_short("without ENDATA")

    def _is_data(self, words: list[str]) -> bool:
        return len(words) > 1 and (words[0] in self.columns or words[0] in self.core.kinds)

    def _is_namesake(self, content: str, words: list[str]) -> bool:
        """Whether the line is data, of a row or a column that is named like a section."""
        names_a_row = len(words) > 2 and words[1] in self.core.kinds
        return self._is_data(words) and (content[0].isspace() or names_a_row)

    def _splitter(self) -> Callable[[str], list[str]]:
        """A function that splits a line into words, keeping the core's names that have blanks."""
        names = (*self.columns, *self.core.kinds, *self.core.set_names.values())
        spaced = sorted((name for name in names if " " in name), key=len, reverse=True)
        if not spaced:
            return str.split
        return re.compile("".join(rf"{re.escape(name)}(?!\S)|" for name in spaced) + r"\S+").findall

    def column(self, name: str) -> int:
        if name not in self.columns:
            raise self.error(f"the core has no column named {name!r:.60}")
        return self.columns[name]

    def row_kind(self, name: str) -> str:
        if name not in self.core.kinds:
            raise self.error(f"the core has no row named {name!r:.60}")
        return self.core.kinds[name]

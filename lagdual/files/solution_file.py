"""A starting solution from a file: a saved result, lagdual's CSV, or names with their values."""

import csv
import math
import re
from collections.abc import Collection, Iterator
from pathlib import Path

from lagdual.files.saved_result import read_result
from lagdual.files.text import Text, as_number

_OWN_HEADER = re.compile(r'"?field"?([,;\t])"?name"?\1"?value\b')
# A name may hold commas, as x[1,2] does, so the value is what follows the last separator.
_PAIRS = re.compile(r"(.*)[;\t]([^;\t]*)"), re.compile(r"(.*)[,= ]([^,= \]]*)")


def read_solution(path: Path, names: Collection[str]) -> dict[str, float]:
    """The values that a file gives to the variables with these names."""
    text, values = Text(path), dict[str, float]()
    if text.content.lstrip().startswith("{"):  # A saved result lists only the nonzeros.
        saved = read_result(path, "solution")["solution"]
        if unknown := [name for name in saved if name not in names]:
            raise text.error(f"the model has no variable {unknown[0]}")
        return dict.fromkeys(names, 0.0) | saved
    for count, (line, name, word) in enumerate(_entries(text)):
        value = as_number(word.replace(",", "."))
        if name not in names:
            if count == 0 and word and value is None:  # It is a header.
                continue
            text.refuse_other_kinds("a solution")
            raise text.error(f"the model has no variable {name:.60}", line)
        if not word:
            continue
        if value is None or not math.isfinite(value):
            raise text.error(f"the value of {name} must be a number, not {word:.30}", line)
        if values.setdefault(name, value) != value:
            raise text.error(f"{name} has two different values", line)
    if not values:
        raise text.error("no variable has a value")
    return values


def _entries(text: Text) -> Iterator[tuple[int, str, str]]:
    """Each entry's line, name and value. An empty value leaves the variable open."""
    lines = text.content.split("\n")
    if header := _OWN_HEADER.match(text.content.lstrip()):
        for number, cells in enumerate(csv.reader(lines, delimiter=header[1]), 1):
            if cells[:1] == ["solution"] and len(cells) > 2:
                yield number, cells[1].removeprefix("'"), cells[2].strip()
        return
    for number, line in enumerate(lines, 1):
        if line.strip(" \t,;") and not line.lstrip().startswith(("#", "=obj=")):
            line = line.strip(" ") if line.count("\t") == 1 else line.strip()
            pair = next(filter(None, (each.fullmatch(line) for each in _PAIRS)), None)
            name, word = (line, "") if pair is None else pair.groups()
            yield number, name.strip(' \t,="'), word.strip(' "')

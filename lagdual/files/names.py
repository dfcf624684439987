"""Finding the rows or columns of a file that a user's names stand for."""

import difflib
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from lagdual.core.arrays import Flags
from lagdual.core.errors import InputError


def select_names(
    names: list[str], selection: list[Any], noun: str, families: Callable[[], list[str]]
) -> Flags:
    """Each item is a name, a glob, or the stem of a family such as `assign` of `assign(3)`."""
    chosen = np.zeros(len(names), bool)
    for name in selection:
        if not isinstance(name, str):
            raise InputError(f"a file's {noun}s go by their names, not by {name!r:.60}")
        if (found := _matching(names, name)).any():
            chosen |= found
        elif len(parts := [part.strip() for part in name.split(",") if part.strip()]) > 1:
            chosen |= select_names(names, parts, noun, families)
        else:
            raise unknown_name(noun, name, families())
    return chosen


def unknown_name(noun: str, name: str, known: list[str]) -> InputError:
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"It has: {', '.join(known[:20]) or 'none'}"
    return InputError(f"the model has no {noun} named {name!r}. {hint}")


def stems(names: list[str]) -> list[str]:
    return list(dict.fromkeys(re.sub(r"(?<=.)([\[(].*|[\W\d_]+)$", "", name) for name in names))


def _matching(names: list[str], name: str) -> Flags:
    glob = re.escape(name).replace(r"\*", ".*").replace(r"\?", ".")
    for pattern in re.escape(name), glob, rf"(c_[elu]_|r_[lu]_)?{glob}([\[(].*|[\W\d_]+)":
        matches = re.compile(pattern).fullmatch
        if (found := np.array([bool(matches(each)) for each in names], bool)).any():
            break
    return found

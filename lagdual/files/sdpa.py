"""The sparse SDPA format: maximize ⟨F₀, X⟩ subject to ⟨Fᵢ, X⟩ = cᵢ, for a block-diagonal X ⪰ 0."""

import math
import re
from collections.abc import Iterator
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats, Ints, starts_from_counts
from lagdual.files.text import Text, as_number
from lagdual.model.affine_matrix import Entries

_MOST_COUNT = 20_000_000  # so that a damaged header cannot exhaust the memory
# A row with no entry takes as much work as any other, so a few bytes could ask for hours of it.
_MOST_UNUSED = 10_000
_COMMENT = re.compile(r'["*#%=].*')
_PUNCTUATION = str.maketrans(",(){}", "     ")

_Line = tuple[int, str]


class SdpaData(NamedTuple):
    sizes: Ints
    """The blocks' orders. A negative size marks a diagonal block."""
    rhs: Floats
    entries: Entries
    """Indexed within the full block-diagonal matrix. The entries of Fᵢ have the owner i − 1."""


def read_sdpa(text: Text) -> SdpaData:
    text.refuse_other_kinds("an SDPA file")
    content = _COMMENT.sub("", text.content).translate(_PUNCTUATION)
    lines = _filled_lines(content)
    count = int(_header(text, lines, 1, "the number of constraints", least=0)[0])
    blocks = int(_header(text, lines, 1, "the number of blocks", least=1)[0])
    sizes = _header(text, lines, blocks, "the blocks' sizes", least=-_MOST_COUNT).astype(np.int64)
    sizes_line = next(islice(_filled_lines(content), 2, None))[0]
    if not sizes.all() or np.abs(sizes).sum() > _MOST_COUNT:
        raise text.error(
            f"no block may have size 0, and the limit for all of them is {_MOST_COUNT:,} rows",
            sizes_line,
        )
    rhs = _header(text, lines, count, "the right-hand sides")
    entries = _entries(text, list(lines), count, sizes)
    order, used = int(np.abs(sizes).sum()), len(np.union1d(entries.row, entries.column))
    if order - used > max(used, _MOST_UNUSED):
        raise text.error(
            f"the blocks have {order:,} rows, but the entries use only {used:,}, and the limit for "
            f"unused ones is {_MOST_UNUSED:,}. Leave those out of the blocks' sizes",
            sizes_line,
        )
    return SdpaData(sizes, rhs, entries)


def _filled_lines(content: str) -> Iterator[_Line]:
    return ((number, line) for number, line in enumerate(content.split("\n"), 1) if line.strip())


def _header(
    text: Text, lines: Iterator[_Line], count: int, what: str, least: int | None = None
) -> Floats:
    """Read `count` numbers and skip any remark. With `least`, they must be integers from there."""
    values: list[float] = []
    while len(values) < count:
        line, content = next(lines, (None, ""))
        if line is None:
            raise text.cut_short(f"within {what}")
        for word in content.split():
            number = as_number(word)
            if len(values) == count:
                if number is None:
                    break
                raise text.error(f"expected {count:,} for {what}, but there are more numbers", line)
            if number is not None and least is not None and abs(number) > _MOST_COUNT:
                raise text.error(f"the limit for {what} is {_MOST_COUNT:,}, not {word:.40}", line)
            if number is None or not _fits(number, least):
                raise text.error(f"expected {what} of a sparse SDPA file, not {word!r:.40}", line)
            values.append(number)
    return np.array(values, np.float64)


def _fits(number: float, least: int | None) -> bool:
    return math.isfinite(number) if least is None else number.is_integer() and least <= number


def _entries(text: Text, lines: list[_Line], count: int, sizes: Ints) -> Entries:
    def refuse(wrong: ArrayLike, message: str) -> None:
        for index in np.flatnonzero(wrong)[:1]:
            line, content = lines[index]
            raise text.error(f"{message}: {content.strip()!r:.60}", line)

    if not lines:
        raise text.cut_short("before the matrices' entries")
    expected, table = "expected a matrix, a block, a row, a column and a value", np.zeros((0, 0))
    with suppress(ValueError):
        table = np.loadtxt([content for _, content in lines], ndmin=2)
    if table.shape != (len(lines), 5):
        rows = [content.split() for _, content in lines]
        refuse([len(words) != 5 for words in rows], expected)
        table = np.array([list(map(as_number, words)) for words in rows], np.float64)
    refuse(~np.isfinite(table).all(axis=1), expected)
    refuse((table[:, :4] % 1).any(axis=1), expected)
    matrix, block, *ends = table[:, :4].clip(-1, 1e9).astype(np.int64).T
    row, column, value = np.minimum(*ends), np.maximum(*ends), table[:, 4]
    refuse((matrix < 0) | (matrix > count), f"the matrices are numbered 0 to {count}")
    refuse((block < 1) | (block > len(sizes)), f"the blocks are numbered 1 to {len(sizes)}")
    refuse((row < 1) | (column > np.abs(sizes)[block - 1]), "this entry lies outside its block")
    refuse((sizes[block - 1] < 0) & (row != column), "this block has only a diagonal")

    offset = starts_from_counts(np.abs(sizes))[block - 1] - 1
    entries = Entries(matrix - 1, row + offset, column + offset, value)
    order = np.lexsort(entries[2::-1])
    again = np.all([each[order[1:]] == each[order[:-1]] for each in entries[:3]], axis=0)
    earlier, later = order[:-1][again], order[1:][again]
    # A writer may list both triangles. Solvers disagree on what any other repeat means.
    mirrored = (value[earlier] == value[later]) & (ends[0][earlier] != ends[0][later])
    repeats = np.zeros((2, len(lines)), bool)
    repeats[0, later], repeats[1, later[~mirrored]] = True, True
    refuse(repeats[1], "an earlier line has set this entry")
    if matrix.max() < count:
        raise text.cut_short(f"with no entry for constraint {count:,}")
    return entries.take(np.flatnonzero(~repeats[0]))

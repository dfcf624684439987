"""Which block each row is in: GCG's .dec and .blk files, and DIP's .block."""

import difflib
import json
import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from lagdual.core.arrays import Ints, group_by
from lagdual.core.errors import InputError
from lagdual.files.kinds import DECOMPOSITION
from lagdual.files.named_model import NamedModel
from lagdual.files.suffixes import format_suffix, without_compression
from lagdual.files.text import Text
from lagdual.model.linear import LinearModel

MASTER = -1
_SUFFIXES = (".dec", ".blk", ".block")
_SETTINGS = ("PRESOLVED", "NBLOCKS", "CONSDEFAULTMASTER", "INCOMPLETE")
_KEYWORDS = {
    **{word: word for word in (*_SETTINGS, "END")},
    **dict.fromkeys(("BLOCK", "BLOCKCONS", "BLOCKCONSS"), "BLOCK"),
    **dict.fromkeys(("MASTERCONS", "MASTERCONSS"), "MASTERCONSS"),
    **dict.fromkeys(("BLOCKVAR", "BLOCKVARS", "MASTERVAR", "MASTERVARS"), "VARS"),
    **dict.fromkeys(("LINKINGVAR", "LINKINGVARS", "STATICVAR", "STATICVARS"), "VARS"),
}
# Pyomo's names may have blanks within their brackets.
_WORD = re.compile(r"(?:\[[^\[\]]*\]|\S)+")
_QUOTED = re.compile(r'"(?:[^"\\]|\\["\\bfnrt]|\\u[0-9a-f]{4})*"')

_Word = tuple[int, str]
"""A line's number, and a word on that line."""


def find_beside(model_path: Path) -> Path | None:
    """The decomposition beside a model. For x.lp: x.lp.dec, x.dec, x.lp.blk, and so on."""
    plain = without_compression(model_path)
    try:
        files = sorted(path for path in model_path.parent.iterdir() if path.is_file())
    except OSError:
        return None
    found = {(without_compression(path).stem, format_suffix(path)): path for path in files[::-1]}
    stems = (model_path.name, plain.name, plain.stem)
    wanted = ((stem, suffix) for suffix in _SUFFIXES for stem in stems)
    return next((found[key] for key in wanted if key in found), None)


def read_decomposition(path: Path, named: NamedModel) -> Ints:
    """Each row's block, or -1 for the master. Blocks that have rows are numbered 0, 1, 2, ..."""
    suffix = format_suffix(path)
    if suffix not in _SUFFIXES:
        raise InputError(f"{path}: the name of a decomposition must end in .dec, .blk or .block")
    reader = _Reader(Text(path), named)
    # DIP also uses .blk for its own format, which starts with a number.
    by_dip = suffix == ".block" or (suffix == ".blk" and reader.text.content.lstrip()[0].isdigit())
    blocks = reader.read_dip() if by_dip else reader.read_gcg(lists_columns=suffix == ".blk")
    inside = blocks != MASTER
    if not inside.any():
        raise reader.text.error("no constraint is in a block")
    blocks[inside] = np.unique(blocks[inside], return_inverse=True)[1]
    return blocks


def read_blocks(path: Path, model: LinearModel) -> Ints:
    """As `read_decomposition`, for a model that names its own rows and columns."""
    rows, columns = map(range, model.matrix.shape)
    names = list(map(model.row_name, rows)), list(map(model.column_name, columns))
    return read_decomposition(path, NamedModel(model, *names))


def write_dec(path: Path, rows: list[str], block_of_row: Ints) -> None:
    count = int(block_of_row.max(initial=MASTER)) + 1
    order, starts = group_by(block_of_row, count)
    lines = ["PRESOLVED", "0", "NBLOCKS", str(count)]
    for block in range(count):
        lines.append(f"BLOCK {block + 1}")
        lines += [_spelled(rows[row]) for row in order[starts[block] : starts[block + 1]]]
    lines.append("MASTERCONSS")
    lines += [_spelled(rows[row]) for row in np.flatnonzero(block_of_row < 0)]
    try:
        path.write_text("\n".join(lines) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from error


def _spelled(name: str) -> str:
    """The name as a .dec file holds it: in quotes if it would be read as something else."""
    plain = name.isprintable() and name == name.strip() and "−" not in name
    special = not name or name[0] in '"\\' or name.partition(" ")[0].upper() in _KEYWORDS
    return name if plain and not special else json.dumps(name)


def _blocks_from_columns(matrix: sp.csr_array, members: set[tuple[int, int]]) -> Ints:
    """Each row's block, from (column, block) pairs.

    As in GCG, a row is in a block if the block lists all of the row's variables, and at least one
    of them is in no other block.
    """
    blocks = np.full(matrix.shape[0], MASTER)
    if not members:
        return blocks
    column, block = np.array(list(members)).T
    block = np.unique(block, return_inverse=True)[1]
    shape = matrix.shape[1], block.max() + 1
    listed = sp.csr_array((np.ones(len(column)), (column, block)), shape=shape)
    alone = np.bincount(column)[column] == 1
    exclusive = sp.csr_array((alone.astype(float), (column, block)), shape=shape)
    pattern = (matrix != 0).astype(float)
    inside = sp.coo_array((pattern @ listed).multiply(pattern @ exclusive > 0))
    is_covered = (inside.data > 0) & (inside.data == np.diff(pattern.indptr)[inside.row])
    blocks[inside.row[is_covered]] = inside.col[is_covered]
    return blocks


class _Reader:
    def __init__(self, text: Text, named: NamedModel) -> None:
        text.refuse_other_kinds("a decomposition", DECOMPOSITION)
        self.text, self.named = text, named
        self.rows = {name: row for row, name in enumerate(named.rows)}
        self.columns = {name: column for column, name in enumerate(named.columns)}
        self.placed: dict[int, tuple[int, int]] = {}
        """For each row that the file mentions: its block, and the line that says so."""
        self.settings: dict[str, tuple[int, int]] = {}

    def lines(self) -> Iterator[tuple[int, list[str]]]:
        for line, content in enumerate(self.text.content.split("\n"), 1):
            content = content.strip()
            words = _WORD.findall(content)
            known = words and (content in self.rows or content in self.columns)
            if _QUOTED.fullmatch(content) or (known and words[0].upper() not in _KEYWORDS):
                yield line, [content]
            elif words := words[: next((i for i, w in enumerate(words) if w[0] == "\\"), None)]:
                yield line, words

    def read_gcg(self, lists_columns: bool) -> Ints:
        words = ((line, word) for line, words in self.lines() for word in words)
        members: set[tuple[int, int]] = set()
        section, block, opened = None, MASTER, set()
        for line, word in words:
            if keyword := _KEYWORDS.get(word.upper()):
                section, block = keyword, MASTER
                if keyword in _SETTINGS:
                    self.settings[keyword] = self.integer(words, line, word), line
                elif keyword == "BLOCK":
                    opened.add(block := self.integer(words, line, word))
            elif section == "BLOCK" and lists_columns:
                members.add((self.find(word, line, self.columns, "variable"), block))
            elif section in ("BLOCK", "MASTERCONSS"):
                self.place(self.find(word, line, self.rows, "constraint"), block, line)
            elif section != "VARS":  # The rows' blocks decide where the variables go.
                raise self.text.error(f"expected BLOCK or MASTERCONSS, not {word!r:.40}", line)
        count, line = self.settings.get("NBLOCKS", (len(opened), 0))
        if count != len(opened):
            raise self.text.error(f"NBLOCKS is {count}, but the file lists {len(opened)}", line)
        return self.with_placed(_blocks_from_columns(self.named.model.matrix, members))

    def read_dip(self) -> Ints:
        """Read DIP's format: (block, row) pairs, or lists of a block, its size and its rows."""
        lines = list(self.lines())
        words = ((line, word) for line, words in lines for word in words)
        paired = _is_paired([words for _, words in lines])
        for line, word in words:
            block = self.integer(iter([(line, word)]), line, None)
            size = 1 if paired else self.integer(words, line, f"block {block}")
            rows = list(islice(words, size))
            if len(rows) < size:
                raise self.text.error(f"the file ends within the rows of block {block}", line)
            if paired and rows[0][0] != line:
                raise self.text.error("expected a block and a row", line)
            for place, name in rows:
                self.place(self.row_by_position(name, place), block, place)
        return self.with_placed(np.full(len(self.named.rows), MASTER))

    def integer(self, words: Iterator[_Word], line: int, after: str | None) -> int:
        line, word = next(words, (line, ""))
        if not re.fullmatch(r"[0-9]{1,9}", word):
            what = f"a whole number after {after}" if after else "the number of a block"
            found = f"{word!r:.40}" if word else "the end of the file"
            raise self.text.error(f"expected {what}, not {found}", line)
        return int(word)

    def row_by_position(self, word: str, line: int) -> int:
        if not re.fullmatch(r"-?[0-9]{1,18}", word):
            return self.find(word, line, self.rows, "constraint")
        if not 0 <= int(word) < len(self.named.rows):
            last = len(self.named.rows) - 1
            raise self.text.error(f"there is no row {word}: they are numbered 0 to {last}", line)
        return int(word)

    def find(self, word: str, line: int, names: dict[str, int], kind: str) -> int:
        name = json.loads(word, strict=False) if _QUOTED.fullmatch(word) else word
        if name in names:
            return names[name]
        message = f"the model has no {kind} named {name!r:.80}"
        if name in self.rows or name in self.columns:
            message += ". A block lists constraints in a .dec file, and variables in a .blk file"
        elif self.settings.get("PRESOLVED", (0, 0))[0]:
            message += ". The file says PRESOLVED 1, but it must describe the original model"
        elif close := difflib.get_close_matches(name, islice(names, 10_000), n=1):
            message += f". Did you mean {close[0]!r}?"
        raise self.text.error(message, line)

    def place(self, row: int, block: int, line: int) -> None:
        first, first_line = self.placed.setdefault(row, (block, line))
        if first != block:
            where = "the master" if first == MASTER else f"block {first}"
            name = self.named.rows[row]
            raise self.text.error(f"{name!r} is already in {where}, by line {first_line}", line)

    def with_placed(self, blocks: Ints) -> Ints:
        blocks[list(self.placed)] = [block for block, _ in self.placed.values()]
        return blocks


def _is_paired(lines: list[list[str]]) -> bool:
    """Whether a DIP file lists pairs. If its second column repeats 2, those are blocks' sizes."""
    if any(len(words) != 2 for words in lines[:3]):
        return False
    if len(lines) < 3 or lines[0][1] != "2":
        return True
    return lines[2][1] != "2" and all(len(words) == 2 for words in lines)

"""Recognizing a file's format by its first lines, to tell users who give the wrong kind of file."""

import re
from typing import NamedTuple

_SAVE_AS_TEXT = "Save the data as text, such as CSV"
_DOWNLOAD = "Download the file itself"
_FOREIGN = {
    rb"PK\x03\x04": "a zip archive or an Office file. Unpack it, or save the data as CSV",
    rb"\xd0\xcf\x11\xe0": f"an Office file. {_SAVE_AS_TEXT}",
    rb"%PDF-\d": f"a PDF document. {_SAVE_AS_TEXT}",
    rb"\{\\rtf": f"rich text (RTF). {_SAVE_AS_TEXT}",
    rb"\x93NUMPY": f"a NumPy array. {_SAVE_AS_TEXT}",
    rb"\x28\xb5\x2f\xfd|7z\xbc\xaf|Rar!\x1a|\x1f\x9d|(?s:.{257})ustar[\0 ][0 ]": (
        "an archive. Unpack it: only gzip, bzip2 and xz of a single file are read"
    ),
    rb"\s*(?i:<!doctype html|<html)": f"a web page. {_DOWNLOAD}",
    rb"\s*<\?xml": f"an XML file. {_SAVE_AS_TEXT}",
    rb"version https://git-lfs": f"a Git LFS pointer. {_DOWNLOAD}",
}
_HEAD = 1 << 14


class Kind(NamedTuple):
    """A format that some command reads, with the advice that names this command."""

    name: str
    advice: str
    opening: str
    """A pattern for the start of the file. It must not fit any file of another kind."""


def _after_comments(marks: str, pattern: str) -> str:
    return rf"(?:\s*+[{marks}].*+)*+\s*+(?:{pattern})"


_AS_MODEL = "`lagdual relax` reads it if its name ends in"
MPS = Kind(
    "an MPS file",
    f"{_AS_MODEL} .mps, and `lagdual stochastic` if it is an SMPS core",
    _after_comments("*", r"(?:NAME\b.*+\s++)?(?:OBJSENSE\s++\w++\s++)?ROWS[ \t]*\n\s*+[NLGE][ \t]"),
)
LP = Kind(
    "an LP file",
    f"{_AS_MODEL} .lp",
    _after_comments(r"\\", r"m(?:in|ax)(?:imi[sz]e)?\s(?s:.*?)\n *(?:subject to|s\.t\.) *\n"),
)
SMPS = Kind(
    "a time or stoch file",
    "`lagdual stochastic` reads it with its core",
    _after_comments("*", r"(?:TIME\b.*+\s++PERIODS|STOCH\b.*+\s++(?:INDEP|BLOCKS|SCENARIOS))\b"),
)
DECOMPOSITION = Kind(
    "a decomposition",
    "Give it as --dec, with its model",
    _after_comments(r"\\", r"(?:PRESOLVED|NBLOCKS)\s++\d++\s"),
)
TSPLIB = Kind(
    "a TSPLIB file",
    "`lagdual tsp` reads it",
    r"(?:\s*+\w++[ \t]*+:.*+)++\s*+(?:NODE_COORD|EDGE_WEIGHT|TOUR)_SECTION",
)
GRAPH = Kind(
    "a graph",
    "`lagdual maxcut` and `lagdual theta` read it",
    _after_comments("c", r"p[ \t]+(?:edges?|col)[ \t]+\d+[ \t]+\d+\s") + r"|\s*%%MatrixMarket",
)
RESULT = Kind(
    "a saved result",
    "`lagdual verify` and --warm-start read it",
    r'\s*\{\s*"format":\s*"lagdual result"',
)
PYTHON = Kind(
    "a Python file",
    f"{_AS_MODEL} .py",
    r"(?:.*+\n)*?(?:import pyomo\.|from pyomo[\w.]* import )",
)
_KINDS = MPS, LP, SMPS, DECOMPOSITION, TSPLIB, GRAPH, RESULT, PYTHON


def foreign_kind(data: bytes) -> str | None:
    """For a file that no command reads: what it is, and what to do."""
    head = data[:_HEAD].removeprefix(b"\xef\xbb\xbf")
    return next((name for opening, name in _FOREIGN.items() if re.match(opening, head)), None)


def kind_of(content: str, likely: Kind | None = None) -> tuple[Kind, int] | None:
    """The file's kind and the line that shows it, or None. `likely` is tried first."""
    head = content[:_HEAD]
    for kind in sorted(_KINDS, key=lambda each: each is not likely):
        if found := re.match(kind.opening, head, re.IGNORECASE):
            return kind, found[0].rstrip().count("\n") + 1
    return None

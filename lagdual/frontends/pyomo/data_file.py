"""Converting a .dat file for Pyomo's parser, which takes only text in the locale's encoding."""

import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pyomo.dataportal import parse_datacmds

from lagdual.files.text import Text

# A Fortran exponent outside quotes and comments. It needs a point or a sign, as 3D2 may be a name.
_FORTRAN = re.compile(
    r"""("[^"\n]*"|'[^'\n]*'|#.*)|(?<![\w.])(\d+\.\d*|\.\d+|\d+(?=.[-+]))[dD]([-+]?\d+)(?![\w.])"""
)
_TRACE = re.compile(r"[dD](?<=[0-9.].)[-+]?[0-9]")
_FAULT = re.compile(r"(?:with value '|Token error Value )(.*?)(?:' \(l|(?:\n.*)? L)ine (\d+)", re.S)


@contextmanager
def plain_copy(path: Path) -> Iterator[str]:
    """Yield the name of a copy that Pyomo can parse. A file that is not .dat is passed as it is."""
    if path.suffix.lower() != ".dat":
        yield str(path)
        return
    text = Text(path)
    text.refuse_other_kinds("a .dat file")
    content = text.content
    if _TRACE.search(content):
        content = _FORTRAN.sub(lambda found: found[1] or f"{found[2]}e{found[3]}", content)
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, path.name).with_suffix(".dat")
        copy.write_text(content + "\n", encoding="locale", errors="backslashreplace")
        parse_datacmds.dat_lexer = None  # Otherwise line numbers continue from an earlier file.
        try:
            yield str(copy)
        except Exception as error:
            # The faults of an included file have that file's lines.
            if not re.search(r"^\s*include\b", content, re.M):
                _blame_syntax(text, error.__cause__ or error)
            raise


def _blame_syntax(text: Text, error: BaseException) -> None:
    if not isinstance(error, OSError):
        return
    if "Syntax error at end of file" in str(error):
        raise text.cut_short("within a statement") from error
    if fault := _FAULT.search(str(error)):
        raise text.error(f"Pyomo cannot read {fault[1]!r:.40} here", int(fault[2])) from error

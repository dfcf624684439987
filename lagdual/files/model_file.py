"""Model files, told apart by their suffix."""

from pathlib import Path

from lagdual.core.checks import sign_of
from lagdual.core.errors import InputError
from lagdual.files.lp import read_lp
from lagdual.files.mps import read_mps
from lagdual.files.named_model import NamedModel
from lagdual.files.suffixes import format_suffix, is_model_file
from lagdual.files.text import Text


def read_model_file(path: Path, sense: str | None = None) -> NamedModel:
    """Read an MPS or LP file. `sense`, if given, replaces the file's own."""
    sign = None if sense is None else sign_of(sense)
    if not is_model_file(path):
        raise InputError(f"{path}: the name of a model file must end in .mps or .lp")
    text = Text(path)
    named = read_mps(text).named if format_suffix(path) == ".mps" else read_lp(text)
    if not named.columns:
        raise text.error("the model has no variables")
    return named.with_sign(sign)


def refuse_sense(sense: str | None) -> None:
    if sense is not None:
        raise InputError("sense (--sense) is for files: a Pyomo model states its own sense")

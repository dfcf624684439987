"""Model files, told apart by their suffix."""

from pathlib import Path

from lagdual.core.errors import InputError
from lagdual.formats.lp import read_lp
from lagdual.formats.mps import read_mps
from lagdual.formats.named_model import NamedModel
from lagdual.formats.suffixes import format_suffix, is_model_file
from lagdual.formats.text import Text


def read_model_file(path: Path) -> NamedModel:
    if not is_model_file(path):
        raise InputError(f"{path}: the name of a model file must end in .mps or .lp")
    text = Text(path)
    named = read_mps(text).named if format_suffix(path) == ".mps" else read_lp(text)
    if not named.columns:
        raise text.error("the model has no variables")
    return named

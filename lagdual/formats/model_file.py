"""Model files, told apart by their suffix."""

from pathlib import Path

from lagdual.core.errors import InputError
from lagdual.formats.lp import read_lp
from lagdual.formats.mps import read_mps
from lagdual.formats.named_model import NamedModel
from lagdual.formats.text import Text


def without_compression(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path


def format_suffix(path: Path) -> str:
    """As `.mps` for `model.MPS.gz`."""
    return without_compression(path).suffix.lower()


def is_model_file(path: Path) -> bool:
    return format_suffix(path) in (".mps", ".lp")


def read_model_file(path: Path) -> NamedModel:
    if not is_model_file(path):
        raise InputError(f"{path}: the name of a model file must end in .mps or .lp")
    text = Text(path)
    named = read_mps(text).named if format_suffix(path) == ".mps" else read_lp(text)
    if not named.columns:
        raise text.error("the model has no variables")
    return named

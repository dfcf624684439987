"""What a file's name says of its format. This loads no numerical library."""

from pathlib import Path


def without_compression(path: Path) -> Path:
    return path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path


def format_suffix(path: Path) -> str:
    """The lower-case suffix before any compression: `.mps` for `model.MPS.gz`."""
    return without_compression(path).suffix.lower()


def is_model_file(path: Path) -> bool:
    return format_suffix(path) in (".mps", ".lp")

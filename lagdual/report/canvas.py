"""Saving a picture."""

import os
from typing import Any

from lagdual.core.errors import InputError


def save_figure(figure: Any, path: str | os.PathLike[str] | None) -> None:
    if path is None:
        return
    try:
        figure.savefig(path, dpi=150)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot save the picture as {path}: {error}") from error

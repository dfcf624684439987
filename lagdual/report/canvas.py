"""Making and saving a figure. Matplotlib loads only here, and only when one is wanted."""

import io
import os
from functools import partial
from pathlib import Path
from typing import Any

from lagdual.core.errors import InputError
from lagdual.files.saved_result import write_atomically

# Okabe and Ito's colours, which the colour-blind can tell apart.
BLUE, LIGHT_BLUE, ORANGE, GREEN, GREY = "#0072b2", "#56b4e9", "#d55e00", "#009e73", "#8c8c8c"


def new_figure(width: float, height: float) -> Any:
    """A bare figure needs no display, and leaves the user's pyplot state alone."""
    from matplotlib.figure import Figure

    figure: Any = Figure(figsize=(width, height), layout="constrained")
    figure._repr_png_ = partial(rendered, figure, "png", 100)  # A notebook shows it so.
    return figure


def beside(figure: Any) -> Any:
    """Widen a figure of one column, and return new axes to the left of it."""
    grid = figure.axes[0].get_gridspec()
    wider = figure.add_gridspec(grid.nrows, 2, height_ratios=grid.get_height_ratios())
    for row, axes in enumerate(figure.axes):
        axes.set_subplotspec(wider[row, 1])
    figure.set_figwidth(1.8 * figure.get_figwidth())
    return figure.add_subplot(wider[:, 0])


def rendered(figure: Any, kind: str = "png", dpi: int = 150) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format=kind, dpi=dpi)
    return buffer.getvalue()


def picture_kind(path: Path) -> str:
    kind = path.suffix.lower().removeprefix(".") or "png"
    if kind not in ("png", "svg", "pdf", "eps", "jpg", "jpeg"):
        raise InputError(f"cannot save a picture as {path}: use .png, .svg, .pdf, .eps or .jpg")
    return kind


def save_figure(figure: Any, path: str | os.PathLike[str] | None) -> Any:
    """Save the figure if a path is given, and return it."""
    if path is not None:
        write_atomically(Path(path), rendered(figure, picture_kind(Path(path))))
    return figure

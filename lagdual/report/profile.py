"""The table and the performance profile of a comparison."""

import itertools
import os
from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.report.canvas import new_figure, save_figure


def text_table(rows: list[list[str]]) -> str:
    """Aligned columns, which are also Markdown. The first row is the header."""
    widths = [max(3, *map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * widths[0], *("-" * (width - 1) + ":" for width in widths[1:])]
    lines = []
    for name, *cells in [rows[0], rule, *rows[1:]]:
        padded = [name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]
        lines.append(f"| {' | '.join(padded)} |")
    return "\n".join(lines)


def draw_profile(
    ratios: dict[str, Floats], what: str, accuracy: float, path: str | os.PathLike[str] | None
) -> Any:
    """Dolan and Moré's profile: the fraction of problems solved within a factor of the best."""
    from matplotlib.ticker import PercentFormatter

    figure = new_figure(6.4, 4.2)
    axes = figure.subplots()
    every = np.concatenate(list(ratios.values()))
    end = 1.25 * every.max(initial=1.6, where=every < np.inf)
    styles = itertools.cycle(["-", "--", "-.", ":"])
    for (label, own), style in zip(ratios.items(), styles, strict=False):
        factors = np.unique([1.0, *own[own < np.inf], end])
        fractions = (own <= factors[:, None]).mean(axis=1)
        axes.step(factors, fractions, style, where="post", label=label, linewidth=2)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:g}")
    axes.yaxis.set_major_formatter(PercentFormatter(1.0))
    axes.set(xlim=(1, end), ylim=(-0.02, 1.02), ylabel=f"problems solved to {accuracy:g}")
    axes.set_xlabel(f"{what}, as a multiple of the best method's")
    axes.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=min(len(ratios), 4), frameon=False)
    return save_figure(figure, path)

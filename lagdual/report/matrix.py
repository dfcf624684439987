"""A picture of a model's nonzeros, in the order of its blocks."""

import os
from typing import Any

import numpy as np

from lagdual.linear.model import LinearModel
from lagdual.oracles.partition import Partition
from lagdual.report.saving import save_figure

_MOST_DOTS = 200_000
_BLOCKS, _RELAXED = ("#0072b2", "#56b4e9"), "#d55e00"


def draw_blocks(
    model: LinearModel, partition: Partition, title: str, path: str | os.PathLike[str] | None
) -> Any:
    """The relaxed rows are at the bottom, and variables in no block at the right."""
    from matplotlib.figure import Figure

    last, (height, width) = partition.count, model.matrix.shape
    has_rows = np.isin(np.arange(last), partition.of_row)
    of_row = np.where(partition.of_row < 0, last, partition.of_row)
    of_column = np.where(has_rows[partition.of_column], partition.of_column, last)
    down, across = (np.argsort(np.argsort(each, kind="stable")) for each in (of_row, of_column))
    shown = np.random.default_rng(0).permutation(model.matrix.nnz)[:_MOST_DOTS]
    row, column = model.entry_row[shown], model.matrix.indices[shown]
    shade = np.append(np.cumsum(has_rows) % 2, 2)[of_row[row]]

    figure = Figure(figsize=(7, 5.5), layout="constrained")
    axes = figure.subplots()
    size = float(np.clip(300 / max(height, width, 1), 1.2, 12))
    labels = (
        f"{int(has_rows.sum()):,} blocks",
        None,
        f"{int((of_row == last).sum()):,} relaxed rows",
    )
    for number, (colour, label) in enumerate(zip((*_BLOCKS, _RELAXED), labels, strict=True)):
        own = shade == number
        style: dict[str, Any] = {
            "color": colour,
            "markersize": size,
            "markeredgewidth": 0,
            "rasterized": True,
        }
        axes.plot(across[column[own]], down[row[own]], "s", label=label, **style)
    margin = 0.5 + 0.01 * np.array([width, height])
    axes.set(xlim=(-margin[0], width - 1 + margin[0]), ylim=(height - 1 + margin[1], -margin[1]))
    axes.set(xlabel="variables", ylabel="constraints")
    axes.set_title(title, wrap=True, parse_math=False)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=8 / size)
    save_figure(figure, path)
    return figure

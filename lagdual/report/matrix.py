"""A picture of a model's nonzeros, in the order of its blocks."""

from typing import Any

import numpy as np

from lagdual.core.arrays import Flags, Ints
from lagdual.model.linear import LinearModel
from lagdual.model.partition import Partition
from lagdual.report.canvas import BLUE, LIGHT_BLUE, ORANGE, new_figure
from lagdual.report.summary import counted

_MOST_DOTS = 200_000


def draw_relaxed(model: LinearModel, relaxed: Flags, partition: Partition) -> Any:
    """Draw the block structure, with relaxed rows at the bottom and lone variables at right."""
    is_block = np.isin(np.arange(partition.count), partition.of_row) | (partition.sizes > 1)
    block = np.where(is_block[partition.of_column], partition.of_column, -1)
    label = counted(int(relaxed.sum()), "relaxed row")
    return _draw(model, block, relaxed, relaxed[model.entry_row], "block", label)


def draw_stages(model: LinearModel, subproblem: Ints) -> Any:
    """Draw the Benders structure, with the first stage (subproblem -1) at the right."""
    linking, is_apart = subproblem[model.matrix.indices] < 0, np.zeros(len(model.row_lower), bool)
    label = counted(int((subproblem < 0).sum()), "first-stage variable")
    return _draw(model, subproblem, is_apart, linking, "subproblem", label)


def _draw(
    model: LinearModel, block: Ints, is_apart: Flags, linking: Flags, noun: str, label: str
) -> Any:
    """`block` is by column, or -1; `is_apart` by row; and `linking` by nonzero."""
    (height, width), columns = model.matrix.shape, model.matrix.indices
    of_column = np.unique(np.append(block, -1), return_inverse=True)[1][:-1] - 1
    of_row, count = np.full(height, -1), int(of_column.max(initial=-1)) + 1
    np.maximum.at(of_row, model.entry_row, of_column[columns])
    of_row, of_column = (np.where(each < 0, count, each) for each in (of_row, of_column))
    of_row[is_apart] = count + 1
    down, across = (np.argsort(np.argsort(each, kind="stable")) for each in (of_row, of_column))
    shown = np.random.default_rng(0).permutation(model.matrix.nnz)[:_MOST_DOTS]
    row, column = model.entry_row[shown], columns[shown]
    shade = np.where(linking[shown], 2, of_row[row] % 2)

    figure = new_figure(7, 5.5)
    axes = figure.subplots()
    size = float(np.clip(300 / max(height, width, 1), 1.2 if len(shown) > 20_000 else 2, 12))
    style = {"markersize": size, "markeredgewidth": 0, "rasterized": True}
    shades = (BLUE, counted(count, noun)), (LIGHT_BLUE, None), (ORANGE, label)
    for number, (colour, text) in enumerate(shades):
        own = shade == number
        axes.plot(across[column[own]], down[row[own]], "s", label=text, color=colour, **style)
    margin = 0.51 + 0.02 * np.array([width, height])
    axes.set(xlim=(-margin[0], width - 1 + margin[0]), ylim=(height - 1 + margin[1], -margin[1]))
    axes.set(xlabel="variables", ylabel="constraints")
    axes.locator_params(integer=True, min_n_ticks=1)
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=8 / size)
    return figure

"""A picture of a branch-and-bound tree, in which each node hangs at the height of its bound."""

from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.report.canvas import BLUE, GREEN, GREY, new_figure


def draw_tree(nodes: Floats, sign: float, objective: float | None) -> Any:
    """Each row of `nodes` has its parent's row, or -1, and its bound on the minimized problem."""
    from matplotlib.collections import LineCollection

    parent, bound = nodes[:, 0].astype(int), nodes[:, 1]
    known = np.append(bound[np.isfinite(bound)], [] if objective is None else [sign * objective])
    top = known.max(initial=-np.inf) if objective is None else sign * objective
    height = sign * bound.clip(known.min(initial=0.0 if not len(known) else np.inf), top)
    # Each node is as wide as its leaves are many. A parent comes before its children.
    width, left = np.zeros(len(parent) + 1), np.zeros(len(parent) + 1)
    is_leaf = ~np.isin(np.arange(len(parent)), parent)
    for node in reversed(range(len(parent))):
        width[node] += is_leaf[node]
        width[parent[node]] += width[node]
    place = np.zeros(len(parent))
    for node in range(len(parent)):
        left[node] = left[parent[node]]
        left[parent[node]] += width[node]
        place[node] = left[node] + width[node] / 2
    points, figure = np.c_[place, height], new_figure(8, 3.6)
    axes, size = figure.add_subplot(), float(np.clip(3000 / len(parent), 3, 24))
    lines = np.stack([points[parent], points], axis=1)[parent >= 0]
    axes.add_collection(LineCollection(list(lines), colors=GREY, linewidths=0.6, zorder=1))
    axes.scatter(*points[~is_leaf].T, size, BLUE, label="split")
    axes.scatter(*points[is_leaf].T, size, GREY, label="leaf")
    if objective is not None:
        axes.axhline(objective, color=GREEN, linewidth=1, label="best solution", zorder=0)
    axes.set(ylabel="bound", xticks=[])
    axes.yaxis.set_inverted(sign > 0)
    axes.ticklabel_format(axis="y", useOffset=False)
    axes.spines[["top", "right", "bottom"]].set_visible(False)
    figure.legend(loc="outside lower center", ncols=3, frameon=False)
    return figure

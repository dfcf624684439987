"""The applications' own pictures, from plain arrays."""

from typing import Any

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints
from lagdual.report.canvas import BLUE, GREEN, GREY, LIGHT_BLUE, ORANGE, new_figure

_NEARLY_ONE = 0.99
_MOST_BARS = _MOST_NAMES = 40


def draw_tour(points: Floats, ends: Ints, fraction: Floats) -> Any:
    """Draw the edges of a fractional tour. An edge with a smaller value is fainter."""
    from matplotlib.collections import LineCollection

    span = np.ptp(points, axis=0)
    figure = new_figure(7, float(np.clip(7 * span[1] / (span[0] or 1.0), 3, 7.5)))
    axes, width = figure.subplots(), _line_width(len(points))
    is_integral = fraction >= _NEARLY_ONE
    for chosen, colour, kind in (
        (is_integral, BLUE, "integral"),
        (~is_integral, ORANGE, "fractional"),
    ):
        if chosen.any():
            strength = np.sqrt(fraction[chosen].clip(0, 1))
            lines = LineCollection(list(points[ends[chosen]]), colors=colour, linewidths=width)
            lines.set_alpha(strength.tolist())
            axes.add_collection(lines)
            axes.plot([], [], color=colour, label=f"{int(chosen.sum()):,} {kind} edges")
    axes.plot(*points.T, "o", color="black", markersize=1.8 * width, markeredgewidth=0)
    axes.set_aspect("equal")
    axes.set_axis_off()
    if len(fraction):
        figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def draw_route(axes: Any, points: Floats, names: list[str], is_open: bool, directed: bool) -> None:
    """Draw a tour through these points in their order, with names if they are few."""
    width = _line_width(len(points))
    line = points if is_open else np.vstack([points, points[:1]])
    axes.plot(*line.T, color=BLUE, linewidth=width)
    axes.plot(*points.T, "o", color="black", markersize=1.8 * width, markeredgewidth=0)
    if directed:
        legs = np.argsort(-np.hypot(*np.diff(line, axis=0).T), kind="stable")[:_MOST_NAMES]
        for tail, head in zip(line[legs], line[legs + 1], strict=True):
            arrow = {"arrowstyle": "-|>", "color": BLUE, "linewidth": 0, "mutation_scale": 14}
            axes.annotate("", 0.4 * tail + 0.6 * head, tail, arrowprops=arrow)
    marks = (0, "o", GREEN, "start"), (-1, "s", ORANGE, "end")
    for place, marker, colour, word in marks[: 1 + is_open]:
        label = f"{word}: {_plain(names[place])}"
        axes.plot(*points[place], marker, color=colour, markersize=8, label=label)
    for name, point in zip(names if len(names) <= _MOST_NAMES else (), points, strict=False):
        axes.annotate(_plain(name), point, (4, 4), textcoords="offset points", fontsize=8)
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)
    axes.set_aspect("equal", adjustable="datalim")
    axes.set_axis_off()


def _line_width(cities: int) -> float:
    return float(np.clip(25 / np.sqrt(cities), 0.25, 2))


def _plain(name: str) -> str:
    """Short, and with no dollar signs for Matplotlib to read as a formula."""
    return (name if len(name) <= 24 else name[:23] + "…").replace("$", r"\$")


def draw_costs(costs: Floats, probability: Floats) -> Any:
    """Draw the scenario costs' distribution: a bar for each of a few values, or a histogram."""
    figure = new_figure(7, 3.8)
    axes = figure.subplots()
    values, place = np.unique(costs, return_inverse=True)
    if len(values) <= _MOST_BARS / 2:
        axes.vlines(values, 0, np.bincount(place, probability), LIGHT_BLUE, linewidth=8)
    else:
        bars = int(min(2 * np.sqrt(len(values)), _MOST_BARS))
        edges = np.unique(np.linspace(values[0], values[-1], bars + 1))
        axes.hist(costs, edges, weights=probability, color=LIGHT_BLUE, edgecolor="white")
    mean = float(probability @ costs)
    axes.axvline(mean, color=ORANGE, label=f"mean {mean:.7g}")
    axes.yaxis.set_major_formatter(lambda fraction, _: f"{100 * fraction:.3g}%")
    axes.ticklabel_format(axis="x", useOffset=False, scilimits=(-4, 9))
    axes.locator_params(axis="x", nbins=6)
    axes.set(xlabel="objective in a scenario", ylabel="probability", ylim=(0, None))
    axes.legend(frameon=False)
    return figure


def draw_vectors(factor: Floats, side: Flags) -> Any:
    """Draw a factor's rows, projected on the axis between a cut's sides and the widest other."""
    across = factor.T @ np.where(side, 1.0, -1.0)
    across /= np.linalg.norm(across) or 1.0
    rest = factor - np.outer(factor @ across, across)
    points = np.c_[factor @ across, rest @ np.linalg.eigh(rest.T @ rest)[1][:, -1]]
    figure = new_figure(7, 5)
    axes, size = figure.subplots(), float(np.clip(100 / np.sqrt(len(side)), 1.5, 7))
    angle = np.linspace(0, 2 * np.pi, 200)
    axes.plot(np.cos(angle), np.sin(angle), color=GREY, linewidth=0.7)
    for chosen, colour in (~side, ORANGE), (side, BLUE):
        style = {"color": colour, "markersize": size, "markeredgewidth": 0, "alpha": 0.7}
        axes.plot(*points[chosen].T, "o", label=f"{int(chosen.sum()):,} nodes", **style)
    axes.set_aspect("equal")
    axes.set_axis_off()
    figure.legend(loc="outside lower center", ncols=2, frameon=False, markerscale=7 / size)
    return figure


def draw_spectrum(eigenvalues: Floats) -> Any:
    largest = np.sort(eigenvalues)[::-1]
    largest = largest[largest > 1e-9 * largest.max(initial=0.0)]
    figure = new_figure(7, 3.8)
    axes = figure.subplots()
    axes.semilogy(1 + np.arange(len(largest)), largest, "o", color=BLUE, markersize=4)
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(xlabel="rank", ylabel="eigenvalue")
    axes.grid(alpha=0.3)
    return figure

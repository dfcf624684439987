"""The convergence plot of a run: its bound and incumbent, and its relative errors."""

from typing import Any

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.result import ResultBase
from lagdual.core.run import Progress
from lagdual.report.canvas import BLUE, GREEN, GREY, ORANGE, new_figure

# Below this, errors are rounding.
_LEAST_ERROR = 1e-12


def draw_convergence(result: ResultBase, solution: str | None, measure: str) -> Any:
    values = result.bound, result.estimate, np.nan, None, result.objective
    last = Progress(result.oracle_calls, result.seconds.total, *values)  # type: ignore[arg-type]
    table = np.array([*result.timeline, last], np.float64)
    table[~np.isfinite(table)] = np.nan
    calls, seconds, bound, estimate, residual, violation, objective = table.T
    spent = calls if measure == "calls" else seconds
    if np.isnan(bound[-1]):  # An oracle that has contradicted itself voids its earlier proofs.
        bound[:] = np.nan
    if solution == "value":
        objective, estimate = np.where(np.isnan(objective), estimate, objective), np.nan * estimate

    figure = new_figure(7, 5.5)
    above, below = figure.subplots(2, sharex=True, height_ratios=(3, 2))
    if np.isnan(bound).all():
        _steps(above, spent, estimate, "estimate, not proven", GREY, "--")
    _steps(above, spent, bound, "proven bound", BLUE)
    _steps(above, spent, objective, "value" if solution == "value" else f"best {solution}", ORANGE)
    _leave_out_the_start(above)
    above.ticklabel_format(axis="y", useOffset=False, scilimits=(-4, 9))
    above.set_ylabel(f"objective, {result.sense}imized")
    above.set_title(result.status.replace("_", " "))

    size = np.maximum(np.maximum(np.abs(objective), np.abs(bound)), np.finfo(float).tiny)
    gap = np.abs(objective - bound) / size
    if (violation > 0).any():
        _steps(below, spent, np.maximum(violation, _LEAST_ERROR), "violation", GREEN)
    if solution == "value" or not (below.lines or np.isfinite(gap).any()):
        _steps(below, spent, np.maximum(residual, _LEAST_ERROR), "residual", GREY, "--")
    else:
        _steps(below, spent, np.maximum(gap, _LEAST_ERROR), "gap", ORANGE)
    below.set(xlabel="oracle calls" if measure == "calls" else "seconds", ylabel="relative error")
    if below.lines:
        below.set_yscale("log")
        below.set_ylim(top=max(below.get_ylim()[1], 2.0))
    # A long search would squeeze the dual aside.
    if spent[-1] > 10 * spent[np.isfinite(violation)].max(initial=0.0) > 0:
        below.set_xscale("log")
        below.xaxis.get_major_locator().set_params(subs=(1, 2, 5))
        below.xaxis.set_major_formatter("{x:g}")
        below.tick_params(axis="x", which="minor", labelbottom=False)
    elif measure == "calls":
        below.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    for axes in above, below:
        axes.grid(alpha=0.3)
        if axes.lines:
            axes.legend(frameon=False)
        else:
            axes.text(0.5, 0.5, "nothing to show", ha="center", transform=axes.transAxes)
            axes.set_yticks([])
    return figure


def _steps(
    axes: Any, spent: Floats, values: Floats, label: str, colour: str, style: str = "-"
) -> None:
    """Draw a step line, with a dot at the last value."""
    if (known := np.isfinite(values)).any():
        line: dict[str, Any] = {"label": label, "color": colour, "marker": "o", "markevery": [-1]}
        line["markersize"] = 4 if axes.lines else 7  # One that meets the first must not hide it.
        axes.step(spent[known], values[known], style, where="post", **line)


def _leave_out_the_start(axes: Any) -> None:
    """Fit the y-axis to the later values, since the first may be off by orders of magnitude."""
    series = [line.get_ydata() for line in axes.lines]
    if not series:
        return
    ends = np.array([each[-1] for each in series])
    later = np.concatenate([each[len(each) // 4 :] for each in series])
    later = later[np.abs(later - ends.mean()) <= np.ptp(ends) + np.abs(ends).max() / 2]
    if (spread := np.ptp(later)) > 1e-6 * np.abs(ends).max() > 0:
        shown = np.concatenate(series).clip(later.min() - spread, later.max() + spread)
        axes.set_ylim(shown.min() - 0.08 * spread, shown.max() + 0.08 * spread)

"""Progress on standard error: one live line on a terminal, and plain lines in a log."""

import math
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from lagdual.core.errors import InputError
from lagdual.core.run import Observer, Progress, Run
from lagdual.report.summary import bound_text

# The least and the most seconds between two lines of a log.
_LOG_INTERVAL = 1.0, 30.0


def describe(progress: Progress, sense: str) -> str:
    parts = [
        f"{progress.seconds:6.1f} s",
        f"call {progress.oracle_calls:<5}"
        if progress.nodes is None
        else f"node {progress.nodes:<5}  open {progress.open_nodes:<5}",
        f"bound {bound_text(progress.bound, sense):<11}",
    ]
    if not math.isfinite(progress.bound) and math.isfinite(progress.estimate):
        parts.append(f"estimate {progress.estimate:<11.9g}")
    if progress.objective is not None:
        parts.append(f"best {progress.objective:<11.9g}")
    if progress.violation is not None:
        parts.append(f"violation {progress.violation:.1e}")
    if math.isfinite(progress.residual):
        is_gap = progress.nodes is not None
        parts.append(
            f"gap {progress.residual:.3%}" if is_gap else f"residual {progress.residual:.1e}"
        )
    return "  ".join(parts).rstrip()


@contextmanager
def observing(run: Run, callback: Observer | None, show: bool, sense: str) -> Iterator[Observer]:
    """An observer that keeps the run's timeline, shows it if asked to, and calls the user's."""
    if callback and not callable(callback):
        raise InputError(f"callback must be a function, not {callback!r:.60}")
    display = (_LiveLine if sys.stderr.isatty() else _Log)(sense) if show else None

    def observe(progress: Progress) -> object:
        run.record(progress)
        if display is not None:
            display.show(progress)
        if not callback:
            return None
        shown = Progress(*progress)  # The timeline must not keep every centre alive.
        shown.nodes, shown.open_nodes = progress.nodes, progress.open_nodes
        shown._multipliers = run.multipliers
        return callback(shown)

    try:
        yield observe
    finally:
        if display is not None:
            display.close()


class _Log:
    """The first call, the last, and lines between them that grow rarer as the run goes on."""

    def __init__(self, sense: str) -> None:
        self.sense = sense
        self.due = 0.0
        self.pending: Progress | None = None

    def show(self, progress: Progress) -> None:
        self.pending = progress
        if progress.seconds >= self.due:
            shortest, longest = _LOG_INTERVAL
            self.due = progress.seconds + min(max(progress.seconds / 10, shortest), longest)
            self.close()

    def close(self) -> None:
        if self.pending is not None:
            print(describe(self.pending, self.sense), file=sys.stderr, flush=True)
            self.pending = None


class _LiveLine:
    """A progress line that its own thread redraws, so it moves during a long oracle call."""

    def __init__(self, sense: str) -> None:
        from rich.console import Console
        from rich.live import Live
        from rich.spinner import Spinner

        self.sense = sense
        self.latest: Progress | None = None
        self.spinner = Spinner("dots", "preparing the first call")
        self.live = Live(
            console=Console(file=sys.stderr),
            get_renderable=self._line,
            transient=True,
            refresh_per_second=8,
            redirect_stdout=False,
        )
        self.live.start()

    def show(self, progress: Progress) -> None:
        self.latest = progress

    def close(self) -> None:
        self.live.stop()

    def _line(self) -> Any:
        if self.latest is not None:
            self.spinner.update(text=describe(self.latest, self.sense))
        return self.spinner

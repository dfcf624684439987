"""Estimating large allocations, so that a run refuses them instead of being killed."""

import math
import os
from contextlib import suppress
from pathlib import Path

from lagdual.core.errors import TooLargeError

# Allocations of fewer bytes than this are not worth the time that it takes to ask the system.
_SMALL = 1e8
_GROUP = Path("/sys/fs/cgroup")


def require_memory(size: float, what: str, way_out: str) -> None:
    """Refuse `what` if it needs more bytes than are available."""
    if size > _SMALL and size > (limit := available_memory()):
        raise TooLargeError(
            f"{what} needs about {_in_words(size)} of memory, and {_in_words(limit)} is "
            f"available: {way_out}"
        )


def available_memory() -> float:
    """In bytes: the least that the machine, a container and `ulimit -v` leave. inf if unknown."""
    limits = [math.inf]
    for measure in _installed, _free_in_machine, _free_in_container, _free_address_space:
        with suppress(OSError, ValueError, KeyError, ImportError, AttributeError):
            limits.append(max(measure(), 0.0))
    return min(limits)


def _installed() -> float:
    return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")


def _free_in_machine() -> float:
    table = _table(Path("/proc/meminfo"))
    return 1024 * (float(table["MemAvailable:"]) + float(table["SwapFree:"]))


def _free_in_container() -> float:
    """The cgroup's limit less its anonymous memory. Cached files can be evicted, so are free."""
    limit = (_GROUP / "memory.max").read_text(encoding="ascii")
    return float(limit) - float(_table(_GROUP / "memory.stat")["anon"])


def _free_address_space() -> float:
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    if limit == resource.RLIM_INFINITY:
        return math.inf
    return limit - 1024 * float(_table(Path("/proc/self/status"))["VmSize:"])


def _table(path: Path) -> dict[str, str]:
    lines = map(str.split, path.read_text(encoding="latin-1").splitlines())
    return {words[0]: words[1] for words in lines if len(words) > 1}


def _in_words(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size < 1e14 else f"{size / 1e9:.0e} GB"

"""The options `workers`, `executor` and `asynchronous`, and the pools that a run starts."""

import numbers
import os
from collections.abc import Callable, Sequence
from typing import Any

from lagdual.core.errors import InputError
from lagdual.parallel.group import Member, WorkerGroup
from lagdual.parallel.pools import Cluster, Pool, Processes, Threads

# With fewer coefficients than this for each thread, threads cost more than they save.
_ENTRIES_PER_THREAD = 20_000
_MOST_BY_DEFAULT = 16


class WorkerPool:
    """A run's workers, as a context manager. They start on first use, and stop on exit."""

    def __init__(
        self, workers: int | None = None, executor: Any = None, asynchronous: bool = False
    ):
        if not (workers is None or (isinstance(workers, numbers.Integral) and workers >= 1)):
            raise InputError(f"workers must be a whole number from 1, not {workers!r}")
        if not (executor is None or hasattr(executor, "submit")):
            raise InputError(f"executor must be a Dask client or an Executor, not {executor!r:.60}")
        self.workers, self.executor, self.asynchronous = workers, executor, bool(asynchronous)
        self._pools: dict[str, Pool] = {}
        self._groups: list[WorkerGroup] = []

    def __enter__(self) -> WorkerPool:
        return self

    def __exit__(self, *_: object) -> None:
        while self._groups:
            self._groups.pop().close()
        while self._pools:
            self._pools.popitem()[1].close()

    def for_nodes(self) -> WorkerPool:
        """The pool for a node's solve. It avoids a user's executor, where sending is too slow."""
        return self if self.executor is None else WorkerPool(1)

    def worker_group(
        self,
        blocks: float,
        work: float | None,
        divide: Callable[[int], Sequence[Member]],
        is_fine: bool = False,
    ) -> WorkerGroup | None:
        """Put blocks on the workers, or return None if they are best solved in sequence.

        `divide(n)` splits them into n members. `work` counts their coefficients, or is None if they
        run Python code, which needs processes. If `is_fine`, many small members are as good as a
        few large ones.
        """
        if blocks < 2 or (pool := self._pool(work)) is None:
            return None
        # More members than workers even out the load, and let the others pass a slow one.
        spread = 4 if self.asynchronous or (is_fine and pool.shares_memory) else 1
        worker_group = WorkerGroup(
            pool, divide(int(min(blocks, spread * pool.size))), self.asynchronous
        )
        self._groups += [] if pool.shares_memory else [worker_group]
        return worker_group

    def _pool(self, work: float | None) -> Pool | None:
        kind = "own" if self.executor is not None else "processes" if work is None else "threads"
        size = int(self.workers or _cores())
        if self.workers is None and kind != "own":
            # A user's function may keep state, so it leaves this process only on request.
            wanted = size if self.asynchronous else int((work or 0) // _ENTRIES_PER_THREAD)
            size = min(size, _MOST_BY_DEFAULT) if wanted >= 2 else 1
        if size == 1 and kind != "own":
            return None
        if kind not in self._pools:
            self._pools[kind] = self._start(kind, size)
        return self._pools[kind]

    def _start(self, kind: str, size: int) -> Pool:
        if kind != "own":
            return Processes(size) if kind == "processes" else Threads(size)
        if hasattr(self.executor, "get_executor"):
            return Cluster(self.executor)
        return Pool(self.executor, self.workers or getattr(self.executor, "_max_workers", size))


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1

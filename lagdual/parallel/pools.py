"""The kinds of workers, behind one small interface. The scheduling is their libraries' own."""

import os
import threading
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from lagdual.core.errors import InputError
from lagdual.core.worker import THIS_THREAD
from lagdual.parallel import worker_objects

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


class Pool:
    """Any executor. A member is built on each worker that gets one of its calls."""

    def __init__(self, executor: Any, size: int) -> None:
        self.executor, self.size = executor, size
        self.shares_memory = isinstance(executor, ThreadPoolExecutor)

    def submit(self, member: int, *task: Any) -> Future[Any]:
        return self.executor.submit(*task)

    def has_died(self, error: BaseException) -> bool:
        return isinstance(error, BrokenExecutor)

    def replace(self, member: int) -> bool:
        """Replace the dead worker of a member. Returns whether there is a worker to go on with."""
        return False

    def release(self, worker_group: str) -> None:
        with suppress(RuntimeError):  # It is broken, or has been shut down.
            for _ in range(self.size):
                self.executor.submit(worker_objects.release, worker_group)

    def close(self) -> None:
        """Stop the workers. A user's executor is left running."""


class Threads(Pool):
    """Our own threads, for compiled code that releases the GIL. BLAS is held to one thread."""

    def __init__(self, size: int) -> None:
        from threadpoolctl import threadpool_limits

        self._cancelled, self._blas = threading.Event(), threadpool_limits(1)
        super().__init__(ThreadPoolExecutor(size, "lagdual", self._prepare), size)

    def _prepare(self) -> None:
        THIS_THREAD.cancelled = self._cancelled

    def close(self) -> None:
        self._cancelled.set()
        self.executor.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()


class Processes(Pool):
    """Our own processes. Each has its own executor, so a member stays where it is warm."""

    def __init__(self, size: int) -> None:
        super().__init__(None, size)
        self._executors: dict[int, Any] = {}
        self._used: dict[int, Any] = {}
        self._latest: dict[int, Future[Any]] = {}

    def submit(self, member: int, *task: Any) -> Future[Any]:
        if (place := member % self.size) not in self._executors:
            self._executors[place] = self._start_one()
        self._used[member] = self._executors[place]
        self._latest[place] = self._executors[place].submit(*task)
        return self._latest[place]

    def replace(self, member: int) -> bool:
        if self._used[member] is self._executors.get(member % self.size):  # Not yet replaced.
            self._executors.pop(member % self.size).shutdown(kill_workers=True)
        return True

    def release(self, worker_group: str) -> None:
        """Nothing to do: a process keeps only its last few groups, and ends with the run."""

    def close(self) -> None:
        """Kill the busy processes, and let the idle ones exit cleanly."""
        self._used.clear()
        while self._executors:
            place, lane = self._executors.popitem()
            latest = self._latest.get(place)
            lane.shutdown(kill_workers=latest is None or latest.cancelled() or not latest.done())

    @staticmethod
    def _start_one() -> Any:
        from loky import ProcessPoolExecutor

        preparation = {"initializer": worker_objects.serve, "initargs": (os.getpid(),)}
        return ProcessPoolExecutor(1, env=_ONE_THREAD, **preparation)


class Cluster(Pool):
    """A Dask cluster. It moves a lost worker's call to another, which builds the member again."""

    def __init__(self, client: Any) -> None:
        self._client, self._executors = client, dict[str, Any]()
        self._addresses = self._present()
        if not self._addresses:
            raise InputError("the Dask cluster has no workers: start some, or wait for them")
        super().__init__(None, len(self._addresses))

    def submit(self, member: int, *task: Any) -> Future[Any]:
        address = self._addresses[member % self.size]
        if address not in self._executors:
            wishes = {"workers": [address], "allow_other_workers": True, "pure": False}
            self._executors[address] = self._client.get_executor(**wishes)
        return self._executors[address].submit(*task)

    def has_died(self, error: BaseException) -> bool:
        return type(error).__name__ in ("KilledWorker", "FutureCancelledError", "CancelledError")

    def replace(self, member: int) -> bool:
        """Assign the members of lost workers to the workers that are present."""
        if present := self._present():
            spare = [each for each in present if each not in self._addresses] or present
            self._addresses = [
                each if each in present else spare[k % len(spare)]
                for k, each in enumerate(self._addresses)
            ]
        return bool(present)

    def release(self, worker_group: str) -> None:
        with suppress(OSError):
            self._client.run(worker_objects.release, worker_group, on_error="ignore")

    def close(self) -> None:
        for lane in self._executors.values():
            lane.shutdown(wait=False)

    def _present(self) -> list[str]:
        """The workers' addresses, each repeated for each of its threads."""
        threads = self._client.nthreads()
        return [
            each
            for turn in range(max(threads.values(), default=0))
            for each in sorted(threads)
            if turn < threads[each]
        ]

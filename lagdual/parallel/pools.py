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
        """After the death of a member's worker. Returns whether there is another."""
        return False

    def release(self, worker_group: str) -> None:
        with suppress(RuntimeError):  # It is broken, or has been shut down.
            for _ in range(self.size):
                self.executor.submit(worker_objects.release, worker_group)

    def close(self) -> None:
        """The executor is the user's."""


class Threads(Pool):
    def __init__(self, size: int) -> None:
        from threadpoolctl import threadpool_limits

        self._dismissed, self._blas = threading.Event(), threadpool_limits(1)
        super().__init__(ThreadPoolExecutor(size, "lagdual", self._prepare), size)

    def _prepare(self) -> None:
        THIS_THREAD.dismissed = self._dismissed

    def close(self) -> None:
        self._dismissed.set()
        self.executor.shutdown(cancel_futures=True)
        self._blas.restore_original_limits()


class Processes(Pool):
    """One executor for each process, so that a member keeps to the one where it is warm."""

    def __init__(self, size: int) -> None:
        super().__init__(None, size)
        self._lanes: dict[int, Any] = {}
        self._used: dict[int, Any] = {}
        self._latest: dict[int, Future[Any]] = {}

    def submit(self, member: int, *task: Any) -> Future[Any]:
        if (place := member % self.size) not in self._lanes:
            self._lanes[place] = self._new_lane()
        self._used[member] = self._lanes[place]
        self._latest[place] = self._lanes[place].submit(*task)
        return self._latest[place]

    def replace(self, member: int) -> bool:
        if self._used[member] is self._lanes.get(member % self.size):  # Or another has done so.
            self._lanes.pop(member % self.size).shutdown(kill_workers=True)
        return True

    def release(self, worker_group: str) -> None:
        """They keep only the last few teams, and end with the run."""

    def close(self) -> None:
        """An idle process may end by itself, and clean up."""
        self._used.clear()
        while self._lanes:
            place, lane = self._lanes.popitem()
            latest = self._latest.get(place)
            lane.shutdown(kill_workers=latest is None or latest.cancelled() or not latest.done())

    @staticmethod
    def _new_lane() -> Any:
        from loky import ProcessPoolExecutor

        preparation = {"initializer": worker_objects.serve, "initargs": (os.getpid(),)}
        return ProcessPoolExecutor(1, env=_ONE_THREAD, **preparation)


class Cluster(Pool):
    """Dask's scheduler moves a lost worker's call to another, where the member is built again."""

    def __init__(self, client: Any) -> None:
        self._client, self._lanes = client, dict[str, Any]()
        self._addresses = self._present()
        if not self._addresses:
            raise InputError("the Dask cluster has no workers: start some, or wait for them")
        super().__init__(None, len(self._addresses))

    def submit(self, member: int, *task: Any) -> Future[Any]:
        address = self._addresses[member % self.size]
        if address not in self._lanes:
            wishes = {"workers": [address], "allow_other_workers": True, "pure": False}
            self._lanes[address] = self._client.get_executor(**wishes)
        return self._lanes[address].submit(*task)

    def has_died(self, error: BaseException) -> bool:
        return type(error).__name__ in ("KilledWorker", "FutureCancelledError", "CancelledError")

    def replace(self, member: int) -> bool:
        """The lost workers' members settle on those that there are now."""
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
        for lane in self._lanes.values():
            lane.shutdown(wait=False)

    def _present(self) -> list[str]:
        """One for each thread."""
        threads = self._client.nthreads()
        return [
            each
            for turn in range(max(threads.values(), default=0))
            for each in sorted(threads)
            if turn < threads[each]
        ]

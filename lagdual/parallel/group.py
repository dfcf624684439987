"""A group of objects that live on workers and are called in rounds.

Each object is a member, such as the solver of some blocks. It is built on its worker at its first
call, and built again if that worker dies, so it must not rely on state from earlier calls.
"""

import math
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, NamedTuple

from lagdual.core.budget import charge, counted
from lagdual.core.errors import InputError, OracleError
from lagdual.core.status import OUT_OF_TIME, Terminated
from lagdual.parallel import worker_objects
from lagdual.parallel.pools import Cluster, Pool

# A worker that has not answered this many seconds after the time limit is given up.
_GRACE = 0.6
# A member is given up when its worker has died so often in a row.
_MOST_DEATHS = 3


class Member(NamedTuple):
    """How to build one object on a worker, and how to name its blocks in a message."""

    build: Callable[[], Any]
    name: Callable[[], str]


class Reply(NamedTuple):
    member: int
    answer: Any
    is_current: bool
    """False if it answers a call from an earlier round."""


class _Call(NamedTuple):
    member: int
    method: str
    arguments: tuple[Any, ...]
    round: int


class WorkerGroup:
    """Sends calls to the members, collects their replies, and replaces workers that die."""

    def __init__(self, pool: Pool, members: Sequence[Member], asynchronous: bool) -> None:
        self.pool, self.members, self.asynchronous = pool, members, asynchronous
        self.key, self._round = uuid.uuid4().hex, 0
        self._local: dict[int, Any] = {}
        self._running: dict[Future[Any], _Call] = {}
        self._deaths = [0] * len(members)
        self._is_placed = [pool.shares_memory] * len(members)

    def __reduce__(self) -> tuple[type, tuple[()]]:
        """The workers are gone by the time that a result is pickled."""
        return tuple, ()

    def __len__(self) -> int:
        return len(self.members)

    def ask(
        self, method: str, arguments: Mapping[int, tuple[Any, ...]], time_left: float
    ) -> Iterator[Reply | None]:
        """Call a method of each member in `arguments`, and yield the replies in member order.

        An asynchronous group yields them as they arrive, and yields None whenever the caller may go
        on without the rest. A member that is busy with an earlier round gets this call next.
        """
        self._round += 1
        began, busy = time.perf_counter(), {call.member for call in self._running.values()}
        deadline, waiting = began + max(time_left, 0.0) + _GRACE, set(arguments)
        for member in sorted(waiting - busy):
            self._submit(_Call(member, method, arguments[member], self._round))
        held: list[Reply] = []
        enough_at = math.inf
        while waiting:
            if (now := time.perf_counter()) >= enough_at:
                yield None
            wake = min(deadline, enough_at) if now < enough_at else deadline
            # Short waits let Ctrl-C through on every system.
            done = wait(self._running, min(max(wake - now, 0.0), 0.5), FIRST_COMPLETED).done
            if not done and time.perf_counter() > deadline:
                raise Terminated(*OUT_OF_TIME)
            in_order = sorted(done, key=lambda each: self._running[each].member)
            for reply in filter(None, map(self._collect, in_order)):
                if reply.is_current:
                    waiting.discard(reply.member)
                elif reply.member in waiting:
                    self._submit(_Call(reply.member, method, arguments[reply.member], self._round))
                held.append(reply)
            if self.asynchronous:
                yield from held
                held.clear()
                if enough_at == math.inf and 2 * len(waiting) <= len(arguments):
                    # The slower half gets as long again as the quicker took.
                    enough_at = 2 * time.perf_counter() - began
        yield from sorted(held, key=lambda reply: reply.member)

    def gather(
        self, method: str, arguments: Mapping[int, tuple[Any, ...]], time_left: float
    ) -> dict[int, Any]:
        """Every member's answer, however long they take."""
        replies = filter(None, self.ask(method, arguments, time_left))
        return dict(sorted((each.member, each.answer) for each in replies if each.is_current))

    def close(self) -> None:
        for future in self._running:
            future.cancel()
        if not self.pool.shares_memory:
            self.pool.release(self.key)

    def _submit(self, call: _Call) -> None:
        member, pool = call.member, self.pool
        try:
            if pool.shares_memory:
                future = pool.submit(member, self._call_here, call)
            else:
                builder = None if self._is_placed[member] else self._pickled_builder(member)
                task = worker_objects.call, self.key, member, builder, call.method, call.arguments
                future = pool.submit(member, *task)
        except RuntimeError as error:  # The executor has broken since its last call.
            future = Future()
            future.set_exception(error)
        self._running[future], self._is_placed[member] = call, True

    def _call_here(self, call: _Call) -> Any:
        if call.member not in self._local:
            self._local[call.member] = self.members[call.member].build()
        return counted(getattr(self._local[call.member], call.method), *call.arguments)

    def _pickled_builder(self, member: int) -> bytes:
        try:
            return worker_objects.pickle_builder(self.members[member].build)
        except Exception as error:
            raise self._refusal(member, error, "Give a solver by name") from error

    def _refusal(self, member: int, error: Exception, advice: str) -> InputError:
        return InputError(
            f"{self.members[member].name()} cannot be sent to another process: {error}. "
            f"{advice}, or use executor=ThreadPoolExecutor(N)"
        )

    def _collect(self, future: Future[Any]) -> Reply | None:
        """A finished call's reply. None if it was submitted again, to rebuild its member."""
        call, pool = self._running.pop(future), self.pool
        member = call.member
        try:
            answer = future.result()
        except worker_objects.Unloadable as error:
            raise self._refusal(member, error, "Let the workers import your code") from error
        except BaseException as error:
            if not pool.has_died(error):
                raise
            self._deaths[member] += 1
            if self._deaths[member] >= _MOST_DEATHS or not pool.replace(member):
                raise OracleError(f"the worker of {self.members[member].name()} died") from error
        else:
            if not isinstance(answer, worker_objects.NotBuilt):
                self._deaths[member] = 0
                charge(answer[1])
                return Reply(member, answer[0], call.round == self._round)
            if isinstance(pool, Cluster):
                pool.replace(member)
        self._is_placed[member] = False
        self._submit(call)
        return None

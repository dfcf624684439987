"""Objects on workers, asked in rounds. Any of them may be built anew between two calls."""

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

# A worker that has not answered this long after the time limit is given up.
_GRACE = 0.6
# A member is given up when its worker has died so often in a row.
_MOST_DEATHS = 3


class Member(NamedTuple):
    build: Callable[[], Any]
    name: Callable[[], str]
    """Of the blocks that it holds."""


class Reply(NamedTuple):
    member: int
    answer: Any
    is_current: bool
    """False if it answers the question of an earlier round."""


class _Call(NamedTuple):
    member: int
    method: str
    arguments: tuple[Any, ...]
    round: int


class WorkerGroup:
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
        """The members' replies, in their order unless the team is asynchronous.

        If it is, they come as they are ready, and None marks each moment at which the caller might
        go on without the rest. One that is still at an earlier question is asked this one next.
        """
        self._round += 1
        began, busy = time.perf_counter(), {call.member for call in self._running.values()}
        deadline, waiting = began + max(time_left, 0.0) + _GRACE, set(arguments)
        for member in sorted(waiting - busy):
            self._submit(_Call(member, method, arguments[member], self._round))
        held: list[Reply] = []
        patience = math.inf
        while waiting:
            if (now := time.perf_counter()) >= patience:
                yield None
            wake = min(deadline, patience) if now < patience else deadline
            # Short waits let Ctrl-C through on every system.
            done = wait(self._running, min(max(wake - now, 0.0), 0.5), FIRST_COMPLETED).done
            if not done and time.perf_counter() > deadline:
                raise Terminated(*OUT_OF_TIME)
            for reply in filter(
                None, map(self._collect, sorted(done, key=lambda each: self._running[each].member))
            ):
                if reply.is_current:
                    waiting.discard(reply.member)
                elif reply.member in waiting:
                    self._submit(_Call(reply.member, method, arguments[reply.member], self._round))
                held.append(reply)
            if self.asynchronous:
                yield from held
                held.clear()
                if patience == math.inf and 2 * len(waiting) <= len(arguments):
                    # The slower half gets as long again as the quicker took.
                    patience = 2 * time.perf_counter() - began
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
                recipe = None if self._is_placed[member] else self._recipe(member)
                task = worker_objects.call, self.key, member, recipe, call.method, call.arguments
                future = pool.submit(member, *task)
        except RuntimeError as error:  # The executor has broken since its last call.
            future = Future()
            future.set_exception(error)
        self._running[future], self._is_placed[member] = call, True

    def _call_here(self, call: _Call) -> Any:
        if call.member not in self._local:
            self._local[call.member] = self.members[call.member].build()
        return counted(getattr(self._local[call.member], call.method), *call.arguments)

    def _recipe(self, member: int) -> bytes:
        try:
            return worker_objects.recipe_of(self.members[member].build)
        except Exception as error:
            raise self._refusal(member, error, "Give a solver by name") from error

    def _refusal(self, member: int, error: Exception, advice: str) -> InputError:
        return InputError(
            f"{self.members[member].name()} cannot be sent to another process: {error}. "
            f"{advice}, or use executor=ThreadPoolExecutor(N)"
        )

    def _collect(self, future: Future[Any]) -> Reply | None:
        """None if the call had to be made again."""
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
            if not isinstance(answer, worker_objects.Absent):
                self._deaths[member] = 0
                charge(answer[1])
                return Reply(member, answer[0], call.round == self._round)
            if isinstance(pool, Cluster):
                pool.replace(member)
        self._is_placed[member] = False
        self._submit(call)
        return None

"""The worker's side: objects that are built there, and stay for the rest of a run."""

import os
import pickle
import signal
import threading
import time
from typing import Any

from lagdual.core.worker import THIS_THREAD

# An executor of the user's cannot be made to tell each worker that a run has ended.
_MOST_TEAMS = 4
_teams: dict[str, dict[int, Any]] = {}
_lock = threading.Lock()


class Absent:
    """The answer of a worker that has not yet built the member."""


def call(team: str, member: int, recipe: bytes | None, method: str, arguments: Any) -> Any:
    THIS_THREAD.is_worker = True
    with _lock:
        residents = _teams[team] = _teams.pop(team, {})
        while len(_teams) > _MOST_TEAMS:
            del _teams[next(iter(_teams))]
    if member not in residents:
        if recipe is None:
            return Absent()
        residents[member] = pickle.loads(recipe)()
    return getattr(residents[member], method)(*arguments)


def release(team: str) -> None:
    with _lock:
        _teams.pop(team, None)


def serve(parent: int) -> None:
    """Prepare a process of our own. Ctrl-C is the parent's affair, and it ends with the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()

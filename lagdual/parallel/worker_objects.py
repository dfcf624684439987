"""The worker's side: objects that are built there, and stay for the rest of a run."""

import os
import pickle
import signal
import sys
import threading
import time
from types import ModuleType
from typing import Any

from lagdual.core.budget import counted

# A user's executor cannot tell each worker that a run has ended, so old groups are evicted.
_MOST_GROUPS = 4
_groups: dict[str, dict[int, Any]] = {}
_lock = threading.Lock()


class NotBuilt:
    """The answer of a worker that has not yet built the member."""


class Unloadable(Exception):
    """The worker lacks something that a pickled builder refers to."""


def pickle_builder(build: Any) -> bytes:
    """Pickle a member's builder. Files that a worker cannot import are pickled by value."""
    import cloudpickle

    known = cloudpickle.list_registry_pickle_by_value()
    files = [
        module
        for name, module in list(sys.modules.items())
        if type(module) is ModuleType
        and vars(module).get("__spec__") is None
        and str(vars(module).get("__file__")).lower().endswith(".py")
        and name == vars(module).get("__name__")
        and name not in known
    ]
    try:
        for module in files:
            cloudpickle.register_pickle_by_value(module)
        return bytes(cloudpickle.dumps(build))
    finally:
        for module in files:
            cloudpickle.unregister_pickle_by_value(module)


def call(worker_group: str, member: int, builder: bytes | None, method: str, arguments: Any) -> Any:
    """Call a member's method on this worker, after building the member if that is needed."""
    with _lock:
        objects = _groups[worker_group] = _groups.pop(worker_group, {})
        while len(_groups) > _MOST_GROUPS:
            del _groups[next(iter(_groups))]
    if member not in objects:
        if builder is None:
            return NotBuilt()
        try:
            build = pickle.loads(builder)
        except Exception as error:
            raise Unloadable(f"{type(error).__name__} there: {error}") from error
        objects[member] = build()
    return counted(getattr(objects[member], method), *arguments)


def release(worker_group: str) -> None:
    with _lock:
        _groups.pop(worker_group, None)


def serve(parent: int) -> None:
    """Prepare one of our own processes: it ignores Ctrl-C, and exits when its parent does."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()

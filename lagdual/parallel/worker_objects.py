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

# An executor of the user's cannot be made to tell each worker that a run has ended.
_MOST_GROUPS = 4
_groups: dict[str, dict[int, Any]] = {}
_lock = threading.Lock()


class Absent:
    """The answer of a worker that has not yet built the member."""


class Unloadable(Exception):
    """The worker lacks something that a recipe refers to."""


def recipe_of(build: Any) -> bytes:
    """A file that was run as a module cannot be imported there, so its functions go along."""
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


def call(worker_group: str, member: int, recipe: bytes | None, method: str, arguments: Any) -> Any:
    with _lock:
        objects = _groups[worker_group] = _groups.pop(worker_group, {})
        while len(_groups) > _MOST_GROUPS:
            del _groups[next(iter(_groups))]
    if member not in objects:
        if recipe is None:
            return Absent()
        try:
            build = pickle.loads(recipe)
        except Exception as error:
            raise Unloadable(f"{type(error).__name__} there: {error}") from error
        objects[member] = build()
    return counted(getattr(objects[member], method), *arguments)


def release(worker_group: str) -> None:
    with _lock:
        _groups.pop(worker_group, None)


def serve(parent: int) -> None:
    """Prepare a process of our own. Ctrl-C is the parent's affair, and it ends with the parent."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()

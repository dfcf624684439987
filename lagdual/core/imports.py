"""Loading the numerical libraries without their avoidable start-up costs."""

import gc
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.machinery import ModuleSpec, PathFinder
from types import ModuleType
from typing import Any


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the cycle collector around work that creates many objects and frees few."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def load_scipy_alone() -> None:
    """Import SciPy without setting off Pyomo's import hook.

    The hook would load `scipy.stats` and much else, which doubles our start-up time. Pyomo still
    does that itself when it first needs SciPy.
    """
    if "scipy" in sys.modules:
        return
    hooks = [hook for hook in sys.meta_path if type(hook).__module__.startswith("pyomo.")]
    for hook in hooks:
        sys.meta_path.remove(hook)
    try:
        import scipy  # noqa: F401
    finally:
        sys.meta_path[:0] = hooks


def lazy_names(
    package: dict[str, Any], modules: dict[str, tuple[str, ...]]
) -> Callable[[str], Any]:
    """Make a package's `__getattr__` from its globals. It imports a name's module on first use."""

    def load(name: str) -> Any:
        for module, names in modules.items():
            if name in names:
                with collector_paused():
                    load_scipy_alone()
                    package[name] = getattr(import_module(f"{package['__name__']}.{module}"), name)
                return package[name]
        raise AttributeError(f"module {package['__name__']!r} has no attribute {name!r}")

    return load


def after_import(trigger: str, follower: str) -> None:
    """Import one module as soon as another is loaded, without loading that one now."""
    if trigger in sys.modules:
        import_module(follower)
    else:
        sys.meta_path.insert(0, _Follower(trigger, follower))


class _Follower:
    """An import hook that loads `follower` right after `trigger`, and then removes itself."""

    def __init__(self, trigger: str, follower: str) -> None:
        self.trigger, self.follower = trigger, follower

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path) if name == self.trigger else None
        if spec is None or spec.loader is None:
            return None
        run = spec.loader.exec_module

        def run_and_follow(module: ModuleType) -> None:
            run(module)
            if self in sys.meta_path:
                sys.meta_path.remove(self)
            import_module(self.follower)

        spec.loader.exec_module = run_and_follow  # type: ignore[method-assign]
        return spec

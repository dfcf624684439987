"""Pickling a result, which refers to solvers, to workers and to the user's own functions.

Each solver class defines its own pickled state. Objects that are of no use after the run and could
not be loaded elsewhere are replaced by `LeftBehind`: the user's local functions, locks, open files.
"""

import io
import pickle
import sys
from types import FunctionType
from typing import Any

from lagdual.core.errors import LagdualError


class LeftBehind:
    """Stands for something that a pickled result does not hold."""

    def __init__(self, what: str) -> None:
        self.what = what

    def __call__(self, *_: Any, **__: Any) -> None:
        raise LagdualError(f"this result was pickled without {self.what}: solve the problem again")


def pickled(state: dict[str, Any]) -> bytes:
    """Pickle a result's attributes. They include code, so only this version can load them."""
    import cloudpickle

    class Pickler(cloudpickle.Pickler):
        def reducer_override(self, item: Any) -> Any:
            if isinstance(item, FunctionType) and not _is_picklable(item):
                return LeftBehind, (f"the function {item.__name__}",)
            reduced = super().reducer_override(item)
            is_plain = not isinstance(item, type | FunctionType)
            if reduced is NotImplemented and is_plain and type(item) not in self.dispatch_table:
                try:
                    return item.__reduce_ex__(pickle.DEFAULT_PROTOCOL)
                except TypeError, RuntimeError, pickle.PicklingError:
                    return LeftBehind, (f"a {type(item).__name__}",)
            return reduced

    file = io.BytesIO()
    Pickler(file, pickle.DEFAULT_PROTOCOL).dump(state)
    return file.getvalue()


def unpickled(kind: type, content: bytes) -> Any:
    result: Any = object.__new__(kind)
    vars(result).update(pickle.loads(content))
    return result


def _is_picklable(function: FunctionType) -> bool:
    """Whether the function is lagdual's own, or can be imported by its name."""
    name = function.__module__ or ""
    if name.partition(".")[0] in ("lagdual", "cloudpickle"):
        return True
    is_importable = name != "__main__" and getattr(sys.modules.get(name), "__spec__", None)
    return bool(is_importable) and "<" not in function.__qualname__

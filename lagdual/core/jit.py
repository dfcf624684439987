"""Compilation of the hot loops."""

import logging
from collections.abc import Callable
from contextlib import suppress
from typing import Any, cast

import numba
from numba.core import event

# Reordering sums lets dot products use SIMD. Infinities and NaN keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}
# The lean cache and the option `_nrt` are Numba's internals, so later versions do without them.
_IS_TESTED_NUMBA = numba.version_info.short <= (0, 68)


def _lean_cache(function: Callable[..., Any]) -> Any:
    """A cache that loads a kernel without Numba's compiler, which saves a third of start-up."""
    from numba.core.caching import FunctionCache
    from numba.core.runtime import rtsys

    class LeanCache(FunctionCache):
        def load_overload(self, signature: Any, context: Any) -> Any:
            rtsys.initialize(context)
            with self._guard_against_spurious_io_errors():
                return self._load_overload(signature, context)

    cache = LeanCache(function)
    # Numba stamps only the kernel's own file, and would miss a change in an imported subroutine.
    imported = {
        each.py_func.__module__: each._cache._impl.locator.get_source_stamp()
        for each in function.__globals__.values()
        if hasattr(getattr(each, "_cache", None), "_impl")
        and each.py_func.__module__ != function.__module__
    }
    if imported:
        cache._cache_file._source_stamp = cache._cache_file._source_stamp, sorted(imported.items())
    return cache


def _compile[Function: Callable[..., Any]](function: Function, **options: Any) -> Function:
    # Kernels allocate nothing, so they do without Numba's reference counting (`_nrt`), which
    # makes them both run and compile faster.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True}
    options |= {"_nrt": False} if _IS_TESTED_NUMBA else {}
    dispatcher = numba.njit(**options)(function)
    # It fails if neither the install nor the user's cache folder is writable.
    with suppress(RuntimeError):
        if _IS_TESTED_NUMBA:
            dispatcher._cache = _lean_cache(function)
        else:
            dispatcher.enable_caching()
    return cast(Function, dispatcher)


def kernel[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compile(function, nogil=True, fastmath=False)


def subroutine[Function: Callable[..., Any]](function: Function) -> Function:
    """Compile a function that only kernels call. It gets no Python wrapper, which is quicker."""
    return _compile(function, no_cpython_wrapper=True, fastmath=False)


def inlined[Function: Callable[..., Any]](function: Function) -> Function:
    """Inline a subroutine with one caller. LLVM optimizes a callee again at each call level."""
    return _compile(function, inline="always")


def vector_subroutine[Function: Callable[..., Any]](function: Function) -> Function:
    """Like `subroutine`, for inner loops whose sums may be taken in any order."""
    return _compile(function, no_cpython_wrapper=True, fastmath=_VECTOR_MATH)


class _CompileNotice(event.Listener):
    """Tells the user, once, that a pause is due to compiling."""

    said = False

    def on_start(self, compilation: Any) -> None:
        module = compilation.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("lagdual.") and not self.said:
            self.said = True
            logging.getLogger("lagdual").warning(
                "lagdual: compiling its kernels; later runs load them from the cache"
            )

    def on_end(self, compilation: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())

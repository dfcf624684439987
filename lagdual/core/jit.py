"""Compilation of the hot loops."""

import logging
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

# Reordering sums lets dot products use SIMD. Infinities and NaN keep their meaning.
_VECTOR_MATH = {"reassoc", "contract", "nsz"}


def _compile(function: Function, **options: Any) -> Function:
    # Kernels allocate nothing, so they do without Numba's reference counting (`_nrt`), which
    # makes them both run and compile faster.
    options |= {"error_model": "numpy", "no_cfunc_wrapper": True, "_nrt": False}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # Neither the install nor the user's cache folder is writable.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL while running."""
    return _compile(function, nogil=True, fastmath=False)


def subroutine(function: Function) -> Function:
    """Compile a function that only kernels call. It gets no Python wrapper, which is quicker."""
    return _compile(function, no_cpython_wrapper=True, fastmath=False)


def inlined(function: Function) -> Function:
    """For a subroutine with one caller. Each level of calls would optimize all below it again."""
    return _compile(function, inline="always")


def vector_subroutine(function: Function) -> Function:
    """Like `subroutine`, for inner loops whose sums may be taken in any order."""
    return _compile(function, no_cpython_wrapper=True, fastmath=_VECTOR_MATH)


class _CompileNotice(event.Listener):
    """Explains the pause of the first run, once."""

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

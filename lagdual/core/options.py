"""What every public function checks of its arguments, before it does any work."""

import difflib
import functools
import inspect
import numbers
from collections.abc import Callable, Collection, Mapping
from typing import Any, cast

import numpy as np

from lagdual.core.checks import signature_of
from lagdual.core.errors import InputError, TooLargeError, UnknownOptionError

# What other solvers call our options.
_ELSEWHERE = {
    "tol": ("gap", "mipgap", "mip_gap", "mip_rel_gap", "rel_gap", "rtol", "tolerance"),
    "time_limit": ("timeout", "max_time", "seconds"),
    "max_calls": ("maxiter", "max_iter", "max_iterations", "iterations", "maxfev"),
    "workers": ("threads", "n_jobs", "processes"),
    "progress": ("verbose", "disp", "tee"),
}


def entry_point[Function: Callable[..., Any]](
    passes_to: Callable[[], Callable[..., Any]] | None = None,
) -> Callable[[Function], Function]:
    """Refuse unknown keywords, and switches that are not True or False. Explain a `MemoryError`.

    `passes_to` gives the function that gets this one's `**options`.
    """

    def decorate(function: Function) -> Function:
        signature = signature_of(function)

        @functools.cache
        def options() -> Mapping[str, inspect.Parameter]:
            further = {} if passes_to is None else _options_of(passes_to())
            return {**further, **_options_of(function)}

        @functools.wraps(function)
        def checked(*args: Any, **keywords: Any) -> Any:
            known = options()
            for name, value in (*zip(signature.parameters, args, strict=False), *keywords.items()):
                if name in keywords and name not in known:
                    raise unknown_option(name, known)
                if name in known and known[name].annotation in (bool, bool | None):
                    check_switch(name, value)
            try:
                return function(*args, **keywords)
            except MemoryError as error:
                raise TooLargeError(out_of_memory(error)) from None

        vars(checked)["options"] = options
        return cast(Function, checked)

    return decorate


def unknown_option(name: str, known: Collection[str]) -> UnknownOptionError:
    ours = [option for option, others in _ELSEWHERE.items() if name in others and option in known]
    close = ours or difflib.get_close_matches(name.lower(), list(known), n=1)
    hint = f"Did you mean {close[0]!r}?" if close else f"There are: {', '.join(sorted(known))}"
    return UnknownOptionError(f"there is no option {name!r}. {hint}")


def check_switch(name: str, value: Any) -> None:
    """Refuse a function or a string for a boolean option, since even "no" would count as true."""
    if not (value is None or isinstance(value, numbers.Real | np.bool_)):
        raise InputError(f"{name} must be True or False, not {value!r:.60}")


def out_of_memory(error: MemoryError) -> str:
    detail = f" ({error})" if str(error) else ""
    return f"the memory ran out{detail}: make the problem smaller, or use a machine with more"


def _options_of(function: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    if hasattr(function, "options"):
        return function.options()
    return {
        name: each
        for name, each in signature_of(function).parameters.items()
        if each.kind in (each.POSITIONAL_OR_KEYWORD, each.KEYWORD_ONLY) and name != "self"
    }

"""Lagrangian relaxation and decomposition with bundle methods.

Each name loads its module on first use, so importing lagdual loads neither Pyomo nor Numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from lagdual.api.functions import FunctionResult, maximize, minimize
    from lagdual.api.problem import Block, Problem
    from lagdual.api.relax import Relaxation, relax
    from lagdual.api.result import BlockResult, Result
    from lagdual.core.errors import InputError, LagdualError, OracleError
    from lagdual.core.oracle import Answer, Cut, Request
    from lagdual.core.run import Progress
    from lagdual.core.status import Status
    from lagdual.methods.proximal import ProximalBundle
    from lagdual.oracles.user import BlockAnswer

__all__ = [
    "Answer",
    "Block",
    "BlockAnswer",
    "BlockResult",
    "Cut",
    "FunctionResult",
    "InputError",
    "LagdualError",
    "OracleError",
    "Problem",
    "Progress",
    "ProximalBundle",
    "Relaxation",
    "Request",
    "Result",
    "Status",
    "maximize",
    "minimize",
    "relax",
]

_MODULES = {
    "api.functions": ("FunctionResult", "maximize", "minimize"),
    "api.problem": ("Block", "Problem"),
    "api.relax": ("Relaxation", "relax"),
    "api.result": ("BlockResult", "Result"),
    "core.errors": ("InputError", "LagdualError", "OracleError"),
    "core.oracle": ("Answer", "Cut", "Request"),
    "core.run": ("Progress",),
    "core.status": ("Status",),
    "methods.proximal": ("ProximalBundle",),
    "oracles.user": ("BlockAnswer",),
}


def __getattr__(name: str) -> Any:
    from lagdual.core.imports import collector_paused, load_scipy_alone

    for module, names in _MODULES.items():
        if name in names:
            with collector_paused():
                load_scipy_alone()
                globals()[name] = getattr(import_module(f"lagdual.{module}"), name)
            return globals()[name]
    raise AttributeError(f"module 'lagdual' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__

"""Lagrangian relaxation and decomposition with bundle methods.

Each name loads its module on first use, so importing lagdual loads neither Pyomo nor Numba.
"""

from typing import TYPE_CHECKING

from lagdual import tsp
from lagdual.core.imports import lazy_names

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
    "tsp",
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

__getattr__ = lazy_names(globals(), _MODULES)


def __dir__() -> list[str]:
    return __all__

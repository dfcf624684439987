"""Lagrangian relaxation and decomposition with bundle methods.

Each name loads its module on first use, so importing lagdual loads neither Pyomo nor Numba.
"""

from typing import TYPE_CHECKING

from lagdual import benders, planes, problems, spectral, stochastic, tsp
from lagdual.core.imports import after_import, lazy_names

if TYPE_CHECKING:
    from lagdual.api.check import OracleReport, check_oracle
    from lagdual.api.comparison import Comparison, compare
    from lagdual.api.function_result import FunctionResult
    from lagdual.api.functions import maximize, minimize
    from lagdual.api.inspection import Inspection
    from lagdual.api.problem import Block, Problem
    from lagdual.api.relax import Relaxation, relax
    from lagdual.api.result import BlockResult, Result
    from lagdual.api.scipy_adapter import scipy_method
    from lagdual.api.stepper import Stepper
    from lagdual.core.errors import InputError, LagdualError, OracleError
    from lagdual.core.inspection import BundleCut, Call, Iterate
    from lagdual.core.oracle import Answer, Cut, Request
    from lagdual.core.run import Progress
    from lagdual.core.status import Status
    from lagdual.methods.bundle_trust import BundleTrust
    from lagdual.methods.filters.settings import BundleFilter, ProximalFilter
    from lagdual.methods.level import LevelBundle
    from lagdual.methods.proximal import ProximalBundle
    from lagdual.methods.spectral import SpectralBundle
    from lagdual.methods.step_rules import StepOutcome
    from lagdual.methods.subgradient import Subgradient
    from lagdual.methods.trust_region.settings import TrustRegion
    from lagdual.oracles.user import BlockAnswer

__version__ = "0.1.0"

__all__ = [
    "Answer",
    "Block",
    "BlockAnswer",
    "BlockResult",
    "BundleCut",
    "BundleFilter",
    "BundleTrust",
    "Call",
    "Comparison",
    "Cut",
    "FunctionResult",
    "InputError",
    "Inspection",
    "Iterate",
    "LagdualError",
    "LevelBundle",
    "OracleError",
    "OracleReport",
    "Problem",
    "Progress",
    "ProximalBundle",
    "ProximalFilter",
    "Relaxation",
    "Request",
    "Result",
    "SpectralBundle",
    "Status",
    "StepOutcome",
    "Stepper",
    "Subgradient",
    "TrustRegion",
    "benders",
    "check_oracle",
    "compare",
    "maximize",
    "minimize",
    "planes",
    "problems",
    "relax",
    "scipy_method",
    "spectral",
    "stochastic",
    "tsp",
]

_MODULES = {
    "api.check": ("OracleReport", "check_oracle"),
    "api.comparison": ("Comparison", "compare"),
    "api.function_result": ("FunctionResult",),
    "api.functions": ("maximize", "minimize"),
    "api.inspection": ("Inspection",),
    "api.problem": ("Block", "Problem"),
    "api.relax": ("Relaxation", "relax"),
    "api.result": ("BlockResult", "Result"),
    "api.scipy_adapter": ("scipy_method",),
    "api.stepper": ("Stepper",),
    "core.errors": ("InputError", "LagdualError", "OracleError"),
    "core.inspection": ("BundleCut", "Call", "Iterate"),
    "core.oracle": ("Answer", "Cut", "Request"),
    "core.run": ("Progress",),
    "core.status": ("Status",),
    "methods.bundle_trust": ("BundleTrust",),
    "methods.filters.settings": ("BundleFilter", "ProximalFilter"),
    "methods.level": ("LevelBundle",),
    "methods.proximal": ("ProximalBundle",),
    "methods.spectral": ("SpectralBundle",),
    "methods.step_rules": ("StepOutcome",),
    "methods.subgradient": ("Subgradient",),
    "methods.trust_region.settings": ("TrustRegion",),
    "oracles.user": ("BlockAnswer",),
}

__getattr__ = lazy_names(globals(), _MODULES)
# That module registers SolverFactory("lagdual").
after_import("pyomo.opt", "lagdual.api.pyomo_solver")


def __dir__() -> list[str]:
    return __all__

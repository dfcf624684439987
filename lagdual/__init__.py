"""Lagrangian relaxation and decomposition with bundle methods.

Each name loads its module on first use, so importing lagdual loads neither Pyomo nor Numba.
"""

from typing import TYPE_CHECKING

from lagdual import benders, planes, problems, spectral, stochastic, tsp
from lagdual.core.imports import after_import, lazy_names

if TYPE_CHECKING:
    from lagdual.blocks.restricted import Decisions
    from lagdual.blocks.user import BlockAnswer
    from lagdual.core.errors import InputError, LagdualError, OracleError
    from lagdual.core.inspection import BundleCut, Call, Iterate
    from lagdual.core.oracle import Answer, Cut, Request
    from lagdual.core.run import Progress
    from lagdual.core.status import Status
    from lagdual.engine.master.own import MasterProblem
    from lagdual.engine.methods.bundle_trust import BundleTrust
    from lagdual.engine.methods.filters.settings import BundleFilter, ProximalFilter
    from lagdual.engine.methods.level import LevelBundle
    from lagdual.engine.methods.own import MethodStart
    from lagdual.engine.methods.proximal import ProximalBundle
    from lagdual.engine.methods.spectral import SpectralBundle
    from lagdual.engine.methods.subgradient import Subgradient
    from lagdual.engine.methods.trust_region.settings import TrustRegion
    from lagdual.engine.methods.volume import Volume
    from lagdual.engine.step_rules import StepOutcome
    from lagdual.functions.api import maximize, minimize
    from lagdual.functions.check import OracleReport, check_oracle
    from lagdual.functions.comparison import Comparison, compare
    from lagdual.functions.result import FunctionResult
    from lagdual.functions.scipy_adapter import scipy_method
    from lagdual.functions.stepper import Stepper
    from lagdual.lagrangian.columns.own_rule import TreeNode
    from lagdual.lagrangian.inspection import Inspection
    from lagdual.lagrangian.paths import Paths
    from lagdual.lagrangian.plain_dual import Dual
    from lagdual.lagrangian.problem import Block, Problem
    from lagdual.lagrangian.relax import Relaxation, relax
    from lagdual.lagrangian.result import BlockResult, Result
    from lagdual.report.saved import SavedResult, load_result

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
    "Decisions",
    "Dual",
    "FunctionResult",
    "InputError",
    "Inspection",
    "Iterate",
    "LagdualError",
    "LevelBundle",
    "MasterProblem",
    "MethodStart",
    "OracleError",
    "OracleReport",
    "Paths",
    "Problem",
    "Progress",
    "ProximalBundle",
    "ProximalFilter",
    "Relaxation",
    "Request",
    "Result",
    "SavedResult",
    "SpectralBundle",
    "Status",
    "StepOutcome",
    "Stepper",
    "Subgradient",
    "TreeNode",
    "TrustRegion",
    "Volume",
    "benders",
    "check_oracle",
    "compare",
    "load_result",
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
    "blocks.restricted": ("Decisions",),
    "blocks.user": ("BlockAnswer",),
    "core.errors": ("InputError", "LagdualError", "OracleError"),
    "core.inspection": ("BundleCut", "Call", "Iterate"),
    "core.oracle": ("Answer", "Cut", "Request"),
    "core.run": ("Progress",),
    "core.status": ("Status",),
    "engine.master.own": ("MasterProblem",),
    "engine.methods.bundle_trust": ("BundleTrust",),
    "engine.methods.filters.settings": ("BundleFilter", "ProximalFilter"),
    "engine.methods.level": ("LevelBundle",),
    "engine.methods.own": ("MethodStart",),
    "engine.methods.proximal": ("ProximalBundle",),
    "engine.methods.spectral": ("SpectralBundle",),
    "engine.methods.subgradient": ("Subgradient",),
    "engine.methods.volume": ("Volume",),
    "engine.methods.trust_region.settings": ("TrustRegion",),
    "engine.step_rules": ("StepOutcome",),
    "functions.api": ("maximize", "minimize"),
    "functions.check": ("OracleReport", "check_oracle"),
    "functions.comparison": ("Comparison", "compare"),
    "functions.result": ("FunctionResult",),
    "functions.scipy_adapter": ("scipy_method",),
    "functions.stepper": ("Stepper",),
    "lagrangian.columns.own_rule": ("TreeNode",),
    "lagrangian.inspection": ("Inspection",),
    "lagrangian.paths": ("Paths",),
    "lagrangian.plain_dual": ("Dual",),
    "lagrangian.problem": ("Block", "Problem"),
    "lagrangian.relax": ("Relaxation", "relax"),
    "lagrangian.result": ("BlockResult", "Result"),
    "report.saved": ("SavedResult", "load_result"),
}

__getattr__ = lazy_names(globals(), _MODULES)
# That module registers SolverFactory("lagdual").
after_import("pyomo.opt", "lagdual.lagrangian.solver_factory")


def __dir__() -> list[str]:
    return __all__

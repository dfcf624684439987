"""Stochastic programs, by Benders decomposition or by dual decomposition."""

from typing import TYPE_CHECKING

from lagdual.core.imports import lazy_names

if TYPE_CHECKING:
    from lagdual.stochastic.intervals import Interval, Intervals
    from lagdual.stochastic.program import StochasticProgram
    from lagdual.stochastic.result import ScenarioResult, StochasticResult
    from lagdual.stochastic.sources import from_arrays, from_pyomo, read_smps

__all__ = [
    "Interval",
    "Intervals",
    "ScenarioResult",
    "StochasticProgram",
    "StochasticResult",
    "from_arrays",
    "from_pyomo",
    "read_smps",
]

__getattr__ = lazy_names(
    globals(),
    {
        "intervals": ("Interval", "Intervals"),
        "program": ("StochasticProgram",),
        "result": ("ScenarioResult", "StochasticResult"),
        "sources": ("from_arrays", "from_pyomo", "read_smps"),
    },
)


def __dir__() -> list[str]:
    return __all__

"""Tours, Held–Karp bounds and proofs for the travelling salesman problem."""

from typing import TYPE_CHECKING

from lagdual.core.imports import lazy_names

if TYPE_CHECKING:
    from lagdual.tsp.api import held_karp
    from lagdual.tsp.networkx_method import networkx_tour
    from lagdual.tsp.networkx_oracle import networkx_one_tree
    from lagdual.tsp.result import HeldKarpResult

__all__ = ["HeldKarpResult", "held_karp", "networkx_one_tree", "networkx_tour"]

__getattr__ = lazy_names(
    globals(),
    {
        "api": ("held_karp",),
        "networkx_method": ("networkx_tour",),
        "networkx_oracle": ("networkx_one_tree",),
        "result": ("HeldKarpResult",),
    },
)


def __dir__() -> list[str]:
    return __all__

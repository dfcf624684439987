"""Benders decomposition, with a bundle method as its master."""

from typing import TYPE_CHECKING

from lagdual.core.imports import lazy_names

if TYPE_CHECKING:
    from lagdual.benders.api import Benders, decompose
    from lagdual.benders.inspection import BendersInspection
    from lagdual.benders.result import BendersResult

__all__ = ["Benders", "BendersInspection", "BendersResult", "decompose"]

__getattr__ = lazy_names(
    globals(),
    {
        "api": ("Benders", "decompose"),
        "inspection": ("BendersInspection",),
        "result": ("BendersResult",),
    },
)


def __dir__() -> list[str]:
    return __all__

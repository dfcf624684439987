"""Standard test problems of nonsmooth optimization, for `lagdual.compare`."""

from typing import TYPE_CHECKING

from lagdual.core.imports import lazy_names

if TYPE_CHECKING:
    from lagdual.problems.case import Case
    from lagdual.problems.clamped_beam import beam
    from lagdual.problems.collection import constrained, convex, get, nonconvex

__all__ = ["Case", "beam", "constrained", "convex", "get", "nonconvex"]

__getattr__ = lazy_names(
    globals(),
    {
        "case": ("Case",),
        "clamped_beam": ("beam",),
        "collection": ("constrained", "convex", "get", "nonconvex"),
    },
)


def __dir__() -> list[str]:
    return __all__

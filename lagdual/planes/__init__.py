"""Functions that bring their own cutting planes to the trust-region method.

Each is also a plain function, which returns its value and a subgradient.
"""

from typing import TYPE_CHECKING

from lagdual.core.imports import lazy_names

if TYPE_CHECKING:
    from lagdual.planes.composite import Composite
    from lagdual.planes.eigenvalue import Eigenvalue
    from lagdual.planes.simple import Downshifted, Model, Standard
    from lagdual.planes.splitting import Splitting

__all__ = ["Composite", "Downshifted", "Eigenvalue", "Model", "Splitting", "Standard"]

__getattr__ = lazy_names(
    globals(),
    {
        "composite": ("Composite",),
        "eigenvalue": ("Eigenvalue",),
        "simple": ("Downshifted", "Model", "Standard"),
        "splitting": ("Splitting",),
    },
)


def __dir__() -> list[str]:
    return __all__

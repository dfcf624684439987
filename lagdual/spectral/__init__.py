"""Proven semidefinite bounds from eigenvalues: Lovász's theta, max-cut and constant-trace SDPs."""

from typing import TYPE_CHECKING

from lagdual.core.imports import lazy_names

if TYPE_CHECKING:
    from lagdual.spectral.api import lovasz_theta, maxcut, sdp
    from lagdual.spectral.max_eigenvalue import MaxEigenvalue
    from lagdual.spectral.result import SpectralResult

__all__ = ["MaxEigenvalue", "SpectralResult", "lovasz_theta", "maxcut", "sdp"]

__getattr__ = lazy_names(
    globals(),
    {
        "api": ("lovasz_theta", "maxcut", "sdp"),
        "max_eigenvalue": ("MaxEigenvalue",),
        "result": ("SpectralResult",),
    },
)


def __dir__() -> list[str]:
    return __all__

"""Methods by name."""

from lagdual.core.errors import InputError
from lagdual.methods.bundle_trust import BundleTrust
from lagdual.methods.filters.settings import BundleFilter, ProximalFilter
from lagdual.methods.level import LevelBundle
from lagdual.methods.protocol import Method
from lagdual.methods.proximal import ProximalBundle
from lagdual.methods.spectral import SpectralBundle
from lagdual.methods.subgradient import Subgradient
from lagdual.methods.trust_region.settings import TrustRegion

GENERAL_METHODS: dict[str, type[Method]] = {
    "proximal": ProximalBundle,
    "bt": BundleTrust,
    "level": LevelBundle,
    "subgradient": Subgradient,
}
"""Those that take any convex function."""
METHODS: dict[str, type[Method]] = GENERAL_METHODS | {
    "filter": BundleFilter,
    "proximal-filter": ProximalFilter,
    "trust-region": TrustRegion,
    "spectral": SpectralBundle,
}


def choose_method(method: str | Method) -> Method:
    """The method that a name stands for. A configured method stands for itself."""
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    if isinstance(method, Method) and not isinstance(method, type):
        return method
    names = ", ".join(map(repr, METHODS))
    raise InputError(f"method must be one of {names}, or a configured method, not {method!r}")

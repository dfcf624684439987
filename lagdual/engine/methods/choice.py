"""Methods by name."""

from typing import Any

from lagdual.core.errors import InputError
from lagdual.engine.methods.bundle_trust import BundleTrust
from lagdual.engine.methods.filters.settings import BundleFilter, ProximalFilter
from lagdual.engine.methods.level import LevelBundle
from lagdual.engine.methods.own import OwnMethod, is_own_method
from lagdual.engine.methods.proximal import ProximalBundle
from lagdual.engine.methods.spectral import SpectralBundle
from lagdual.engine.methods.subgradient import Subgradient
from lagdual.engine.methods.trust_region.settings import TrustRegion
from lagdual.engine.methods.volume import Volume
from lagdual.engine.protocol import Method

GENERAL_METHODS: dict[str, type[Method]] = {
    "proximal": ProximalBundle,
    "bt": BundleTrust,
    "level": LevelBundle,
    "subgradient": Subgradient,
}
"""The methods that `compare` runs by default. Each takes any convex function."""
METHODS: dict[str, type[Method]] = GENERAL_METHODS | {
    "volume": Volume,
    "filter": BundleFilter,
    "proximal-filter": ProximalFilter,
    "trust-region": TrustRegion,
    "spectral": SpectralBundle,
}


def choose_method(method: Any) -> Method:
    """The method for a name, a configured method, or a generator function of the user's."""
    if isinstance(method, str) and method in METHODS:
        return METHODS[method]()
    if isinstance(method, Method) and not isinstance(method, type):
        return method
    if is_own_method(method):
        return OwnMethod(method)
    names = ", ".join(map(repr, METHODS))
    raise InputError(
        f"method must be one of {names}, a configured method, or a generator function of your own, "
        f"not {method!r}"
    )

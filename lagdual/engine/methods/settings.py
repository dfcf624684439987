"""The settings that several methods have, and their checks."""

import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, fields
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.errors import InputError
from lagdual.core.inspection import BundleCut, Iterate
from lagdual.core.options import unknown_option
from lagdual.engine.master.own import MasterProblem
from lagdual.engine.metric import Metric


@dataclass(frozen=True, kw_only=True)
class Stoppable:
    """The settings of every method. A setting given as a class is instantiated for each run."""

    stopping: Callable[[Iterate], Any] | type | None = None
    """Replaces the test for convergence: the run ends when it returns True."""

    def __new__(cls, *_: Any, **settings: Any) -> Self:
        known = [each.name for each in fields(cls) if each.init]
        # A user's subclass may take other arguments.
        for name in settings.keys() - known if cls.__module__.startswith("lagdual.") else ():
            raise unknown_option(name, known)
        return super().__new__(cls)

    def __post_init__(self) -> None:
        self._need_callable("stopping")

    def _need_count(self, name: str, fewest: int) -> None:
        value = getattr(self, name)
        if value is not None and not (isinstance(value, numbers.Integral) and int(value) >= fewest):
            raise InputError(f"{name} must be an integer, at least {fewest}, not {value!r}")

    def _need_positive(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if value is not None and not (isinstance(value, numbers.Real) and 0 < value < math.inf):  # type: ignore[operator]
                raise InputError(f"{name} must be positive, not {value!r}")

    def _need_fraction(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if not (isinstance(value, numbers.Real) and 0 < float(value) < 1):
                raise InputError(f"{name} must lie between 0 and 1, not {value!r}")

    def _need_switch(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if not (np.isscalar(value) and value in (True, False)):
                raise InputError(f"{name} must be True or False, not {value!r:.60}")

    def _need_callable(self, *names: str) -> None:
        for name in names:
            value = getattr(self, name)
            if not (value is None or callable(value)):
                raise InputError(f"{name} must be a function or a class, not {value!r:.60}")


@dataclass(frozen=True, kw_only=True)
class Settings(Stoppable):
    """The settings of the methods that take any convex function."""

    metric: Metric | None = None
    """A matrix or `LinearOperator` B, such that a step of B z has the length |z|; or B's diagonal,
    each variable's natural size; or `metric(centre, v)`, which returns a new B or None."""
    radius: float | None = None
    """R of the optimality measure, in the metric. By default it follows the distance travelled."""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_positive("radius")


@dataclass(frozen=True, kw_only=True)
class BundleSettings(Settings):
    """The settings of every bundle method."""

    max_cuts: int | None = None
    """The most cuts kept for each model. Beyond it, active cuts are aggregated."""
    step: float | None = None
    """The first step size t."""
    descent: float = 0.1
    """The fraction of the predicted descent that moves the centre: Kiwiel's κ, and BT's m₁."""
    bundle_policy: Callable[[list[BundleCut]], Iterable[BundleCut]] | type | None = None
    """Returns the cuts to keep. Those that it drops are aggregated if they have weight."""
    master: Callable[[MasterProblem], ArrayLike] | type | None = None
    """Your own solver of the master problem. It returns a weight for each cut."""

    _FEWEST_CUTS = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._need_count("max_cuts", self._FEWEST_CUTS)
        self._need_positive("step")
        self._need_fraction("descent")
        self._need_callable("bundle_policy", "master")

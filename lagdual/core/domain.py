"""The polyhedron over which a function is minimized."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts


@dataclass(frozen=True)
class Domain:
    """A box, and general linear constraints written as feasibility cuts."""

    lower: Floats
    upper: Floats
    constraints: Cuts = field(default_factory=Cuts.none)

    @cached_property
    def is_free(self) -> bool:
        bounded = np.isfinite(self.lower).any() or np.isfinite(self.upper).any()
        return not (bounded or len(self.constraints))

    def clip(self, point: Floats) -> Floats:
        if self.is_free:
            return point
        return np.minimum(np.maximum(point, self.lower), self.upper)  # Quicker than `clip`.

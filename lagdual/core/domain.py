"""The polyhedron over which a function is minimized."""

from dataclasses import dataclass, field

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts


@dataclass(frozen=True)
class Domain:
    """A box, and general linear constraints written as feasibility cuts."""

    lower: Floats
    upper: Floats
    constraints: Cuts = field(default_factory=Cuts.none)

    def clip(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.lower), self.upper)  # Quicker than `clip`.

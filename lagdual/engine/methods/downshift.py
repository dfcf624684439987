"""Tangents of a function that is not convex, lowered to pass below it at the centre.

D. Noll, "Cutting plane oracles for non-smooth trust-regions", (3.2).
"""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY
from lagdual.engine.master.tangent.planes import Planes


def downshifted(planes: Planes, centre: Floats, values: Floats, factors: Floats) -> Floats:
    """The planes' values at the centre, lowered to at least c·s² below their function.

    s is a plane's distance from the centre. `values` and the factors c have an entry per function.
    A tangent that passes above the function by some amount is lowered to that much below it.
    """
    level, ceiling = planes.at(centre), planes.of_owners(values)
    squares = np.nan_to_num(np.square(planes.origin - centre).sum(axis=1))
    shifted = ceiling - np.maximum(np.abs(ceiling - level), planes.of_owners(factors) * squares)
    return np.where(planes.owner == FEASIBILITY, level, shifted)

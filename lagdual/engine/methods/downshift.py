"""Tangents of a function that is not convex, lowered to pass below it at the centre.

D. Noll, "Cutting plane oracles for non-smooth trust-regions", (3.2).
"""

import numpy as np

from lagdual.core.arrays import Floats
from lagdual.core.cuts import FEASIBILITY
from lagdual.engine.master.tangent.planes import Planes


def downshifted(planes: Planes, centre: Floats, values: Floats, factors: Floats) -> Floats:
    """The planes' levels at the centre: at least c·s² below the function, from a distance s.

    `values` and the factors c are by function. A tangent that passes above the function shows how
    far from convex it is, and goes as far below.
    """
    level, ceiling = planes.at(centre), planes.of_owners(values)
    squares = np.nan_to_num(np.square(planes.origin - centre).sum(axis=1))
    shifted = ceiling - np.maximum(np.abs(ceiling - level), planes.of_owners(factors) * squares)
    return np.where(planes.owner == FEASIBILITY, level, shifted)

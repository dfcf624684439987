"""The metric of the proximal term, as a change of coordinates."""

import numpy as np
from numpy.typing import ArrayLike

from lagdual.core.arrays import Floats
from lagdual.core.cuts import Cuts
from lagdual.core.domain import Domain
from lagdual.core.errors import InputError


class DiagonalMetric:
    """The method works in z, where y = unit * z. So `unit` is each variable's natural size."""

    def __init__(self, unit: ArrayLike, dimension: int) -> None:
        self.unit = np.asarray(unit, np.float64)
        if self.unit.shape != (dimension,) or not ((self.unit > 0) & (self.unit < np.inf)).all():
            raise InputError(f"the metric must be {dimension} positive numbers, one per variable")

    def point_in(self, point: Floats) -> Floats:
        return point / self.unit

    def point_out(self, point: Floats) -> Floats:
        return point * self.unit

    def slope_in(self, slope: Floats) -> Floats:
        return slope * self.unit

    def slope_out(self, slope: Floats) -> Floats:
        return slope / self.unit

    def cuts_in(self, cuts: Cuts) -> Cuts:
        slope = cuts.slope * self.unit.take(cuts.index)
        return Cuts(cuts.term, cuts.offset, cuts.start, cuts.index, slope, cuts.primal)

    def domain_in(self, domain: Domain) -> Domain:
        lower, upper = self.point_in(domain.lower), self.point_in(domain.upper)
        return Domain(lower, upper, self.cuts_in(domain.constraints))

"""The tangent program: minimize a sum of polyhedral models over a polyhedron and a box."""

from typing import NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, length
from lagdual.core.cuts import FEASIBILITY
from lagdual.core.domain import Domain


class Region:
    """The domain in terms of the step d: `level + feasibility_cuts @ d <= 0`, and bounds."""

    def __init__(self, domain: Domain, centre: Floats) -> None:
        cuts = domain.constraints
        self.centre, self.lower, self.upper = centre, domain.lower - centre, domain.upper - centre
        self.feasibility_cuts = cuts.matrix(len(centre))
        # The centre lies in the domain, so any violation there is rounding.
        self.level = np.minimum(cuts.offset + self.feasibility_cuts @ centre, 0.0)

    def box(self, radius: float) -> tuple[Floats, Floats]:
        return np.maximum(self.lower, -radius), np.minimum(self.upper, radius)

    def contains(self, step: Floats) -> bool:
        """Whether a step satisfies the linear constraints, up to the rounding in their terms."""
        sizes = abs(self.feasibility_cuts) @ np.abs(step) + np.abs(self.level)
        return bool((self.level + self.feasibility_cuts @ step <= 1e-10 * sizes).all())

    def shortfall(self, slope: Floats, reach: float) -> tuple[float, float]:
        """The decrease that coordinates near a bound allow, and the norm of the other slopes."""
        room = np.where(slope > 0, -self.lower, self.upper)
        near = room * np.sqrt(len(room)) < reach
        near |= np.isfinite(room).all() and np.abs(slope) @ room < reach * length(slope)
        return float(np.abs(slope[near]) @ room[near]), length(slope[~near])


class Program(NamedTuple):
    """Row k is `level + slope @ d`: a piece of its term's maximum, or a feasibility cut."""

    term: Ints
    level: Floats
    slope: Floats
    key: Ints
    """Identifies a row across successive programs, in which mostly only its level changes."""
    region: Region
    radius: float

    @property
    def terms(self) -> int:
        return int(self.term.max()) + 1

    def by_term(self, values: Floats) -> Floats:
        """The highest of each term's values."""
        highest, own = np.full(self.terms, -np.inf), self.term != FEASIBILITY
        np.maximum.at(highest, self.term[own], values[own])
        return highest

    def model(self, step: Floats) -> float:
        return float(self.by_term(self.level + self.slope @ step).sum())

    def lowered(self) -> Floats:
        """The levels, with each term's highest at zero."""
        return self.level - np.append(self.by_term(self.level), 0.0)[self.term]

    def solution(self, step: Floats, weights: Floats) -> Solution | None:
        """Normalize a solver's weights, the region's first. Any weights give a valid aggregate."""
        region, weights = self.region, np.maximum(weights, 0.0)
        linear_multipliers, own = np.split(weights, [len(region.level)])
        modelling = self.term != FEASIBILITY
        sums = np.bincount(self.term[modelling], own[modelling], self.terms)
        if not (sums.min() > 0 and np.isfinite(step).all() and np.isfinite(weights).all()):
            return None
        own = own / np.append(sums, 1.0)[self.term]
        at_centre = float(own @ self.level + linear_multipliers @ region.level)
        slope = own @ self.slope + linear_multipliers @ region.feasibility_cuts
        step = np.clip(step, *region.box(self.radius))
        return Solution(step, own, at_centre, slope, linear_multipliers)


class Solution(NamedTuple):
    """A step, and the aggregate `at_centre + slope @ d`, which lies below the model."""

    step: Floats
    weights: Floats
    at_centre: float
    slope: Floats
    linear_multipliers: Floats | float = 0.0
    """The multipliers of the region's feasibility cuts."""

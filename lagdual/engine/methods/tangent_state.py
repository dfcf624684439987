"""What the methods with a trust region share: planes near a centre, and their stopping measure."""

import math
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import EPSILON, Floats, Ints, length, objects
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.errors import UnsupportedError
from lagdual.core.inspection import Snapshot
from lagdual.core.stopping import ActiveCuts, Aggregate
from lagdual.engine.master.tangent.planes import Planes
from lagdual.engine.master.tangent.program import Region, Solution
from lagdual.engine.methods.settings import Settings
from lagdual.engine.methods.state import MOST_IDLE_CALLS, State
from lagdual.engine.protocol import Start

IDLE_LIFE = 30
"""A plane with no weight stays for this many master problems."""
DUAL = "dual"
"""The key in a plane's `primal` of what a model made it from."""
_MOST_ENTRIES = 20_000_000
_MOST_CRAWLS = 40
# This many first distances away, rounding may keep an unbounded run from ever gaining speed.
_ASTRAY, _MOST_STEPS_ASTRAY = 1e9, 500


class Certificate(NamedTuple):
    """How near the centre is to a minimum, by one aggregate."""

    measure: float
    steepness: float
    """The length of the aggregate's slope, apart from what the bounds hold."""
    solution: Solution


class TangentState(State):
    """Each plane's `primal` is a dict by term."""

    handles_nonconvex = True
    needs = "functions"
    """What the oracle must have beyond the protocol. It must also be all in its terms."""
    oracle: Any
    planes: Planes
    region: Region

    def __init__(self, settings: Any, oracle: Any, start: Start) -> None:
        if not hasattr(oracle, self.needs):
            name = type(settings).__name__
            raise UnsupportedError(f"{name} is a method of ld.minimize: use method='proximal'")
        super().__init__(Settings(stopping=settings.stopping), oracle, start, None)
        self.settings = settings
        self.trust = math.inf
        """The trust region's radius, in the maximum norm."""
        self.pinned: Ints = np.zeros(0, np.int64)
        """The keys of the centre's own planes."""
        self.measure, self.tolerance = math.inf, 0.0
        self.crawls = 0
        """How many steps in a row have promised next to nothing, and not lowered the measure."""
        self._least_measure, self._steps_astray = math.inf, 0

    def snapshot(self) -> Snapshot:
        return self._snapshot(1)

    def _snapshot(self, terms: int) -> Snapshot:
        """The planes of so many of the first functions, and the feasibility cuts."""
        if self.centre is None:
            return Snapshot.unweighted(Cuts.none())
        planes = self.planes
        own = np.flatnonzero((planes.owner < terms) & ~planes.is_blend)
        primals = [
            each.get(max(k, 0))
            for k, each in zip(planes.owner[own], planes.primal[own], strict=True)
        ]
        cuts = Cuts.from_rows(planes.owner[own], planes.offset[own], planes.slope[own], primals)
        return Snapshot(cuts, planes.weight[own], planes.idle[own])

    def _most_planes(self, terms: int = 1, rows: int = 0) -> int:
        dimension = len(self.point)
        useful = 2 * dimension + 20 * terms + min(20 * rows, 6 * dimension) + 50
        return max(min(useful, _MOST_ENTRIES // dimension), 8)

    def _add_cuts(self, cuts: Cuts, origin: Floats) -> Ints:
        rows = cuts.matrix(len(origin))
        several = self.oracle.terms > 1
        primals = [
            {term: primal} if term != FEASIBILITY else _ray(primal, several, self.start.convex)
            for term, primal in zip(cuts.term.tolist(), cuts.primal, strict=True)
        ]
        return self.planes.add(cuts.term, cuts.offset, rows.toarray(), origin, primals)

    def _certificate(self, solution: Solution, value: float) -> Certificate:
        """For a function whose value at the centre is given."""
        gain, steepness = self.region.shortfall(solution.slope, self.radius)
        error = max(value - solution.at_centre + gain, 0.0)
        return Certificate(self.radius * steepness + error, steepness, solution)

    def _aggregate(self, certificate: Certificate) -> Aggregate:
        """The solution's weights are those of the planes."""
        assert self.centre is not None
        _, weights, at_centre, slope, _ = certificate.solution
        planes, domain = self.planes, self.domain
        self.measure, active = certificate.measure, np.flatnonzero(weights)
        parts = [
            (k, weights[row], each)
            for row in active
            for k, each in planes.primal[row].items()
            if k != DUAL
        ]
        terms, shares, primals = zip(*parts, strict=True) if parts else ((), (), ())
        mixture = ActiveCuts(np.array(terms, np.int64), np.array(shares), objects(list(primals)))
        extent = np.abs([self.centre, domain.lower, domain.upper])
        extent = np.where(np.isfinite(extent), extent, 0.0).max(axis=0)
        sizes = np.abs(planes.offset[active]) + np.abs(planes.slope[active]) @ extent
        offset = (
            at_centre - float(slope @ self.centre) - 8 * EPSILON * float(weights[active] @ sizes)
        )
        figures = offset, slope, certificate.measure, mixture, certificate.steepness
        return Aggregate(self.centre, self.value, *figures)

    def _count_crawl(self, is_negligible: bool) -> None:
        self._steps_astray += self.travelled > _ASTRAY * self.least_radius
        if self.measure < 0.7 * self._least_measure or not is_negligible:
            self.crawls, self._least_measure = 0, self.measure
        else:
            self.crawls += 1

    @property
    def _is_stuck(self) -> bool:
        is_slow = self.crawls > _MOST_CRAWLS or self._steps_astray > _MOST_STEPS_ASTRAY
        return is_slow or self.idle_calls > MOST_IDLE_CALLS

    def _purity(self, units: Floats | float = 1.0) -> float:
        """The share of the weight that is on the centre's own planes."""
        planes = self.planes
        weights = planes.weight * units * (planes.owner != FEASIBILITY)
        return float(weights[np.isin(planes.key, self.pinned)].sum() / weights.sum())

    def _distance(self, slope: Floats) -> float:
        """A guess at how far the solution is. A value may be near zero by chance."""
        distance = max(
            2 * self._first_distance(length(slope) or 1.0), 1e-2 * length(self.point), 1e-30
        )
        self.least_radius = max(self.least_radius, distance)
        return distance


def _ray(primal: Any, several: bool, convex: bool) -> dict[int, Any]:
    if primal is None or not convex:
        return {}
    return primal if several else {0: primal}

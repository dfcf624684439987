"""The base of the trust-region and filter methods: planes near a centre, and a stopping measure."""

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
"""The key in a plane's `primal` under which its `Support.dual` is kept."""
# Limits on the memory of the dense slopes, and on steps in a row that achieve nothing.
_MOST_ENTRIES = 20_000_000
_MOST_NEGLIGIBLE_STEPS = 40
# An unbounded run may stall in rounding far from the start, so the steps out there are limited.
_FAR, _MOST_FAR_STEPS = 1e9, 500


class Certificate(NamedTuple):
    """The optimality measure R|p| + α of the centre, from one aggregate."""

    measure: float
    steepness: float
    """|p|, without the coordinates that a nearby bound blocks."""
    solution: Solution


class TangentState(State):
    """One run of a method that solves tangent programs. A plane's `primal` is a dict by term."""

    handles_nonconvex = True
    needs = "functions"
    """An attribute that the oracle must have. Only the oracle of `ld.minimize` has it."""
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
        self.negligible_steps = 0
        """Steps in a row that predicted almost no descent, and did not lower the measure."""
        self._least_measure, self._far_steps = math.inf, 0

    def snapshot(self) -> Snapshot:
        return self._snapshot(1)

    def _snapshot(self, terms: int) -> Snapshot:
        """The feasibility cuts, and the planes of the first `terms` functions."""
        if self.centre is None:
            return Snapshot.unweighted(Cuts.none())
        planes = self.planes
        own = np.flatnonzero((planes.owner < terms) & ~planes.is_combined)
        primals = [
            each.get(max(k, 0))
            for k, each in zip(planes.owner[own], planes.primal[own], strict=True)
        ]
        cuts = Cuts.from_rows(planes.owner[own], planes.offset[own], planes.slope[own], primals)
        return Snapshot(cuts, planes.weight[own], planes.idle[own])

    def _most_planes(self, terms: int = 1, rows: int = 0) -> int:
        """As many planes as the master problem can use, unless they would take too much memory."""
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
        """The certificate from a solution, for a function that has `value` at the centre."""
        gain, steepness = self.region.shortfall(solution.slope, self.radius)
        error = max(value - solution.at_centre + gain, 0.0)
        return Certificate(self.radius * steepness + error, steepness, solution)

    def _aggregate(self, certificate: Certificate) -> Aggregate:
        """The certificate's aggregate, lowered by its rounding error so that it is a valid cut."""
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
        terms, weight, primals = zip(*parts, strict=True) if parts else ((), (), ())
        cuts = ActiveCuts(np.array(terms, np.int64), np.array(weight), objects(list(primals)))
        extent = np.abs([self.centre, domain.lower, domain.upper])
        extent = np.where(np.isfinite(extent), extent, 0.0).max(axis=0)
        sizes = np.abs(planes.offset[active]) + np.abs(planes.slope[active]) @ extent
        rounding = 8 * EPSILON * float(weights[active] @ sizes)
        offset, steepness = at_centre - float(slope @ self.centre) - rounding, certificate.steepness
        return Aggregate(self.centre, self.value, offset, slope, self.measure, cuts, steepness)

    def _count_step(self, is_negligible: bool) -> None:
        self._far_steps += self.travelled > _FAR * self.least_radius
        if self.measure < 0.7 * self._least_measure or not is_negligible:
            self.negligible_steps, self._least_measure = 0, self.measure
        else:
            self.negligible_steps += 1

    @property
    def _is_stuck(self) -> bool:
        if self.negligible_steps > _MOST_NEGLIGIBLE_STEPS or self._far_steps > _MOST_FAR_STEPS:
            return True
        return self.idle_calls > MOST_IDLE_CALLS

    def _centre_weight(self, units: Floats | float = 1.0) -> float:
        """The fraction of the master's weight that is on the centre's own planes."""
        planes = self.planes
        weights = planes.weight * units * (planes.owner != FEASIBILITY)
        return float(weights[np.isin(planes.key, self.pinned)].sum() / weights.sum())

    def _distance(self, slope: Floats) -> float:
        """Guess the distance to the solution. |x| counts too, since f may be 0 by chance."""
        first = self._first_distance(length(slope) or 1.0)
        distance = max(2 * first, 1e-2 * length(self.point), 1e-30)
        self.least_radius = max(self.least_radius, distance)
        return distance


def _ray(primal: Any, several: bool, convex: bool) -> dict[int, Any]:
    """A feasibility cut's primal solution, which is a ray, as a dict by term."""
    if primal is None or not convex:
        return {}
    return primal if several else {0: primal}

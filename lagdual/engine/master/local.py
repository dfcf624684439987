"""The master problem of a function that is not convex, whose cuts hold only near their points."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from lagdual.core.arrays import Floats, Ints, length, objects
from lagdual.core.cuts import Cuts
from lagdual.core.domain import Domain
from lagdual.core.inspection import Snapshot
from lagdual.core.primal import Combiner
from lagdual.core.stopping import ActiveCuts
from lagdual.engine.master import active_set
from lagdual.engine.master.proximal import ProximalMaster

# c₀ is at least this multiple of 1/t, so a cut from many steps away counts for little.
_PER_STEP = 0.3
# The fraction of the nonconvexity seen so far that the next master problem still allows for.
_MEMORY = 0.5


class _Located(NamedTuple):
    """Where a cut was made: within `spread` of `point`. It is stored in its primal's place."""

    point: Floats
    spread: float
    primal: Any

    def distance(self, centre: Floats) -> float:
        return length(centre - self.point) + self.spread


class LocalMaster(ProximalMaster):
    """Schramm and Zowe's model (3.2): each cut lies below f at the centre by its weight β."""

    def __init__(self, domain: Domain, linear: Floats, combine: Combiner) -> None:
        super().__init__(domain, 1, linear, self._combine)
        self._combine_primals = combine
        self.locality = self.least_locality = 0.0
        """c₀."""
        self.adapts = True
        self._nonconvexity = 0.0
        self.value = 0.0
        """f at the centre."""
        self._centre = np.zeros(len(linear))

    def weigh(self, error: Any, squared_distance: Any) -> Any:
        """β = max(|α|, c₀s²), for a cut with linearization error α, made at the distance s."""
        return np.maximum(np.abs(error), self.locality * squared_distance)

    def located(self, cuts: Cuts, point: Floats) -> Cuts:
        """The cuts, marked as made at `point`."""
        return replace(cuts, primal=objects([_Located(point, 0.0, each) for each in cuts.primal]))

    def problem_at(self, centre: Floats, t: float) -> active_set.Problem:
        problem, bundle = super().problem_at(centre, t), self.bundle
        own = np.flatnonzero(bundle.term[: bundle.count] >= 0)
        distance = np.array([place.distance(centre) for place in bundle.primal[own]])
        value = self.value - float(self.linear @ centre)
        error, squared = value - problem.level[own], distance**2
        if self.adapts:
            # A cut that passes f at the centre shows how far f bends the wrong way.
            above = (error < -1e-12 * abs(value)) & (squared > 1e-300)
            seen = float(np.max(-error[above] / squared[above], initial=0.0))
            self._nonconvexity = max(seen, _MEMORY * self._nonconvexity)
            self.locality = max(self.least_locality, self._nonconvexity, _PER_STEP / t)
        problem.level[own] = value - self.weigh(error, squared)
        self._centre = centre
        return problem

    def active_cuts(self, active: Ints) -> ActiveCuts:
        cuts = super().active_cuts(active)
        return cuts._replace(primal=_primals(cuts.primal))

    def snapshot(self) -> Snapshot:
        snapshot = super().snapshot()
        snapshot.cuts.primal = _primals(snapshot.cuts.primal)
        return snapshot

    def _store(self, cuts: Cuts) -> int:
        """Store the cuts, and count the new ones. A known cut from a nearer point counts as new."""
        bundle, before = self.bundle, self.bundle.count
        nearer = 0
        for slot, place in zip(bundle.add(cuts).tolist(), cuts.primal, strict=True):
            if slot < before and isinstance(place, _Located) and bundle.term[slot] >= 0:
                known = bundle.primal[slot]
                nearer += place.distance(self._centre) < known.distance(self._centre)
                bundle.primal[slot] = place
        return bundle.count - before + nearer

    def _combine(self, weights: Sequence[float], places: Sequence[Any]) -> _Located:
        """Combine primal solutions and average distances, as Kiwiel's aggregation does."""
        spread = np.dot(weights, [place.distance(self._centre) for place in places])
        primal = self._combine_primals(weights, [place.primal for place in places])
        return _Located(self._centre, float(spread), primal)


def _primals(places: np.ndarray) -> np.ndarray:
    return objects([each.primal if isinstance(each, _Located) else each for each in places])

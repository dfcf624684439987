"""The proximal master problem of one model and no constraints, in a metric that may change.

Only the Gram matrix of the slopes in the metric enters the problem. So the cuts are stored as they
came, and a new metric costs one new Gram matrix.
"""

import math
from typing import Any, Protocol

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, length
from lagdual.core.cuts import FEASIBILITY, Cuts
from lagdual.core.errors import OracleError
from lagdual.core.inspection import Snapshot
from lagdual.core.primal import Combiner
from lagdual.core.stopping import ActiveCuts
from lagdual.engine.master.active_set import Effort
from lagdual.engine.master.bundle import CLAIM_SLACK
from lagdual.engine.master.proximal import Trial
from lagdual.engine.master.simplex_qp import minimize_on_simplex

# Few cuts find the minimum, but many make the aggregate's slope vanish. So the bundle grows.
_FEWEST_CUTS, _MOST_CUTS, _SOLVES_PER_CUT = 20, 500, 4
# The most entries in all slopes together, and the slopes that pass through a new metric at once.
_MOST_ENTRIES, _BATCH = 35_000_000, 64


class Operator(Protocol):
    """A matrix B with the interface of SciPy's `LinearOperator`. A step B z has the length |z|."""

    shape: tuple[int, int]

    def matvec(self, z: Floats) -> Floats: ...

    def rmatvec(self, slope: Floats) -> Floats: ...

    def rmatmat(self, slopes: Floats) -> Floats: ...


class GramMaster:
    """Minimizes `linear @ y + model(y) + |z|² / 2t`, where y = centre + B z."""

    operator: Operator

    def __init__(self, linear: Floats, combine: Combiner, max_cuts: int | None) -> None:
        self.linear, self.combine, self.max_cuts = linear, combine, max_cuts
        self.count = self.clock = 0
        size = max_cuts or min(max(_MOST_ENTRIES // len(linear), _FEWEST_CUTS), _MOST_CUTS)
        self.slopes = np.empty((size, len(linear)))  # with the linear term
        self.offset, self.weight, self.level = np.zeros((3, size))
        self.primal = np.empty(size, object)
        self.added, self.last_used, self._member = np.zeros((3, size), np.int64)
        self.gram, self._factor = np.zeros((2, size, size))
        self._work = np.zeros((3, size))
        self._centre = np.zeros(len(linear))  # where `level` has the cuts' values

    @property
    def cuts(self) -> Cuts:
        count = self.count
        rows = self.slopes[:count] - self.linear
        return Cuts.from_rows(np.zeros(count, np.int64), self.offset[:count], rows)

    def compare(self, point: Floats, claims: Floats) -> tuple[bool, float]:
        """Whether a cut exceeds the claim at `point`, and the largest |slope| · |point|."""
        slopes, claim = self.slopes[: self.count], float(claims[0])
        highest = (self.offset[: self.count] + slopes @ point).max() - self.linear @ point
        squares = float(np.einsum("ij,ij->i", slopes, slopes).max() * (point @ point))
        return bool(highest - claim > CLAIM_SLACK * abs(claim)), math.sqrt(squares)

    def use(self, operator: Operator) -> None:
        """Change the metric."""
        self.operator, count = operator, self.count
        images = np.empty((operator.shape[1], count))
        for first in range(0, count, _BATCH):
            batch = slice(first, min(first + _BATCH, count))
            images[:, batch] = operator.rmatmat(self.slopes[batch].T)
        self.gram[:count, :count] = images.T @ images

    def length(self, slope: Floats) -> float:
        return float(np.linalg.norm(self.operator.rmatvec(slope)))

    def snapshot(self) -> Snapshot:
        count, cuts = self.count, self.cuts
        cuts.offset, cuts.primal = cuts.offset.copy(), self.primal[:count].copy()
        return Snapshot(cuts, self.weight[:count].copy(), self.clock - self.last_used[:count])

    def retain(self, kept: Flags) -> None:
        """Keep the flagged cuts. Dropped cuts with weight are aggregated."""
        active = np.flatnonzero(~kept & (self.weight[: self.count] > 0))
        for other in active[1:].tolist():
            self._merge(int(active[0]), other)
        slots = np.union1d(np.flatnonzero(kept), active[:1])
        self.count = count = len(slots)
        by_cut = self.slopes, self.offset, self.weight, self.level, self.primal
        for values in (*by_cut, self.added, self.last_used):
            values[:count] = values[slots]
        self.gram[:count, :count] = self.gram[np.ix_(slots, slots)]

    def add(self, cuts: Cuts, max_cuts: int | None = None, pinned: Cuts | None = None) -> int:
        """Make room for the cuts and store them. Returns how many were new.

        The `pinned` cuts were stored before, and stay whatever goes.
        """
        if pinned is not None and self.count:
            self.add(pinned)
        new = 0
        for cut, term in enumerate(cuts.term.tolist()):
            if term == FEASIBILITY:
                raise OracleError("a metric that changes does not allow feasibility cuts")
            entries = slice(cuts.start[cut], cuts.start[cut + 1])
            if entries.stop - entries.start == len(self.linear):
                slope = cuts.slope[entries] + self.linear
            else:
                slope = self.linear.copy()
                slope[cuts.index[entries]] += cuts.slope[entries]
            new += self._store(cuts.offset[cut], slope, cuts.primal[cut])
        return new

    def solve(self, centre: Floats, t: float, effort: Effort | None = None) -> Trial | None:
        count = self.count
        slopes, level, weight = self.slopes[:count], self.level[:count], self.weight[:count]
        if centre is not self._centre:
            self._centre = centre
            np.add(self.offset[:count], slopes @ centre, out=level)
        cost = (level.max() - level) / t
        minimize_on_simplex(self.gram, cost, weight, self._factor, self._member, self._work)
        self.clock += 1
        active = weight.nonzero()[0]
        self.last_used[active] = self.clock
        slope = weight @ slopes
        image = self.operator.rmatvec(slope)
        step = self.operator.matvec(-t * image)
        if not (len(active) and math.isfinite(step.sum())):
            return None
        offset, at_centre = float(weight @ self.offset[:count]), float(weight @ level)
        quadratic = t * float(image @ image)
        return Trial(step, active, slope, offset, at_centre, length(slope), quadratic)

    def active_cuts(self, active: Ints) -> ActiveCuts:
        return ActiveCuts(np.zeros(len(active), np.int64), self.weight[active], self.primal[active])

    def _store(self, offset: float, slope: Floats, primal: Any) -> bool:
        for same in (self.offset[: self.count] == offset).nonzero()[0]:
            if np.array_equal(self.slopes[same], slope):
                self.added[same] = self.last_used[same] = self.clock
                return False
        slot = self._free_slot()
        self.slopes[slot], self.offset[slot], self.primal[slot] = slope, offset, primal
        self.level[slot] = offset + slope @ self._centre
        self.weight[slot] = float(self.count == 1)
        self.added[slot] = self.last_used[slot] = self.clock
        products = self.slopes[: self.count] @ self.operator.matvec(self.operator.rmatvec(slope))
        self.gram[slot, : self.count] = self.gram[: self.count, slot] = products
        return True

    def _free_slot(self) -> int:
        """A slot for a new cut: an unused one, the longest idle, or one freed by aggregation."""
        count = self.count
        limit = self.max_cuts or max(self.clock // _SOLVES_PER_CUT, _FEWEST_CUTS)
        if count < min(limit, len(self.slopes)):
            self.count += 1
            return count
        idlest = int(self.last_used[:count].argmin())
        if self.last_used[idlest] < self.clock:
            return idlest
        # Merging the oldest, rather than the lightest, keeps one aggregate and the recent cuts.
        oldest, next_oldest = self.added[:count].argsort(kind="stable")[:2].tolist()
        self._merge(oldest, next_oldest)
        return next_oldest

    def _merge(self, kept: int, freed: int) -> None:
        total = self.weight[kept] + self.weight[freed]
        if total == 0:
            return
        own, other = self.weight[kept] / total, self.weight[freed] / total
        for values in (self.slopes, self.offset, self.level, self.gram, self.gram.T):
            values[kept] = own * values[kept] + other * values[freed]
        self.primal[kept] = self.combine([own, other], [self.primal[kept], self.primal[freed]])
        self.weight[kept] = total

"""The bundle: the stored cuts and their weights."""

import numpy as np

from lagdual.core.arrays import Flags, Floats, Ints, grown
from lagdual.core.cuts import Cuts
from lagdual.core.jit import kernel
from lagdual.core.primal import Combiner
from lagdual.core.stopping import ActiveCuts

CLAIM_SLACK = 1e-7
"""By how much a cut may exceed a claimed value. An iterative solver's error stays within it."""
_BY_CUT = ("term", "offset", "norm", "fingerprint", "weight", "last_used", "primal")


@kernel
def _append_unseen(
    new: tuple[Ints, Floats, Ints, Ints, Floats],
    stored: tuple[Ints, Floats, Ints, Ints, Floats],
    count: int,
    norm: Floats,
    fingerprint: Floats,
    slot: Ints,
) -> int:
    """Append the cuts that are not stored yet, note each one's slot, and return the new count."""
    new_term, new_offset, new_start, new_index, new_slope = new
    term, offset, start, index, slope = stored
    for cut in range(len(new_term)):
        first, length = start[count], new_start[cut + 1] - new_start[cut]
        square, mark = 0.0, new_offset[cut] + new_term[cut]
        for entry in range(length):
            i, value = new_index[new_start[cut] + entry], new_slope[new_start[cut] + entry]
            index[first + entry], slope[first + entry] = i, value
            square += value * value
            mark += value * (i + 0.7) * (i + 0.3)
        slot[cut] = count
        for old in range(count):
            if fingerprint[old] != mark:
                continue
            same = term[old] == new_term[cut] and offset[old] == new_offset[cut]
            same = same and start[old + 1] - start[old] == length
            for entry in range(length if same else 0):
                there = start[old] + entry
                same &= index[there] == index[first + entry]
                same &= slope[there] == slope[first + entry]
            if same:
                slot[cut] = old
                break
        if slot[cut] == count:
            term[count], offset[count] = new_term[cut], new_offset[cut]
            norm[count], fingerprint[count] = np.sqrt(square), mark
            count += 1
            start[count] = first + length
    return count


@kernel
def _compact(kept: Ints, start: Ints, index: Ints, slope: Floats) -> None:
    """Move the kept cuts' entries to the front, in place."""
    filled = 0
    for slot in range(len(kept)):
        begin, end = start[kept[slot]], start[kept[slot] + 1]
        if begin != filled:
            for entry in range(end - begin):
                index[filled + entry] = index[begin + entry]
                slope[filled + entry] = slope[begin + entry]
        start[slot], filled = filled, filled + end - begin
    start[len(kept)] = filled


@kernel
def _compare_with_claims(
    stored: tuple[Ints, Floats, Ints, Ints, Floats], norm: Floats, point: Floats, limit: Floats
) -> tuple[bool, float]:
    term, offset, start, index, slope = stored
    passes, steepest, square = False, 0.0, 0.0
    for cut in range(len(norm)):
        if term[cut] >= 0:
            value = offset[cut]
            for entry in range(start[cut], start[cut + 1]):
                value += slope[entry] * point[index[entry]]
            passes |= value - limit[term[cut]] > CLAIM_SLACK * abs(limit[term[cut]])
            steepest = max(steepest, norm[cut])
    for coordinate in point:
        square += coordinate * coordinate
    return passes, steepest * np.sqrt(square)


class Bundle:
    """Cuts in growing arrays. The first `permanent` are the domain's constraints, and stay."""

    def __init__(self, dimension: int, terms: int, constraints: Cuts, combine: Combiner) -> None:
        self.dimension, self.terms, self.combine = dimension, terms, combine
        self.count = 0
        self.clock = 0
        self.term = np.zeros(0, np.int64)
        self.offset = np.zeros(0)
        self.norm = np.zeros(0)
        self.fingerprint = np.zeros(0)
        self.weight = np.zeros(0)
        self.last_used = np.zeros(0, np.int64)
        self.primal = np.zeros(0, object)
        self.start = np.zeros(1, np.int64)
        self.index = np.zeros(0, np.uint32)
        self.slope = np.zeros(0)
        self.add(constraints)
        self.permanent = self.count

    @property
    def entries(self) -> int:
        return int(self.start[self.count])

    @property
    def cuts(self) -> Cuts:
        """A view of the stored cuts."""
        count, entries = self.count, self.entries
        return Cuts(
            self.term[:count],
            self.offset[:count],
            self.start[: count + 1],
            self.index[:entries],
            self.slope[:entries],
            self.primal[:count],
        )

    def add(self, cuts: Cuts) -> Ints:
        """Store the cuts that are new, and return the slot of each cut given."""
        # One cut and one entry more, for the master's spare slot.
        self._reserve(self.count + len(cuts) + 1, self.entries + len(cuts.slope) + 1)
        slots = np.empty(len(cuts), np.int64)
        before = self.count
        self.count = _append_unseen(
            (cuts.term, cuts.offset, cuts.start, cuts.index, cuts.slope),
            (self.term, self.offset, self.start, self.index, self.slope),
            before,
            self.norm,
            self.fingerprint,
            slots,
        )
        fresh = slots >= before
        self.primal[slots[fresh]] = cuts.primal[fresh]
        self.last_used[slots] = self.clock
        return slots

    def compare(self, point: Floats, claims: Floats) -> tuple[bool, float]:
        """Whether a cut exceeds its term's claim at `point`, and the largest |slope| · |point|."""
        stored = self.term, self.offset, self.start, self.index, self.slope
        return _compare_with_claims(stored, self.norm[: self.count], point, claims)

    def note_weights(self) -> Ints:
        """Count one master problem, and return the cuts that have weight in it."""
        self.clock += 1
        active = self.weight[: self.count].nonzero()[0]
        self.last_used[active] = self.clock
        return active

    def active_cuts(self, active: Ints) -> ActiveCuts:
        """The terms, weights and primal solutions of these cuts, without the permanent ones."""
        active = active[active >= self.permanent] if self.permanent else active
        return ActiveCuts(self.term[active], self.weight[active], self.primal[active])

    def keep(self, kept: Flags) -> None:
        """Drop the other cuts. Those that stay keep their order."""
        chosen = kept.nonzero()[0]
        _compact(chosen, self.start, self.index, self.slope)
        for name in _BY_CUT:
            values = getattr(self, name)
            values[: len(chosen)] = values[chosen]
            values[len(chosen) : self.count] = 0
        self.count = len(chosen)

    def merge(self, chosen: Ints) -> None:
        """Add the aggregate of some active cuts of one term, and move their weight to it."""
        total = self.weight[chosen].sum()
        weights = self.weight[chosen] / total
        aggregate = self.cuts.take(chosen).aggregated(weights, self.dimension, self.combine)
        self.weight[chosen] = 0.0
        slot = self.add(aggregate)[0]
        self.weight[slot] += total

    def _reserve(self, cuts: int, entries: int) -> None:
        if cuts > len(self.term):
            for name in _BY_CUT:
                setattr(self, name, grown(getattr(self, name), 2 * cuts))
            self.start = grown(self.start, 2 * cuts + 1)
        if entries > len(self.slope):
            self.index = grown(self.index, entries * 3 // 2)
            self.slope = grown(self.slope, entries * 3 // 2)
